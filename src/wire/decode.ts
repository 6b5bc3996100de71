import { STANDARD_TYPES } from './builtin-classes.js';
import { Malformed, MAX_PARTS, Tag, VIEW_TYPES, Weight } from './format.js';
import type { Callable, Handles } from './handles.js';
import { watched } from './proxies.js';
import { indexIn, isSparse, storeIndicesByHash } from './index-keys.js';
import { isCalledImplicitly, MAX_METHODS } from './instances.js';
import { append, define, getter, isArray, stringSlice, uncurry } from './intrinsics.js';
import { NO_LIMITS, PAYLOAD, type Message, type Token, type WireLimits } from './messages.js';
import { regexpParseCost, regexpWeight } from './regexp-cost.js';
import type { Side } from './side.js';
import { bufferOf, lengthOf, offsetOf } from './typed-arrays.js';
import { keepHiddenClass } from './hidden-classes.js';

export interface DecodeOptions {
  side: Side;
  limits: WireLimits;
  handles?: Handles;
  /** Only a module's exports may add properties to a function that the host already holds. */
  isExports?: boolean;
  /** The functions in the value are to wait for their results. */
  isSync?: boolean;
  /** Nearer the top than this, the supervisor itself reads the value, so a lent object there is withheld. */
  lentDepth?: number;
}

/** Rebuilds the one value of a message in one go. */
export function decode(message: Pick<Message, 'tokens' | 'blob'>, options: DecodeOptions): unknown {
  const decoder = new Decoder(message, options);
  while (!decoder.advance());
  return decoder.value;
}

type ViewClass = new (buffer: ArrayBuffer, offset: number, length: number) => object;
const VIEW_CLASSES = VIEW_TYPES.map((name) => (globalThis as unknown as Record<string, ViewClass | undefined>)[name]);
const ERROR_CLASSES = {
  __proto__: null,
  ...{ EvalError, RangeError, ReferenceError, SyntaxError, TypeError, URIError },
} as unknown as Record<string, ErrorConstructor | undefined>;
const copyInto = uncurry(Uint8Array.prototype.set);
const bufferLength = getter<number>(ArrayBuffer.prototype, 'byteLength');
const mapSet = uncurry(Map.prototype.set);
const setAdd = uncurry(Set.prototype.add);
const List = Array;
const objectPrototype = Object.prototype;
const asyncIterator: typeof Symbol.asyncIterator = Symbol.asyncIterator;

const { deleteProperty, set } = Reflect;

/** The work of one `advance`, in items: about a millisecond. */
const STEP_WORK = 2048;
/** Numbers can be chosen to collide in a Map or Set, and each one then takes as long as a pass over the others. */
const KEY_WORK = 256;
const BYTES_PER_WORK = 16;
/** A Request, its signal, and that one's reason. */
const MAX_NESTED_STANDARD = 4;
/** In place of a lent object, where more of it would be read than was lent. It passes no check of a type. */
const WITHHELD = Symbol('an object that the host has lent');
const SHORT_LIST = 16;
/** V8 turns an object that is given more keys than about this into a hash table. */
const MOST_FAST_KEYS = 16;

/** About what V8 takes for each, on a 64-bit machine. */
const Bytes = {
  slot: 8,
  /** A string or a BigInt, without its contents. */
  primitive: 16,
  object: 56,
  /** A member of a Set or an entry of a Map, beyond its slots. */
  member: 16,
  /** A key in a hash table, or one that needs a new hidden class. */
  key: 56,
  /** For each item that a costly kind counts for. */
  weight: 56,
} as const;

interface Shape {
  keys: string[];
  /** False when a key is also on Object.prototype, where assignment could meet a setter or a frozen property. */
  assignable: boolean;
  /** How many of the keys are array indices. */
  indices: number;
  highestIndex: number;
}

const Filling = { items: 0, keys: 1, values: 2, entries: 3, members: 4, properties: 5, errorFields: 6 } as const;

/** A container whose contents are still to be read. */
interface Frame {
  filling: number;
  target: object;
  index: number;
  count: number;
  shape: Shape | undefined;
  /** The key of a Map's next value, or the length that an array must keep. */
  held: unknown;
}

