import { Malformed, regexpWeight, Tag, VIEW_TYPES, Weight, type Side } from './format.js';
import type { Callable, Handles } from './handles.js';
import { append, define, getPrototypeOf, getter, stringSlice, uncurry } from './intrinsics.js';
import { NO_LIMITS, PAYLOAD, type Message, type Token, type WireLimits } from './messages.js';
import { keepSpecimen } from './specimens.js';

export interface DecodeOptions {
  side: Side;
  limits: WireLimits;
  handles?: Handles;
  /** CPU milliseconds. With it, keys that take too long to store are refused. */
  clock?: () => number;
}

/** Rebuilds the one value of a message. Believes nothing: every count and index is checked before it is used. */
export function decode(message: Pick<Message, 'tokens' | 'blob'>, options: DecodeOptions): unknown {
  const decoder = new Decoder(message.tokens, message.blob, options);
  const value = decoder.read(0, undefined);
  decoder.finish();
  return value;
}

type ViewClass = new (buffer: ArrayBuffer, offset: number, length: number) => object;
const VIEW_CLASSES = VIEW_TYPES.map((name) => (globalThis as unknown as Record<string, ViewClass | undefined>)[name]);
const ERROR_CLASSES = {
  __proto__: null,
  ...{ EvalError, RangeError, ReferenceError, SyntaxError, TypeError, URIError },
} as unknown as Record<string, ErrorConstructor | undefined>;
const TypedArray = getPrototypeOf(Uint8Array.prototype)!;
const bufferOf = getter<ArrayBuffer>(TypedArray, 'buffer');
const lengthOf = getter<number>(TypedArray, 'length');
const offsetOf = getter<number>(TypedArray, 'byteOffset');
const copyInto = uncurry(Uint8Array.prototype.set);
const bufferLength = getter<number>(ArrayBuffer.prototype, 'byteLength');
const mapSet = uncurry(Map.prototype.set);
const setAdd = uncurry(Set.prototype.add);
const objectPrototype = Object.prototype;
const asyncIterator: typeof Symbol.asyncIterator = Symbol.asyncIterator;

/** Keys can be chosen to collide in V8's hash tables, and storing them then takes minutes. Honest ones take 0.5 µs. */
const KeyTime = { keysPerCheck: 64, baseMs: 500, msPerItem: 0.002 };

interface Shape {
  keys: string[];
  /** False when a key is also on Object.prototype, where assignment could meet a setter or a frozen property. */
  assignable: boolean;
}

class Decoder {
  readonly #tokens: Token[];
  readonly #blob: Uint8Array;
  readonly #options: DecodeOptions;
  readonly #objects: unknown[] = [];
  readonly #shapes: Shape[] = [];
  #position = PAYLOAD;
  #blobPosition = 0;
  #itemsLeft: number;
  #keys = 0;
  #startMs: number | undefined;

  constructor(tokens: Token[], blob: Uint8Array, options: DecodeOptions) {
    this.#tokens = tokens;
    this.#blob = blob;
    this.#options = options;
    this.#itemsLeft = options.limits.items;
  }

  finish(): void {
    if (this.#position !== this.#tokens.length || this.#blobPosition !== lengthOf(this.#blob)) {
      throw new Malformed('data after the value');
    }
  }

