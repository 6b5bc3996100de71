import { define } from '../../src/wire/intrinsics.js';
import { builtins } from './builtins.js';

export function codedError(code: string, message: string, Type: ErrorConstructor = Error): Error & { code: string } {
  const error = new Type(message);
  define(error, 'code', code);
  return error as Error & { code: string };
}

export function expectType<T>(value: T, type: 'string' | 'function', name: string): T {
  if (typeof value === type) return value;
  throw builtins.invalidType(name, type, value);
}
