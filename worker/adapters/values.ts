// Values on their way to and from the adapter: what cannot be copied travels as a mark.
import {
  isOrdinary,
  mark,
  markOf,
  put,
  type Ask,
  type Callable,
  type LiveMembers,
  type Loose,
  type Mark,
} from '../../src/common/plugin-protocol.js';
import { SharedGraph, type Message } from '../../src/common/shared-graph.js';

type Reviver = (...parts: never[]) => unknown;

export class Values {
  readonly ask: Ask;
  /** An adapter adds the kinds of mark that only it has. */
  readonly revivers: Partial<Record<Mark[0], Reviver>> = {
    foreign: (number: number, fields: Loose) => this.stable(['foreign', number], () => this.revive(fields)),
    kept: (number: number) => this.#kept.get(number),
    live: (number: number, members: LiveMembers) => this.stable(['live', number], () => this.#live(number, members)),
    option: (call: Callable) => this.#option(call),
  };
  /** Says what a list under the key `plugins` becomes. */
  packPlugins: ((list: unknown) => unknown) | undefined;
  readonly #stable = new Map<string, unknown>();
  readonly #packed = new WeakMap<object, unknown>();
  readonly #revived = new WeakMap<object, unknown>();
  readonly #withheld = new WeakMap<object, Loose>();
  readonly #kept = new Map<number, unknown>();
  readonly #keptNumbers = new Map<unknown, number>();
  #lastKept = 0;

  constructor(ask: Ask) {
    this.ask = ask;
  }

  /** Asks the adapter, with marks converted both ways. */
  call(service: string, ...args: unknown[]): unknown {
    return this.revive(this.ask(service, ...(this.pack(args) as unknown[])));
  }

  /** The one object for a mark, which goes back as that mark. */
  stable<T>(parts: Mark, make: () => T): T {
    const key = parts.join();
    if (!this.#stable.has(key)) {
      const made = make();
      this.#stable.set(key, made);
      if (Object(made) === made) this.#packed.set(made as object, mark(...parts));
    }
    return this.#stable.get(key) as T;
  }

  markFor(value: unknown): unknown {
    return this.#packed.get(value as object);
  }

  /** Sends a value so that the same one comes back. */
  keep(value: unknown): unknown {
    if (Object(value) !== value && typeof value !== 'symbol') return value;
    if (this.markFor(value)) return this.markFor(value);
    if (!this.#keptNumbers.has(value)) {
      this.#keptNumbers.set(value, ++this.#lastKept);
      this.#kept.set(this.#lastKept, value);
    }
    return mark('kept', this.#keptNumbers.get(value)!, this.pack(value));
  }

  /** For the start of a build, when the bundler holds none of them any more. */
  dropKept(): void {
    this.#kept.clear();
    this.#keptNumbers.clear();
  }

  /** Works in place, as the value is a fresh copy. */
  revive(value: unknown, seen = new Set<unknown>()): unknown {
    if (typeof value === 'function') return this.#reviveFunction(value as Callable);
    if (typeof value !== 'object' || value === null || seen.has(value)) return value;
    const parts = markOf(value);
    if (parts) return this.revivers[parts[0]]?.(...(parts.slice(1) as never[]));
    if (value instanceof Promise) return value.then((settled) => this.revive(settled));
    seen.add(value);
    if (value instanceof Set || value instanceof Map) {
      const entries = [...value.entries()];
      value.clear();
      for (const [key, each] of entries)
        if (value instanceof Set) value.add(this.revive(each, seen));
        else value.set(key, this.revive(each, seen));
    } else if (Array.isArray(value) || isOrdinary(value)) {
      for (const [key, each] of Object.entries(value)) {
        const inner = markOf(each);
        if (inner?.[0] === 'lazy') defineLazy(value, key, () => this.revive(inner[1]()));
        else if (inner?.[0] === 'withheld') this.#withhold(value, key, inner[1]);
        else put(value, key, this.revive(each, seen));
      }
    }
    return value;
  }

  pack(value: unknown, seen = new Map<unknown, unknown>(), holder?: unknown): unknown {
    if (Object(value) !== value) return typeof value === 'symbol' ? undefined : value;
    const known = this.markFor(value) ?? seen.get(value);
    if (known) return known;
    if (typeof value === 'function') return this.#packFunction(value as Callable, holder);
    if (value instanceof Promise) return value.then((settled) => this.pack(settled));
    const next = (each: unknown): unknown => this.pack(each, seen, value);
    const remember = <T>(copy: T): T => (seen.set(value, copy), copy);
    if (value instanceof Set || value instanceof Map) {
      const copy = remember(value instanceof Set ? new Set() : new Map());
      for (const [key, each] of value.entries())
        if (copy instanceof Set) copy.add(next(each));
        else copy.set(next(key), next(each));
      return copy;
    }
    if (value instanceof WeakMap || value instanceof WeakSet || value instanceof WeakRef) return undefined;
    if (!Array.isArray(value) && !isOrdinary(value)) return value;
    const copy = remember(Array.isArray(value) ? [] : {});
    const withheld = this.#withheld.get(value);
    for (const key of Object.keys(value)) {
      if (withheld?.[key]) put(copy, key, withheld[key]);
      else if (key === 'plugins' && this.packPlugins) put(copy, key, this.packPlugins((value as Loose)[key]));
      else put(copy, key, next((value as Loose)[key]));
    }
    return copy;
  }

  #pair(inner: Callable, outer: Callable): void {
    this.#packed.set(inner, outer);
    this.#revived.set(outer, inner);
  }

  #packFunction(inner: Callable, holder: unknown): Callable {
    const outer: Callable = (...args) => this.pack(inner.apply(holder, this.revive(args) as unknown[]));
    this.#pair(inner, outer);
    return outer;
  }

