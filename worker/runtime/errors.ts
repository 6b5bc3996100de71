import { define } from '../../src/wire/intrinsics.js';

export function codedError(code: string, message: string, Type: ErrorConstructor = Error): Error & { code: string } {
  const error = new Type(message);
  define(error, 'code', code);
  return error as Error & { code: string };
}

export function expectType<T>(value: T, type: 'string' | 'function', name: string): T {
  if (typeof value === type) return value;
  const message = `The "${name}" argument must be of type ${type}. Received ${value === null ? 'null' : typeof value}`;
  throw codedError('ERR_INVALID_ARG_TYPE', message, TypeError);
}
