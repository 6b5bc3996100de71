// A guest may change its prototypes. What the wire needs is captured here, before any guest code runs.

export const { apply, construct, defineProperty, getOwnPropertyDescriptor, getPrototypeOf, ownKeys } = Reflect;
export const { keys, values, hasOwn, is } = Object;
export const { isArray } = Array;

type Method = (...args: never[]) => unknown;

export function uncurry<F extends Method>(method: F): (self: unknown, ...args: Parameters<F>) => ReturnType<F> {
  return Function.prototype.call.bind(method) as never;
}

export function getter<T>(prototype: object, key: PropertyKey): (self: unknown) => T {
  return uncurry(getOwnPropertyDescriptor(prototype, key)!.get as () => T);
}

export const promiseThen = uncurry(Promise.prototype.then) as <T>(
  promise: Promise<T>,
  onValue: ((value: T) => unknown) | undefined,
  onError: (error: unknown) => unknown,
) => Promise<unknown>;
export const stringSlice = uncurry(String.prototype.slice);
export const charCodeAt = uncurry(String.prototype.charCodeAt);
export const isWellFormed = uncurry(String.prototype.isWellFormed);

/** Defines rather than assigns, so that no setter runs and `__proto__` is an ordinary key. */
export function define(target: object, key: PropertyKey, value: unknown, enumerable = true): void {
  const descriptor = { __proto__: null, value, enumerable, writable: true, configurable: true };
  defineProperty(target, key, descriptor);
}

export function append<T>(list: T[], item: T): void {
  list[list.length] = item;
}

// Explicit constructors: the default one spreads its arguments through the array iterator.
export class SafeMap<K, V> extends Map<K, V> {
  constructor() {
    super();
  }
}
export class SafeWeakMap<K extends WeakKey, V> extends WeakMap<K, V> {
  constructor() {
    super();
  }
}

for (const { prototype } of [SafeMap, SafeWeakMap]) {
  const base = getPrototypeOf(prototype)!;
  for (const key of ownKeys(base)) {
    if (key !== 'constructor') defineProperty(prototype, key, getOwnPropertyDescriptor(base, key)!);
  }
}
