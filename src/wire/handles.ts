import { Malformed, Unsendable } from './format.js';
import { append, promiseThen, SafeMap, SafeWeakMap, uncurry } from './intrinsics.js';

export type Callable = (...args: unknown[]) => unknown;

export interface Loan {
  id: number;
  promise?: Promise<unknown>;
}

interface LentFunction extends Loan {
  fn: Callable;
  holder: object | undefined;
  /** How many times it was sent and not yet released. */
  count: number;
}

/** The other side's function, with one of the objects that held it. Released when collected. */
interface Binding {
  id: number;
}

interface Borrowed {
  latest: Binding;
  byHolder?: SafeWeakMap<object, Binding>;
}

export interface Settler {
  resolve(value: unknown): void;
  reject(error: unknown): void;
}

/** What to do with a handle, if not to call it. `name` is a member of the object that it stands for. */
export type Operation = 'new' | 'method' | 'get';
/** The operands of the `invoke` command and request. */
export type Invocation = [handle: number, args: unknown[], operation?: Operation, name?: string];

/** How handles reach the other side. */
export interface Peer {
  /** `isSync` is for a function that was decoded with that option. */
  invoke(invocation: Invocation, isSync: boolean): unknown;
  settle(id: number, threw: boolean, value: unknown): void;
  /** Some handles were collected; `takeReleased` lists them. */
  collected(): void;
  borrowedPromise(promise: Promise<unknown>, id: number): void;
}

const register = uncurry(FinalizationRegistry.prototype.register);
const deref = uncurry(WeakRef.prototype.deref);

/** The functions and promises that one side of a pipe has lent to the other, and has borrowed from it. */
export class Handles {
  limit: number;
  readonly #peer: Peer;
  #lastId = 0;

  readonly #lent = new SafeMap<number, LentFunction>();
  readonly #lentBy = new SafeWeakMap<
    Callable,
    { identity: number; loans: SafeMap<object | undefined, LentFunction> }
  >();
  #lentPromises = 0;
  readonly #finishers = new SafeWeakMap<Callable, () => Promise<unknown> | undefined>();

  readonly #proxies = new SafeMap<number, WeakRef<Callable>>();
  readonly #borrowed = new SafeWeakMap<Callable, Borrowed>();
  readonly #borrowCounts = new SafeMap<number, number>();
  readonly #settlers = new SafeMap<number, Settler>();
  #released: number[] = [];
  readonly #collector = new FinalizationRegistry<{ id: number; identity: number }>((gone) =>
    this.#collect(gone.id, gone.identity),
  );

  constructor(peer: Peer, limit: number) {
    this.#peer = peer;
    this.limit = limit;
  }

  get awaitedPromises(): number {
    return this.#settlers.size;
  }

  identityOf(fn: Callable): number {
    return this.#lentBy.get(fn)!.identity;
  }

  lendFunction(fn: Callable, holder: object | undefined): Loan {
    let known = this.#lentBy.get(fn);
    if (!known) this.#lentBy.set(fn, (known = { identity: ++this.#lastId, loans: new SafeMap() }));
    let loan = known.loans.get(holder);
    if (!loan) {
      loan = { id: this.#newId(), promise: undefined, fn, holder, count: 0 };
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

  #newId(): number {
    if (this.#lent.size + this.#lentPromises >= this.limit) {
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

  lentFunction(id: unknown): LentFunction {
    const loan = this.#lent.get(id as number);
    if (!loan) throw new Malformed('a handle that it was never given');
    return loan;
  }

  release(id: unknown): void {
    const loan = this.lentFunction(id);
    if (--loan.count > 0) return;
    this.#lent.delete(loan.id);
    this.#lentBy.get(loan.fn)!.loans.delete(loan.holder);
  }

  borrowedId(fn: Callable): number | undefined {
    return this.#borrowed.get(fn)?.latest.id;
  }

  /** Gives the one proxy of a function. Called on the copy of an object, it runs with that object's original as `this`. */
  borrowFunction(id: number, identity: number, holder: object | undefined, isSync: boolean): Callable {
    // A function has a proxy of each kind.
    if (isSync) identity = -1 - identity;
    const binding: Binding = { id };
    this.#borrowCounts.set(id, (this.#borrowCounts.get(id) ?? 0) + 1);
    register(this.#collector, binding, { id, identity });
    const known = this.#proxies.get(identity);
    let proxy = known && (deref(known) as Callable | undefined);
    if (!proxy) {
      const borrowed: Borrowed = { latest: binding, byHolder: undefined };
      proxy = makeProxy(this.#peer, borrowed, isSync);
      this.#borrowed.set(proxy, borrowed);
      this.#proxies.set(identity, new WeakRef(proxy));
    }
    this.#checkBorrowed();
    const borrowed = this.#borrowed.get(proxy)!;
    borrowed.latest = binding;
    if (holder) (borrowed.byHolder ??= new SafeWeakMap()).set(holder, binding);
    return proxy;
  }

  borrowPromise(id: number): Promise<unknown> {
    if (this.#settlers.has(id)) throw new Malformed('one promise twice');
    const promise = new Promise((resolve, reject) => this.#settlers.set(id, { resolve, reject }));
    this.#peer.borrowedPromise(promise, id);
    this.#checkBorrowed();
    return promise;
  }

  #checkBorrowed(): void {
    const held = this.#borrowCounts.size + this.#settlers.size;
    if (held > this.limit || this.#proxies.size > this.limit) throw new Malformed('too many handles');
  }

  awaits(id: number): boolean {
    return this.#settlers.has(id);
  }

  takeSettler(id: number): Settler | undefined {
    const settler = this.#settlers.get(id);
    this.#settlers.delete(id);
    return settler;
  }

  #collect(id: number, identity: number): void {
    const left = this.#borrowCounts.get(id)! - 1;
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
    this.#lent.forEach(({ fn }) => {
      this.#lentBy.delete(fn);
      this.#finishers
        .get(fn)?.()
        ?.catch(() => {});
    });
    this.#lent.clear();
  }
}

function makeProxy(peer: Peer, borrowed: Borrowed, isSync: boolean): Callable {
  return {
    remote(this: unknown, ...args: unknown[]): unknown {
      return peer.invoke([(borrowed.byHolder?.get(this as object) ?? borrowed.latest).id, args], isSync);
    },
  }.remote;
}
