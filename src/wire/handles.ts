import { Malformed, Unsendable } from './format.js';
import { Originals } from './instances.js';
import { append, define, hasOwn, ownKeys, promiseThen, SafeMap, SafeWeakMap, uncurry } from './intrinsics.js';
import {
  defineGetter,
  defineMember,
  functionProxy,
  methodProxy,
  type Binding,
  type Borrowed,
  type Callable,
  type Invocation,
  type Invoker,
  type StreamWatcher,
} from './proxies.js';

export type { Callable, Invocation, Operation, StreamKind } from './proxies.js';

export interface Loan {
  id: number;
  promise?: Promise<unknown>;
}

/** A host object, and what a guest may reach of it. */
export interface LentView {
  target: object;
  /** What the host gets back for it: the target, or the stand-in that was lent in its place. */
  given: object;
  members: Map<string, { isMethod: boolean; isEnumerable: boolean }>;
}

/** A function, with the object that held it; or a view. */
export interface Lent extends Loan {
  value: Callable | LentView;
  holder: object | undefined;
  /** How many times it was sent and not yet released. */
  count: number;
}

export interface Settler {
  resolve(value: unknown): void;
  reject(error: unknown): void;
}

/** How handles reach the other side. */
export interface Peer extends Invoker {
  settle(id: number, threw: boolean, value: unknown): void;
  /** Some handles were collected; `takeReleased` lists them. */
  collected(): void;
  borrowedPromise(promise: Promise<unknown>, id: number): void;
}

const register = uncurry(FinalizationRegistry.prototype.register);
const deref = uncurry(WeakRef.prototype.deref);
const { deleteProperty, setPrototypeOf } = Reflect;
const objectPrototype = Object.prototype;

/** The functions, objects and promises that one side of a pipe has lent to the other, and has borrowed from it. */
export class Handles {
  limit: number;
  /** In the guest. */
  readonly originals = new Originals();
  /** How many times a handle has been borrowed. */
  borrowings = 0;
  /** In the host, for a pool. */
  watchStream: StreamWatcher | undefined = undefined;
  readonly #peer: Peer;
  #lastId = 0;

  readonly #lent = new SafeMap<number, Lent>();
  readonly #lentBy = new SafeWeakMap<object, { identity: number; loans: SafeMap<object | undefined, Lent> }>();
  #lentPromises = 0;
  /** For each, how to withdraw it. */
  readonly #lentNotices = new SafeMap<number, () => void>();
  readonly #finishers = new SafeWeakMap<object, () => Promise<unknown> | undefined>();

