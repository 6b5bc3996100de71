// Node's own argument checks and errors, which are loaded when one is first needed.
import { requireNode } from '../../internal/node-library/index.js';

type Check = (value: unknown, name: string, ...more: unknown[]) => number;

export const validators = (): Record<string, Check> => requireNode('internal/validators');

export function nodeError(code: string, ...args: unknown[]): Error {
  const { codes } = requireNode<{ codes: Record<string, new (...args: unknown[]) => Error> }>('internal/errors');
  return new codes[code](...args);
}