  read(depth: number, holder: object | undefined): unknown {
    this.#count(1);
    const token = this.#next();
    if (token !== null) return token;
    const tag = this.#index(Tag.firstShape + this.#shapes.length);
    switch (tag) {
      case Tag.null:
        return null;
      case Tag.undefined:
        return undefined;
      case Tag.negativeZero:
        return -0;
      case Tag.bigint: {
        const digits = this.#string();
        return digits[0] === '-' ? -BigInt(`0x${stringSlice(digits, 1)}`) : BigInt(`0x${digits}`);
      }
      case Tag.text:
      case Tag.wideText:
        return this.#text(tag);
      case Tag.reference:
        return this.#objects[this.#index(this.#objects.length)];
      case Tag.ownFunction:
        return this.#handles().lentFunction(this.#index()).fn;
      case Tag.function:
        return this.#function(depth, holder);
      default:
        if (depth > this.#options.limits.depth) throw new Malformed('a value that is nested too deep');
        return tag >= Tag.firstShape
          ? this.#plain(this.#shapes[tag - Tag.firstShape], depth)
          : this.#object(tag, depth);
    }
  }

  #object(tag: number, depth: number): unknown {
    switch (tag) {
      case Tag.array: {
        const length = this.#length();
        const list = this.#remember<unknown[]>([]);
        for (let index = 0; index < length; index++) list[index] = this.read(depth + 1, undefined);
        return list;
      }
      case Tag.irregularArray: {
        const length = this.#index();
        this.#count(length);
        const list = this.#remember<unknown[]>([]);
        list.length = length;
        this.#properties(list, depth);
        if (list.length !== length) throw new Malformed('an item past the end of its array');
        return list;
      }
      case Tag.object:
        return this.#plain(this.#shape(), depth);
      case Tag.map: {
        const map = this.#remember(new Map<unknown, unknown>());
        for (let left = this.#length(); left > 0; left -= 2) {
          mapSet(map, this.#key(this.read(depth + 1, undefined)), this.read(depth + 1, undefined));
        }
        return map;
      }
      case Tag.set: {
        const set = this.#remember(new Set<unknown>());
        for (let left = this.#length(); left > 0; left--) setAdd(set, this.#key(this.read(depth + 1, undefined)));
        return set;
      }
      case Tag.date: {
        const time = this.#next();
        if (typeof time !== 'number') throw new Malformed('a date without a time');
        return this.#remember(new Date(time));
      }
      case Tag.regexp: {
        const source = this.#string();
        this.#count(regexpWeight(source));
        return this.#remember(new RegExp(source, this.#string()));
      }
      case Tag.boxed:
        this.#expect(Tag.negativeZero, Tag.wideText, true);
        return this.#remember(Object(this.read(depth, undefined)));
      case Tag.arrayBuffer:
        return this.#remember(this.#bytes());
      case Tag.view:
        return this.#remember(this.#view(depth));
      case Tag.error:
        return this.#error(depth);
      case Tag.promise:
        this.#count(Weight.handle);
        return this.#remember(this.#handles().borrowPromise(this.#index()));
      default:
        this.#expect(Tag.function, Tag.function, false);
        return this.#remember(remoteIterator(this.read(depth, undefined) as Callable));
    }
  }

  #count(items: number): void {
    if ((this.#itemsLeft -= items) < 0) throw new Malformed('too many items');
  }

  #key<T>(key: T): T {
    const { clock, limits } = this.#options;
    if (++this.#keys % KeyTime.keysPerCheck === 0 && clock) {
      const allowedMs = KeyTime.baseMs + KeyTime.msPerItem * (limits.items - this.#itemsLeft);
      if (clock() - (this.#startMs ??= clock()) > allowedMs) throw new Malformed('keys that collide');
    }
    return key;
  }

  #next(): Token {
    if (this.#position >= this.#tokens.length) throw new Malformed('a value that ends too soon');
    return this.#tokens[this.#position++];
  }

  #index(end: number = 2 ** 53): number {
    const value = this.#next();
    if (typeof value !== 'number' || !(value >= 0 && value < end) || value % 1 !== 0) {
      throw new Malformed('a tag, count or index out of range');
    }
    return value;
  }

  #length(): number {
    return this.#index(this.#tokens.length - this.#position);
  }

  /** Checks the next value's tag ahead of reading it, where reading does not count as nesting. */
  #expect(firstTag: number, lastTag: number, orLiteral: boolean): void {
    const tag = this.#tokens[this.#position + 1] as number;
    const fits = this.#tokens[this.#position] === null ? tag >= firstTag && tag <= lastTag : orLiteral;
    if (!fits) throw new Malformed('a value of the wrong kind');
  }

  #handles(): Handles {
    if (!this.#options.handles) throw new Malformed('a handle where none belongs');
    return this.#options.handles;
  }

  /** Not `append`, whose one store meets every kind of array and is slower for it. */
  #remember<T>(object: T): T {
    this.#objects[this.#objects.length] = object;
    return object;
  }

  #takeBlob(): number {
    const start = this.#blobPosition;
    this.#blobPosition += this.#index(lengthOf(this.#blob) - start + 1);
    return start;
  }