  #reviveFunction(outer: Callable): unknown {
    if (!this.#revived.has(outer))
      this.#pair((...args) => this.revive(outer(...(this.pack(args) as unknown[]))), outer);
    return this.#revived.get(outer);
  }

  #withhold(object: object, key: string, name: string): void {
    const marks = this.#withheld.get(object) ?? {};
    this.#withheld.set(object, Object.assign(marks, { [key]: mark('withheld', name) }));
    Object.defineProperty(object, key, {
      configurable: true,
      get: () => void this.ask('withheld', name),
      set(value: unknown) {
        delete marks[key];
        Object.defineProperty(object, key, { value, writable: true });
      },
    });
  }

  #live(number: number, { properties, methods }: LiveMembers): Loose {
    const object: Loose = {};
    const define = (name: string, get: () => unknown): unknown =>
      Object.defineProperty(object, name, { get, set: (value) => this.call('set', number, name, value) });
    for (const name of properties) define(name, () => this.call('get', number, name));
    for (const name of methods) {
      const method = (...args: unknown[]): unknown => this.call('invoke', number, name, args);
      define(name, () => method);
    }
    return object;
  }

  #option(call: Callable): Callable {
    return (...args) => {
      let request: Callable;
      const graph = new SharedGraph({
        step: 1,
        send: (value) => this.pack(value),
        receive: (value) => this.revive(value),
        request: (message) => request(message) as Message,
      });
      const serve = (message: Message, host: Callable): Message => ((request = host), graph.serve(message));
      const [answer, host] = call(graph.pack(args), serve) as [Message, Callable];
      request = host;
      return graph.unpack(answer);
    };
  }
}

/** It stays a getter once it is read, so that a `Watch` sees only an assignment as a change. */
export function defineLazy(object: object, key: string, fetch: () => unknown): void {
  let fetched: [unknown] | undefined;
  Object.defineProperty(object, key, {
    enumerable: true,
    configurable: true,
    get: () => (fetched ??= [fetch()])[0],
    set: (value: unknown) => Object.defineProperty(object, key, { value, writable: true }),
  });
}
