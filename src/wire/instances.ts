// A guest's instance crosses as a copy with methods, which run on the original. So the guest keeps the original.
import { Unsendable } from './format.js';
import { append, getOwnPropertyDescriptor, getPrototypeOf, hasOwn, ownKeys, SafeMap, uncurry } from './intrinsics.js';

export const MAX_METHODS = 1024;
const BASES: unknown[] = [Object, Function, Array, Map, Set].map(({ prototype }) => prototype as unknown);
const functionText = uncurry(Function.prototype.toString);
const BASE_TEXTS = [Object, Array, Map, Set].map((type) => functionText(type));
const objectPrototype = Object.prototype;
const indexOf = uncurry(Array.prototype.indexOf);
const deref = uncurry(WeakRef.prototype.deref);

/** The language calls these by itself, as in `await` and `JSON.stringify`, and could not wait for them. */
export const isCalledImplicitly = (name: string): boolean =>
  name === 'then' || name === 'toJSON' || name in objectPrototype;

/** Also of another realm, such as a context of `vm`. There it is known by its constructor. */
function isBase(prototype: object): boolean {
  if (indexOf(BASES, prototype) >= 0) return true;
  const found = getOwnPropertyDescriptor(prototype, 'constructor');
  const type: unknown = found && hasOwn(found, 'value') ? found.value : undefined;
  return typeof type === 'function' && indexOf(BASE_TEXTS, functionText(type)) >= 0;
}

/** The methods that an object has through its prototypes, or a class through its own `static` and its parents'. */
export function methodsOf(object: object): string[] {
  const names: string[] = [];
  const seen = new SafeMap<string, true>();
  const isClass = typeof object === 'function';
  let holder = isClass ? object : getPrototypeOf(object);
  for (let depth = 0; holder && !isBase(holder) && depth < 64; depth++, holder = getPrototypeOf(holder)) {
    const all = ownKeys(holder);
    for (let index = 0; index < all.length && names.length < MAX_METHODS; index++) {
      const name = all[index];
      if (typeof name !== 'string' || seen.has(name) || isCalledImplicitly(name) || name === 'prototype') continue;
      seen.set(name, true);
      const found = getOwnPropertyDescriptor(holder, name);
      if (!found || !hasOwn(found, 'value') || typeof found.value !== 'function') continue;
      if (isClass ? holder !== object || !found.enumerable : !hasOwn(object, name)) append(names, name);
    }
  }
  return names;
}

/** Shares of the memory limit, above which unused originals are let go, and then used ones. */
const [TIGHT, VERY_TIGHT] = [0.6, 0.8];
const ALWAYS_KEPT = 8;

/**
 * The originals, by handles below zero. The host releases one only when it collects garbage, which may be a million
 * results later. So when room runs out the oldest are let go, those that were never used first. One that the guest
 * itself still holds stays usable for a while longer.
 */
export class Originals {
  /** In each, the least recently used comes first. */
  readonly #unused = new SafeMap<number, object>();
  readonly #used = new SafeMap<number, object>();
  readonly #letGo = new SafeMap<number, WeakRef<object>>();
  #lastId = 0;

  /** `memoryUse` is the share of the memory limit that is in use. */
  keep(object: object, isUsed: boolean, limit: number, memoryUse: number): number {
    if (this.#unused.size + this.#used.size >= limit)
      this.#letHalfGo(this.#unused.size > limit / 8 ? this.#unused : this.#used, limit);
    if (memoryUse > TIGHT && this.#unused.size > ALWAYS_KEPT) this.#letHalfGo(this.#unused, limit);
    if (memoryUse > VERY_TIGHT && this.#used.size > 8 * ALWAYS_KEPT) this.#letHalfGo(this.#used, limit);
    (isUsed ? this.#used : this.#unused).set(--this.#lastId, object);
    return this.#lastId;
  }

  #letHalfGo(kept: SafeMap<number, object>, limit: number): void {
    const letGo = this.#letGo;
    letGo.forEach((reference, id) => (letGo.size > limit || !deref(reference)) && letGo.delete(id));
    const left = kept.size / 2;
    kept.forEach((object, id) => kept.size > left && kept.delete(id) && letGo.set(id, new WeakRef(object)));
  }

  use(id: number): object {
    const reference = this.#letGo.get(id);
    const object = this.#used.get(id) ?? this.#unused.get(id) ?? (reference && (deref(reference) as object));
    if (!object) {
      const problem = 'the original of this instance was let go, to make room for newer ones';
      throw new Unsendable(
        'ERR_LIMIT_HANDLES',
        `${problem}; use it sooner, or raise limits.handles or limits.memoryMb`,
      );
    }
    this.release(id);
    this.#used.set(id, object);
    return object;
  }

  release(id: number): void {
    if (!this.#unused.delete(id) && !this.#used.delete(id)) this.#letGo.delete(id);
  }
}