  readonly #proxies = new SafeMap<number, WeakRef<object>>();
  /** What goes back as the original. */
  readonly #borrowed = new SafeWeakMap<object, Borrowed>();
  /** In the host: the getters of the instances that the guest says were constructed. */
  readonly #getters = new SafeWeakMap<object, { names: string[]; isSync: boolean }>();
  readonly #methods = new SafeWeakMap<object, { borrowed: Borrowed; name: string }>();
  readonly #borrowCounts = new SafeMap<number, number>();
  readonly #settlers = new SafeMap<number, Settler>();
  readonly #borrowedNotices = new SafeMap<number, true>();
  #released: number[] = [];
  readonly #collector = new FinalizationRegistry<{ id: number; identity: number }>((gone) =>
    this.#collect(gone.id, gone.identity),
  );

  constructor(peer: Peer, limit: number) {
    this.#peer = peer;
    this.limit = limit;
  }

  get awaitedPromises(): number {
    return this.#settlers.size - this.#borrowedNotices.size;
  }

  identityOf(value: Lent['value']): number {
    return this.#lentBy.get(value)!.identity;
  }

  lend(value: Lent['value'], holder: object | undefined): Loan {
    let known = this.#lentBy.get(value);
    if (!known) this.#lentBy.set(value, (known = { identity: ++this.#lastId, loans: new SafeMap() }));
    let loan = known.loans.get(holder);
    if (!loan) {
      loan = { id: this.#newId(), promise: undefined, value, holder, count: 0 };
      known.loans.set(holder, loan);
      this.#lent.set(loan.id, loan);
    }
    loan.count++;
    return loan;
  }

  /** Has `finish` called if the other side goes away, so that an iterator which was begun can free what it holds. */
  whenAbandoned(lent: Callable, finish: () => Promise<unknown> | undefined): void {
    this.#finishers.set(lent, finish);
  }

  lendPromise(promise: Promise<unknown>): Loan {
    const id = this.#newId();
    this.#lentPromises++;
    return { id, promise };
  }

  /** A notice is a promise that may never settle, so waiting for it is not pending work. */
  lendNotice(withdraw: () => void): number {
    const id = this.#newId();
    this.#lentNotices.set(id, withdraw);
    return id;
  }

  giveNotice(id: number, value: unknown): void {
    if (this.#lentNotices.delete(id)) this.#peer.settle(id, false, value);
  }

  #newId(): number {
    if (this.#lent.size + this.#lentPromises + this.#lentNotices.size >= this.limit) {
      const problem = `more than ${this.limit} functions and promises are lent at once`;
      throw new Unsendable('ERR_LIMIT_HANDLES', `${problem}; reuse them or raise limits.handles`);
    }
    return ++this.#lastId;
  }

  /** Call when the message that holds these loans is certain to be sent. Its promises then report their outcomes. */
  commit(loans: Loan[]): void {
    for (let index = 0; index < loans.length; index++) {
      const { id, promise } = loans[index];
      const settle = (threw: boolean) => (value: unknown) => {
        this.#lentPromises--;
        this.#peer.settle(id, threw, value);
      };
      if (promise) void promiseThen(promise, settle(false), settle(true));
    }
  }

  /** Undoes the loans of a message that could not be encoded. */
  takeBack(loans: Loan[]): void {
    for (let index = 0; index < loans.length; index++) {
      const { id, promise } = loans[index];
      if (!promise) this.release(id);
      else {
        this.#lentPromises--;
        // The promise will now have no other handler, and an unhandled rejection would end the host.
        void promiseThen(promise, undefined, () => {});
      }
    }
  }

  /** A mark from which `takeBackNotices` can undo. */
  get mark(): number {
    return this.#lastId;
  }

  takeBackNotices(mark: number): void {
    this.#lentNotices.forEach((withdraw, id) => id > mark && this.#lentNotices.delete(id) && withdraw());
  }

  lentAt(id: unknown): Lent {
    const loan = this.#lent.get(id as number);
    if (!loan) throw new Malformed('a handle that it was never given');
    return loan;
  }

  release(id: unknown): void {
    if (typeof id === 'number' && id < 0) return this.originals.release(id);
    const loan = this.lentAt(id);
    if (--loan.count > 0) return;
    this.#lent.delete(loan.id);
    this.#lentBy.get(loan.value)!.loans.delete(loan.holder);
  }

  borrowedId(value: object): number | undefined {
    return this.#borrowed.get(value)?.latest.id;
  }

  /** How to call a function or a method of the other side's. */
  invocationOf(fn: Callable, args: unknown[]): Invocation | undefined {
    const method = this.#methods.get(fn);
    if (method) return [method.borrowed.latest.id, args, 'method', method.name];
    const id = this.borrowedId(fn);
    return id === undefined ? undefined : [id, args];
  }

  #bind(id: number, identity: number): Binding {
    const binding: Binding = { id };
    if (id >= 0) this.#borrowCounts.set(id, (this.#borrowCounts.get(id) ?? 0) + 1);
    this.borrowings++;
    register(this.#collector, binding, { id, identity });
    return binding;
  }

  /** Gives the one proxy of an identity, and whether it is new. */
  #borrow(id: number, identity: number, make: (borrowed: Borrowed) => object): [object, Borrowed, isNew: boolean] {
    const latest = this.#bind(id, identity);
    const known = this.#proxies.get(identity);
    const found = known && (deref(known) as object | undefined);
    const borrowed = (found && this.#borrowed.get(found)) || { latest, byHolder: undefined };
    const proxy = found ?? make(borrowed);
    if (!found) {
      this.#borrowed.set(proxy, borrowed);
      this.#proxies.set(identity, new WeakRef(proxy));
    }
    this.#checkBorrowed();
    borrowed.latest = latest;
    return [proxy, borrowed, !found];
  }

  /**
   * Called on the copy of an object, the proxy runs with that object's original as `this`. A guest's function can be
   * used with `new`.
   */
  borrowFunction(
    id: number,
    identity: number,
    holder: object | undefined,
    isSync: boolean,
    isGuests: boolean,
  ): { proxy: Callable; isNew: boolean } {
    // A function has a proxy of each kind.
    const found = this.#borrow(id, isSync ? -1 - identity : identity, (borrowed) =>
      functionProxy(this.#peer, borrowed, isSync, isGuests ? this.#adopt : undefined),
    );
    if (holder) (found[1].byHolder ??= new SafeWeakMap()).set(holder, found[1].latest);
    return { proxy: found[0] as Callable, isNew: found[2] };
  }

  /** Only what `new` gives has getters. In any other result, a property must not change once the host has checked it. */
  readonly #adopt = (made: unknown): unknown => {
    if (made instanceof Promise) {
      const adopted = made.then(this.#adopt);
      adopted.catch(() => {});
      return adopted;
    }
    const getters = this.#getters.get(made as object);
    this.#getters.delete(made as object);
    for (const name of getters?.names ?? []) {
      if (!hasOwn(made as object, name))
        defineGetter(made as object, this.#peer, this.#borrowed.get(made as object)!, name, getters!.isSync);
    }
    return made;
  };

  /** In the host: gives the copy of an instance its methods. With `getters`, it was constructed, and goes back as itself. */
  borrowInstance(copy: object, id: number, methods: string[], getters: string[] | undefined, isSync: boolean): void {
    const borrowed: Borrowed = { latest: this.#bind(id, 0), byHolder: undefined };
    if (getters) {
      this.#borrowed.set(copy, borrowed);
      this.#getters.set(copy, { names: getters, isSync });
    }
    for (const name of methods) {
      const method = methodProxy(this.#peer, borrowed, name, isSync);
      this.#methods.set(method, { borrowed, name });
      define(copy, name, method, false);
    }
  }

  /** In the guest: the view of a lent object or class. `members` has the name and the bits of each in turn. */
  borrowView(id: number, identity: number, isFunction: boolean, members: (string | number)[]): object {
    const found = this.#borrow(id, identity, (borrowed) =>
      isFunction ? functionProxy(this.#peer, borrowed, false, asInstanceOf) : {},
    );
    for (let index = 0; index < members.length; index += 2) {
      const name = members[index] as string;
      if (found[2] || !(name in found[0]))
        defineMember(found[0], this.#peer, found[1], name, members[index + 1] as number);
    }
    return found[0];
  }

  borrowPromise(id: number): Promise<unknown> {
    if (this.#settlers.has(id)) throw new Malformed('one promise twice');
    const promise = new Promise((resolve, reject) => this.#settlers.set(id, { resolve, reject }));
    this.#peer.borrowedPromise(promise, id);
    this.#checkBorrowed();
    return promise;
  }

  borrowNotice(id: number): Promise<unknown> {
    const promise = this.borrowPromise(id);
    this.#borrowedNotices.set(id, true);
    return promise;
  }

  isNotice(id: number): boolean {
    return this.#borrowedNotices.has(id);
  }

  #checkBorrowed(): void {
    const held = this.#borrowCounts.size + this.#settlers.size;
    if (held > this.limit || this.#proxies.size > 2 * this.limit) throw new Malformed('too many handles');
  }

  awaits(id: number): boolean {
    return this.#settlers.has(id);
  }

  takeSettler(id: number): Settler | undefined {
    const settler = this.#settlers.get(id);
    this.#settlers.delete(id);
    this.#borrowedNotices.delete(id);
    return settler;
  }

  #collect(id: number, identity: number): void {
    const left = (this.#borrowCounts.get(id) ?? 0) - 1;
    if (left > 0) this.#borrowCounts.set(id, left);
    else this.#borrowCounts.delete(id);
    const proxy = this.#proxies.get(identity);
    if (proxy && !deref(proxy)) this.#proxies.delete(identity);
    append(this.#released, id);
    if (this.#released.length === 1) this.#peer.collected();
  }

  /** At most `most` ids, so that the message stays small. */
  takeReleased(most: number): number[] {
    const ids: number[] = [];
    const all = this.#released;
    while (all.length > 0 && ids.length < most) {
      append(ids, all[all.length - 1]);
      all.length--;
    }
    return ids;
  }

  /** Call when the other side is gone: rejects its promises, and ends the iterators that it was reading. */
  close(error: unknown): void {
    this.#settlers.forEach((settler) => settler.reject(error));
    this.#settlers.clear();
    this.#borrowedNotices.clear();
    this.takeBackNotices(0);
    this.#lent.forEach(({ value }) => {
      this.#lentBy.delete(value);
      this.#finishers
        .get(value)?.()
        ?.catch(() => {});
    });
    this.#lent.clear();
  }
}

/** So that `instanceof` holds for an instance of a lent class, and a guest's subclass can override its methods. */
function asInstanceOf(view: unknown, newTarget: object): unknown {
  const { prototype } = newTarget as { prototype: object };
  const names = ownKeys(view as object);
  for (let index = 0; index < names.length; index++)
    if (names[index] in prototype && !hasOwn(objectPrototype, names[index]))
      deleteProperty(view as object, names[index]);
  setPrototypeOf(view as object, prototype);
  return view;
}