  #text(tag: number): string {
    const start = this.#takeBlob();
    return this.#options.side.readText(this.#blob, start, this.#blobPosition, tag === Tag.wideText);
  }

  #string(): string {
    const token = this.#next();
    if (typeof token === 'string') return token;
    const tag = token === null ? this.#next() : undefined;
    if (tag !== Tag.text && tag !== Tag.wideText) throw new Malformed('another value where a string belongs');
    return this.#text(tag);
  }

  #bytes(): ArrayBuffer {
    this.#count(Weight.buffer);
    const start = this.#takeBlob();
    const length = this.#blobPosition - start;
    const whole = bufferOf(this.#blob);
    // A blob belongs to its message alone, so a buffer that fills it needs no copy.
    if (length > 0 && length === bufferLength(whole)) return whole;
    const copy = new Uint8Array(length);
    copyInto(copy, new Uint8Array(whole, offsetOf(this.#blob) + start, length));
    return bufferOf(copy);
  }

  #view(depth: number): object {
    const type = this.#index(VIEW_TYPES.length);
    const offset = this.#index();
    const length = this.#index();
    const tag = this.#tokens[this.#position + 1] === Tag.reference ? Tag.reference : Tag.arrayBuffer;
    this.#expect(tag, tag, false);
    const buffer = this.read(depth, undefined) as ArrayBuffer;
    // Throws for anything but a buffer, which a typed array would otherwise take as a list to copy.
    bufferLength(buffer);
    if (VIEW_TYPES[type] === 'Buffer') return this.#options.side.makeBuffer(buffer, offset, length);
    // Half floats reach a Node that lacks them as their bits.
    return new (VIEW_CLASSES[type] ?? Uint16Array)(buffer, offset, length);
  }

  #shape(): Shape {
    const shape: Shape = { keys: [], assignable: true };
    for (let left = this.#length(); left > 0; left--) {
      const key = this.#key(this.#string());
      if (key in objectPrototype) shape.assignable = false;
      append(shape.keys, key);
    }
    append(this.#shapes, shape);
    return shape;
  }

  #plain({ keys, assignable }: Shape, depth: number): object {
    const object = this.#remember<Record<string, unknown>>({});
    for (let index = 0; index < keys.length; index++) {
      const value = this.read(depth + 1, object);
      if (assignable) object[keys[index]] = value;
      else define(object, keys[index], value);
    }
    return object;
  }

  #properties(target: object, depth: number, hidden?: (key: string) => boolean): void {
    for (let left = this.#length(); left > 0; left--) {
      const key = this.#key(this.#string());
      // Setting an array's length would call the value's own valueOf.
      if (key === 'length' && typeof target !== 'function' && !hidden) throw new Malformed('a second length');
      define(target, key, this.read(depth + 1, target), !hidden?.(key));
    }
  }

  #error(depth: number): Error {
    this.#count(Weight.error);
    const name = this.#string();
    const message = this.#string();
    const stack = this.#string();
    const error = this.#remember(new (ERROR_CLASSES[name] ?? Error)(message));
    if (error.name !== name) define(error, 'name', name, false);
    // In the guest, a host's error keeps the stack of the place that received it.
    if (stack !== '' || !this.#options.side.stackOf) define(error, 'stack', stack || `${name}: ${message}`, false);
    this.#properties(error, depth, (key) => {
      if (key === 'name' || key === 'message' || key === 'stack') throw new Malformed(`an error with a second ${key}`);
      return key === 'cause' || key === 'errors';
    });
    return error;
  }

  #function(depth: number, holder: object | undefined): Callable {
    this.#count(Weight.handle);
    const fn = this.#handles().borrowFunction(this.#index(), this.#index(), holder);
    if (depth > this.#options.limits.depth && this.#tokens[this.#position] !== 0) {
      throw new Malformed('a value that is nested too deep');
    }
    this.#properties(fn, depth);
    return fn;
  }
}

keepSpecimen(new Decoder([], new Uint8Array(0), { limits: NO_LIMITS } as DecodeOptions));

/** Each step is one call, so the other side produces nothing that was not asked for. */
function remoteIterator(step: Callable): AsyncIterableIterator<unknown> {
  const method = (name: string) => async (argument?: unknown) =>
    (await step(name, argument)) as IteratorResult<unknown>;
  const iterator: AsyncIterableIterator<unknown> = {
    next: method('next'),
    return: method('return'),
    throw: method('throw'),
    [asyncIterator]: () => iterator,
  };
  return iterator;
}
