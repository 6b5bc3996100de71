import { define, defineProperty } from '../../src/wire/intrinsics.js';
import type { LazyGlobals } from './builtins.js';

/** Defines a property that is made when it is first read, and can be replaced like any other. */
export function defineLazy(target: object, name: string, make: () => unknown, enumerable = false): void {
  const set = (value: unknown): void => define(target, name, value, enumerable);
  const get = (): unknown => {
    const value = make();
    if (value !== undefined) set(value);
    return value;
  };
  defineProperty(target, name, { __proto__: null, get, set, enumerable, configurable: true } as PropertyDescriptor);
}

export function defineLazyGlobals(table: LazyGlobals): void {
  for (const [names, make] of Object.entries(table)) {
    for (const name of names.split(' ')) defineLazy(globalThis, name, () => make(name));
  }
}
