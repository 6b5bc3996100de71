// A guest's instance crosses as a copy with methods, which run on the original. So the guest keeps the original.
import { Unsendable } from './format.js';
import { append, getOwnPropertyDescriptor, getPrototypeOf, hasOwn, ownKeys, SafeMap, uncurry } from './intrinsics.js';

export const MAX_METHODS = 1024;
const functionText = uncurry(Function.prototype.toString);
/** The classes at which the search for members ends. */
const basesOf = (types: { prototype: unknown }[]) => ({
  prototypes: [Function, ...types].map(({ prototype }) => prototype),
  texts: types.map((type) => functionText(type)),
});
type Bases = ReturnType<typeof basesOf>;
const BASES = basesOf([Object, Array, Map, Set]);
const CONSTRUCTED_BASES = basesOf([Object, Array]);
const objectPrototype = Object.prototype;
const COPY_PROTOTYPES = { object: objectPrototype, list: Array.prototype, map: Map.prototype, set: Set.prototype };
const indexOf = uncurry(Array.prototype.indexOf);
const deref = uncurry(WeakRef.prototype.deref);

/** The language calls these by itself, as in `await` and `JSON.stringify`, and could not wait for them. */
export const isCalledImplicitly = (name: string): boolean =>
  name === 'then' || name === 'toJSON' || name in objectPrototype;

/** Also of another realm, such as a context of `vm`. There it is known by its constructor. */
function isBase(prototype: object, { prototypes, texts }: Bases): boolean {
  if (indexOf(prototypes, prototype) >= 0) return true;
  const found = getOwnPropertyDescriptor(prototype, 'constructor');
  const type: unknown = found && hasOwn(found, 'value') ? found.value : undefined;
  return typeof type === 'function' && indexOf(texts, functionText(type)) >= 0;
}

/** Calls `found` with the first property of each name along a chain of prototypes. */
function eachMember(
  first: object | null,
  bases: Bases,
  found: (name: string, descriptor: PropertyDescriptor, holder: object) => void,
): void {
  const seen = new SafeMap<string, true>();
  let holder = first;
  for (let depth = 0; holder && !isBase(holder, bases) && depth < 64; depth++, holder = getPrototypeOf(holder)) {
    const all = ownKeys(holder);
    for (let index = 0; index < all.length; index++) {
      const name = all[index];
      if (typeof name !== 'string' || seen.has(name) || isCalledImplicitly(name) || name === 'prototype') continue;
      seen.set(name, true);
      const descriptor = getOwnPropertyDescriptor(holder, name);
      if (descriptor) found(name, descriptor, holder);
    }
  }
}

const isMethod = (descriptor: PropertyDescriptor): boolean =>
  hasOwn(descriptor, 'value') && typeof descriptor.value === 'function';

/** A class's own `static` methods, and its parents'. */
export function staticMethodsOf(type: object): string[] {
  const names: string[] = [];
  eachMember(type, BASES, (name, descriptor, holder) => {
    if (isMethod(descriptor) && (holder !== type || !descriptor.enumerable) && names.length < MAX_METHODS)
      append(names, name);
  });
  return names;
}

/**
 * What an instance has through its prototypes. The copy of a list, Map or Set keeps the methods of its kind, which work
 * on the copy. But in one that the host has constructed, the original is what counts.
 */
export function membersOf(
  object: object,
  kind: keyof typeof COPY_PROTOTYPES,
  isConstructed: boolean,
): { methods: string[]; getters: string[] } {
  const members = { methods: [] as string[], getters: [] as string[] };
  eachMember(getPrototypeOf(object), isConstructed ? CONSTRUCTED_BASES : BASES, (name, descriptor) => {
    if (hasOwn(object, name) || (!isConstructed && hasOwn(COPY_PROTOTYPES[kind], name))) return;
    const isGetter = isConstructed && hasOwn(descriptor, 'get') && descriptor.get !== undefined;
    const names = isMethod(descriptor) ? members.methods : isGetter ? members.getters : undefined;
    if (names && names.length < MAX_METHODS) append(names, name);
  });
  return members;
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
