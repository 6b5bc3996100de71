// The objects that a plugin passes to a function among its options. Each side has a copy of them, and tells the other
// what it has changed whenever control passes over, so both behave as if they held the same objects.
import { inheritedMembers, isOrdinary, isPlain, put, type Callable, type Loose } from './plugin-protocol.js';

type Encoded = ['object' | 'function', number] | ['value', unknown];
type Update = [id: number, entries: [string, Encoded][], shape?: 'array' | 'object' | [string[], string[]]];
export type Message = [updates: Update[], value: Encoded, later?: Promise<Message>];

export interface Side {
  /** The guest numbers its objects upward, and the host downward. */
  step: 1 | -1;
  /** Convert what is not shared: primitives, bytes, Maps and the like. */
  send(value: unknown): unknown;
  receive(value: unknown): unknown;
  /** Calls `serve` on the other side. */
  request(message: Message): Message;
}

const MAX_OBJECTS = 1_000_000;

export class SharedGraph {
  readonly #side: Side;
  readonly #byId = new Map<number, Loose | Callable>();
  readonly #ids = new Map<object, number>();
  /** Each object's entries as the other side knows them. */
  readonly #known = new Map<number, [string, unknown][] | undefined>();
  #lastId = 0;

  constructor(side: Side) {
    this.#side = side;
  }

  pack(value: unknown): Message {
    if (value instanceof Promise) {
      const later = value.then((settled) => this.pack(settled));
      later.catch(() => {});
      return [[], ['value', undefined], later];
    }
    const encoded = this.#encode(value);
    const updates: Update[] = [];
    // The map grows as new objects are met.
    for (const [id, known] of this.#known) {
      const object = this.#byId.get(id) as Loose;
      const entries = Object.entries(object);
      if (known?.length === entries.length && known.every((entry, at) => isSameEntry(entry, entries[at]))) continue;
      this.#known.set(id, entries);
      const sent = entries.map(([key, each]): [string, Encoded] => [key, this.#encode(each)]);
      updates.push(known ? [id, sent] : [id, sent, this.#shapeOf(object)]);
    }
    return [updates, encoded];
  }

  unpack([updates, value, later]: Message): unknown {
    if (later) return later.then((message) => this.unpack(message));
    for (const [id, , shape] of updates) if (shape && !this.#byId.has(id)) this.#add(id, this.#blank(id, shape));
    for (const [id, entries] of updates) {
      // The host's own objects do not change on the guest's say.
      if (this.#side.step < 0 && id < 0) continue;
      const object = this.#byId.get(id) as Loose;
      const keys = new Set(entries.map(([key]) => key));
      if (Array.isArray(object)) object.length = 0;
      for (const key of Object.keys(object)) if (!keys.has(key)) delete object[key];
      for (const [key, each] of entries)
        if (!isFarIndex(object, key, entries.length)) put(object, key, this.#decode(each));
      this.#known.set(id, Object.entries(object));
    }
    return this.#decode(value);
  }

  /** Calls one of this side's functions. Only the guest has members to call or read, as only it sends their names. */
  serve(message: Message): Message {
    const [target, name, args] = this.unpack(message) as [Loose & Callable, string | undefined, unknown[] | undefined];
    if (name === undefined) return this.pack(target(...args!));
    if (this.#side.step < 0) throw new TypeError("the host's objects have no members to call");
    return this.pack(args ? (target[name] as Callable)(...args) : target[name]);
  }

  #request(target: unknown, name: string | undefined, args?: unknown[]): unknown {
    return this.unpack(this.#side.request(this.pack([target, name, args])));
  }

  #add<T extends Loose | Callable>(id: number, object: T): T {
    if (this.#byId.size >= MAX_OBJECTS) throw new RangeError(`an option's function got over ${MAX_OBJECTS} objects`);
    this.#byId.set(id, object);
    this.#ids.set(object, id);
    return object;
  }

  #encode(value: unknown): Encoded {
    const isFunction = typeof value === 'function';
    if (!isFunction && !Array.isArray(value) && !isOrdinary(value)) return ['value', this.#side.send(value)];
    if (!this.#ids.has(value)) {
      this.#add((this.#lastId += this.#side.step), value as Loose);
      if (!isFunction) this.#known.set(this.#lastId, undefined);
    }
    return [isFunction ? 'function' : 'object', this.#ids.get(value)!];
  }

  #decode([kind, value]: Encoded): unknown {
    if (kind === 'value') return this.#side.receive(value);
    if (kind === 'object' || this.#byId.has(value)) return this.#byId.get(value);
    const remote: Callable = (...args) => this.#request(remote, undefined, args);
    return this.#add(value, remote);
  }

  #shapeOf(object: object): Update[2] {
    if (Array.isArray(object)) return 'array';
    if (this.#side.step < 0 || isPlain(object)) return 'object';
    const { methods, properties } = inheritedMembers(object);
    return [methods, properties];
  }

  #blank(id: number, shape: NonNullable<Update[2]>): Loose {
    if (typeof shape === 'string') return shape === 'array' ? ([] as never) : {};
    const member = (name: string, args?: unknown[]): unknown => this.#request(this.#byId.get(id), name, args);
    const prototype = {};
    for (const name of shape[0]) put(prototype, name, (...args: unknown[]) => member(name, args));
    for (const name of shape[1]) Object.defineProperty(prototype, name, { get: () => member(name) });
    return Object.create(prototype) as Loose;
  }
}

const isSameEntry = (first: [string, unknown], second: [string, unknown]): boolean =>
  first[0] === second[0] && Object.is(first[1], second[1]);

/** A vast sparse array is cheap to send, and would hold up whoever loops over it. */
const isFarIndex = (object: object, key: string, entryCount: number): boolean =>
  Array.isArray(object) && (key === 'length' || Number(key) > entryCount + MAX_OBJECTS);