/**
 * Rebuilds the one value of a message, a step at a time, so that the host can do other work in between. It trusts
 * nothing: every count and index is checked before it is used.
 */
export class Decoder {
  value: unknown;
  /** About how many bytes of memory the value takes, beyond the text and binary data in it. */
  cost = 0;
  readonly #tokens: Token[];
  readonly #blob: Uint8Array;
  readonly #options: DecodeOptions;
  readonly #objects: unknown[] = [];
  readonly #shapes: Shape[] = [];
  /** The first `depth` are open. The rest are kept for reuse. */
  readonly #frames: Frame[] = [];
  #depth = 0;
  #position = PAYLOAD;
  #blobPosition = 0;
  #itemsLeft: number;
  #workLeft = 0;
  /** How many standard values are being read, one inside the other. */
  #inStandard = 0;

  constructor({ tokens, blob }: Pick<Message, 'tokens' | 'blob'>, options: DecodeOptions) {
    this.#tokens = tokens;
    this.#blob = blob;
    this.#options = options;
    this.#itemsLeft = options.limits.items;
  }

  /** Gives whether `value` is complete. */
  advance(): boolean {
    this.#workLeft = STEP_WORK;
    if (this.#position === PAYLOAD) this.value = this.#read(undefined);
    while (this.#depth > 0) {
      if (this.#workLeft <= 0) return false;
      const frame = this.#frames[this.#depth - 1];
      if (frame.index < frame.count) this.#fill(frame);
      else if (frame.filling === Filling.keys) this.#beginValues(frame);
      else this.#depth--;
    }
    if (this.#position !== this.#tokens.length || this.#blobPosition !== lengthOf(this.#blob)) {
      throw new Malformed('data after the value');
    }
    return true;
  }

  /** Reads into a container until it is full, the step is over, or a container inside it has been opened. */
  #fill(frame: Frame): void {
    const { filling, target, count, shape } = frame;
    const depth = this.#depth;
    let { index } = frame;
    do {
      if (filling === Filling.items) (target as unknown[])[index] = this.#read(undefined);
      else if (filling === Filling.values) {
        const value = this.#read(target);
        if (shape!.assignable) (target as Record<string, unknown>)[shape!.keys[index]] = value;
        else define(target, shape!.keys[index], value);
      } else if (filling === Filling.keys) this.#shapeKey(shape!);
      else if (filling === Filling.members) setAdd(target, this.#collectionKey());
      else if (filling !== Filling.entries) this.#property(frame);
      else if (index % 2 === 0) frame.held = this.#collectionKey();
      else mapSet(target, frame.held, this.#read(undefined));
    } while (++index < count && this.#depth === depth && this.#workLeft > 0);
    frame.index = index;
  }

  #open<T extends object>(target: T, filling: number, count: number, shape?: Shape, held?: unknown): T {
    const depth = this.#depth++;
    if (depth === this.#frames.length) this.#frames[depth] = { filling, target, index: 0, count, shape, held };
    else {
      const frame = this.#frames[depth];
      frame.filling = filling;
      frame.target = target;
      frame.index = 0;
      frame.count = count;
      frame.shape = shape;
      frame.held = held;
    }
    return target;
  }

  /** A container is given empty, and filled by the steps that follow. */
  #read(holder: object | undefined): unknown {
    this.#count(1);
    const token = this.#next();
    this.cost += typeof token === 'string' ? Bytes.slot + Bytes.primitive : Bytes.slot;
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
        this.cost += Bytes.primitive;
        return digits[0] === '-' ? -BigInt(`0x${stringSlice(digits, 1)}`) : BigInt(`0x${digits}`);
      }
      case Tag.text:
      case Tag.wideText:
        return this.#text(tag);
      case Tag.reference:
        return this.#objects[this.#index(this.#objects.length)];
      case Tag.own:
        return this.#own();
      case Tag.lent:
        return this.#lentView();
      case Tag.function:
        return this.#function(holder);
      default: {
        if (this.#depth > this.#options.limits.depth) throw new Malformed('a value that is nested too deep');
        this.cost += Bytes.object;
        if (tag < Tag.firstShape) return this.#object(tag);
        const shape = this.#shapes[tag - Tag.firstShape];
        return this.#open(this.#laidOut(this.#remember({}), shape), Filling.values, shape.keys.length, shape);
      }
    }
  }

  #object(tag: number): unknown {
    switch (tag) {
      case Tag.array: {
        const length = this.#length();
        return this.#open(this.#remember(listFor(length)), Filling.items, length);
      }
      case Tag.irregularArray: {
        const length = this.#index();
        const count = this.#length();
        this.#weigh(Weight.irregularArray);
        this.#count(length);
        const list = this.#remember(listFor(length));
        if (length > SHORT_LIST && isSparse(length, count)) storeIndicesByHash(list);
        list.length = length;
        return this.#open(list, Filling.properties, count, undefined, length);
      }
      case Tag.object:
        this.#weigh(Weight.shape);
        return this.#open(this.#remember({}), Filling.keys, this.#length(), {
          keys: [],
          assignable: true,
          indices: 0,
          highestIndex: 0,
        });
      case Tag.map: {
        this.#weigh(Weight.collection);
        const count = this.#length();
        if (count % 2 !== 0) throw new Malformed('a key without a value');
        return this.#open(this.#remember(new Map()), Filling.entries, count);
      }
      case Tag.set:
        this.#weigh(Weight.collection);
        return this.#open(this.#remember(new Set()), Filling.members, this.#length());
      case Tag.date: {
        this.#weigh(Weight.date);
        const time = this.#next();
        if (typeof time !== 'number') throw new Malformed('a date without a time');
        return this.#remember(new Date(time));
      }
      case Tag.regexp:
        return this.#remember(this.#regexp(this.#string(), this.#string()));
      case Tag.boxed:
        this.#expect(Tag.negativeZero, Tag.wideText, true);
        return this.#remember(Object(this.#read(undefined)));
      case Tag.arrayBuffer:
        return this.#remember(this.#bytes());
      case Tag.view:
        return this.#remember(this.#view());
      case Tag.error:
        return this.#error();
      case Tag.promise:
        this.#weigh(Weight.handle);
        return this.#remember(this.#handles().borrowPromise(this.#index()));
      case Tag.instance:
        return this.#instance();
      case Tag.standard:
        return this.#standard();
      default:
        this.#expect(Tag.function, Tag.function, false);
        return this.#remember(remoteIterator(watched(this.#read(undefined) as Callable, 'Iterator', this.#handles())));
    }
  }

  #count(items: number): void {
    this.#workLeft -= items;
    if ((this.#itemsLeft -= items) < 0) throw new Malformed('too many items');
  }

  /** For the kinds whose weight stands for memory, not only time. */
  #weigh(items: number): void {
    this.#count(items);
    this.cost += items * Bytes.weight;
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
    this.#workLeft -= ((this.#blobPosition - start) / BYTES_PER_WORK) | 0;
    return start;
  }

  #text(tag: number): string {
    const start = this.#takeBlob();
    this.cost += Bytes.primitive;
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
    this.cost += Bytes.object;
    const start = this.#takeBlob();
    const length = this.#blobPosition - start;
    const whole = bufferOf(this.#blob);
    // A blob belongs to its message alone, so a buffer that fills it needs no copy.
    if (length > 0 && length === bufferLength(whole)) return whole;
    const copy = new Uint8Array(length);
    copyInto(copy, new Uint8Array(whole, offsetOf(this.#blob) + start, length));
    return bufferOf(copy);
  }

  #view(): object {
    const type = this.#index(VIEW_TYPES.length);
    const offset = this.#index();
    const length = this.#index();
    const tag = this.#tokens[this.#position + 1] === Tag.reference ? Tag.reference : Tag.arrayBuffer;
    this.#expect(tag, tag, false);
    const buffer = this.#read(undefined) as ArrayBuffer;
    // Throws for anything but a buffer, which a typed array would otherwise take as a list to copy.
    bufferLength(buffer);
    if (VIEW_TYPES[type] === 'Buffer') return this.#options.side.makeBuffer(buffer, offset, length);
    // Half floats reach a Node that lacks them as their bits.
    return new (VIEW_CLASSES[type] ?? Uint16Array)(buffer, offset, length);
  }

  #regexp(source: string, flags: string): RegExp {
    this.#count(regexpWeight(source));
    const cost = regexpParseCost(source, flags);
    if (cost > this.#options.limits.items) throw new Malformed('a regular expression that is too costly to parse');
    this.#workLeft -= cost < STEP_WORK ? cost | 0 : STEP_WORK;
    return new RegExp(source, flags);
  }

  #collectionKey(): unknown {
    const key = this.#read(undefined);
    this.cost += Bytes.member;
    if (typeof key !== 'object') this.#workLeft -= KEY_WORK;
    return key;
  }

  #shapeKey(shape: Shape): void {
    const key = this.#string();
    this.#workLeft--;
    if (shape.keys.length < MOST_FAST_KEYS) this.cost += Bytes.key;
    if (key in objectPrototype) shape.assignable = false;
    const index = indexIn(key);
    if (index >= 0) shape.indices++;
    if (index > shape.highestIndex) shape.highestIndex = index;
    append(shape.keys, key);
  }

  #beginValues(frame: Frame): void {
    append(this.#shapes, frame.shape!);
    this.#laidOut(frame.target, frame.shape!);
    frame.filling = Filling.values;
    frame.index = 0;
  }

  #laidOut(object: object, { keys, indices, highestIndex }: Shape): object {
    if (keys.length - indices > MOST_FAST_KEYS) this.cost += (keys.length - indices) * Bytes.key;
    if (indices === 0) return object;
    this.#weigh(Weight.indexed);
    const isHashed = isSparse(highestIndex, indices);
    if (isHashed) storeIndicesByHash(object);
    this.cost += isHashed ? indices * Bytes.key : highestIndex * Bytes.slot;
    return object;
  }

  #property({ filling, target, held: length }: Frame): void {
    const key = this.#string();
    this.cost += Bytes.key;
    const isError = filling === Filling.errorFields;
    if (isError && (key === 'name' || key === 'message' || key === 'stack'))
      throw new Malformed(`an error with a second ${key}`);
    if (typeof length === 'number') {
      // Setting an array's length would call the value's own valueOf.
      if (key === 'length') throw new Malformed('a second length');
      if (indexIn(key) >= length) throw new Malformed('an item past the end of its array');
    } else if (isSparse(indexIn(key), 0)) storeIndicesByHash(target);
    define(target, key, this.#read(target), !(isError && (key === 'cause' || key === 'errors')));
  }

  #error(): Error {
    this.#count(Weight.error);
    this.cost += 4 * Bytes.object;
    const name = this.#string();
    const message = this.#string();
    const stack = this.#string();
    const isHost = this.#isHost;
    const Type = ERROR_CLASSES[name] ?? Error;
    const error = this.#remember(isHost ? withoutStack(Type, message) : new Type(message));
    if (error.name !== name) define(error, 'name', name, false);
    // In the guest, a host's error keeps the stack of the place that received it.
    if (stack !== '' || isHost) define(error, 'stack', stack || `${name}: ${message}`, false);
    return this.#open(error, Filling.errorFields, this.#length());
  }

  get #isHost(): boolean {
    return !this.#options.side.stackOf;
  }

  #function(holder: object | undefined): Callable {
    this.#weigh(Weight.handle);
    // A stream's steps always wait for the event loop.
    const isSync = this.#options.isSync === true && this.#inStandard === 0;
    const { proxy, isNew } = this.#handles().borrowFunction(this.#index(), this.#index(), holder, isSync, this.#isHost);
    const count = this.#length();
    if (count === 0) return proxy;
    if (this.#depth > this.#options.limits.depth) throw new Malformed('a value that is nested too deep');
    // Otherwise a function that the host holds could be made to grow without end.
    this.#open(isNew || this.#options.isExports ? proxy : {}, Filling.properties, count);
    return proxy;
  }

  /** The handle of a guest's instance is below zero. */
  #instanceId(): number {
    const id = this.#next();
    if (typeof id !== 'number' || !(id < 0 && id > -(2 ** 53)) || id % 1 !== 0)
      throw new Malformed('a handle out of range');
    return id;
  }

  #own(): unknown {
    const handles = this.#handles();
    if (!this.#isHost && (this.#tokens[this.#position] as number) < 0) return handles.originals.use(this.#instanceId());
    const { value } = handles.lentAt(this.#index());
    if (typeof value === 'function') return value;
    return this.#depth < (this.#options.lentDepth ?? 0) ? WITHHELD : value.given;
  }

  #memberNames(): string[] {
    const names: string[] = [];
    const count = this.#index(MAX_METHODS + 1);
    this.#weigh(Weight.method * count);
    for (let index = 0; index < count; index++) {
      const name = this.#string();
      if (!isCalledImplicitly(name) && indexIn(name) < 0) append(names, name);
    }
    return names;
  }

  #instance(): object {
    const id = this.#instanceId();
    this.#weigh(Weight.handle);
    const isConstructed = this.#tokens[this.#position] === true && this.#next();
    const getters = isConstructed ? this.#memberNames() : undefined;
    const methods = this.#memberNames();
    const tag = this.#tokens[this.#position + 1] as number;
    this.#expect(tag < Tag.firstShape ? Tag.array : tag, tag < Tag.firstShape ? Tag.set : tag, false);
    const copy = this.#read(undefined) as object;
    // Defining it would set an array's length by the method's own valueOf.
    if (isArray(copy) && methods.includes('length')) throw new Malformed('a method in place of a length');
    this.#handles().borrowInstance(copy, id, methods, getters, this.#options.isSync === true);
    return copy;
  }

  #lentView(): object {
    if (this.#isHost) throw new Malformed('a lent object');
    const id = this.#index();
    const identity = this.#index();
    const isFunction = this.#index() === 1;
    const members: (string | number)[] = [];
    for (let count = this.#length(); count > 0; count--) {
      append<string | number>(members, this.#string());
      append<string | number>(members, this.#index());
    }
    return this.#handles().borrowView(id, identity, isFunction, members);
  }

  /** It is built at once, so only its last part may be a container, which is filled afterwards. */
  #standard(): object {
    const { side, handles } = this.#options;
    const type = STANDARD_TYPES[this.#index(STANDARD_TYPES.length)];
    const count = this.#index(MAX_PARTS + 1);
    this.#weigh((type === 'URL' ? Weight.url : Weight.standard) + Weight.part * count);
    if (!side.standard || ++this.#inStandard > MAX_NESTED_STANDARD)
      throw new Malformed('a value that is nested too deep');
    const slot = this.#objects.length;
    this.#remember(undefined);
    const depth = this.#depth;
    const parts: unknown[] = [];
    for (let index = 0; index < count; index++) {
      if (this.#depth !== depth) throw new Malformed('a container among the parts of a value');
      // A constructor would read all of a lent object. Only an abort's reason is the program's own value.
      const isOwn = this.#tokens[this.#position] === null && this.#tokens[this.#position + 1] === Tag.own;
      if (isOwn && type !== 'AbortSignal') throw new Malformed('a handle among the parts of a value');
      append(parts, this.#read(undefined));
    }
    this.#inStandard--;
    try {
      return (this.#objects[slot] = side.standard().build(type, parts, handles));
    } catch (error) {
      throw this.#isHost && !(error instanceof Malformed) ? new Malformed(`an impossible ${type}`) : error;
    }
  }
}

keepHiddenClass(new Decoder({ tokens: [], blob: new Uint8Array(0) }, { limits: NO_LIMITS } as DecodeOptions));

/** An empty array grows to 17 slots at its first item. A long one must grow as it fills, as its length is only a claim. */
function listFor(length: number): unknown[] {
  return length > 0 && length <= SHORT_LIST ? new List(length) : [];
}

/** Capturing and formatting the host's own stack, only to replace it, would be most of the cost of an error. */
function withoutStack(Type: ErrorConstructor, message: string): Error {
  const { stackTraceLimit } = Error;
  set(Error, 'stackTraceLimit', 0);
  const error = new Type(message);
  set(Error, 'stackTraceLimit', stackTraceLimit);
  deleteProperty(error, 'stack');
  return error;
}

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
