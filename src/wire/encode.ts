import { kindOfClass, STANDARD_TYPES, streamTypeOf, type ClassKind, type StandardType } from './builtin-classes.js';
import { MAX_INLINE_STRING, MAX_PARTS, Tag, Unsendable, VIEW_TYPES, Weight } from './format.js';
import type { Callable, Handles, LentView, Loan } from './handles.js';
import { membersOf, staticMethodsOf } from './instances.js';
import {
  append,
  apply,
  charCodeAt,
  getOwnPropertyDescriptor,
  getPrototypeOf,
  getter,
  hasOwn,
  is,
  isArray,
  isWellFormed,
  keys,
  SafeMap,
  stringSlice,
  uncurry,
  values,
} from './intrinsics.js';
import { indexIn } from './index-keys.js';
import { Member } from './proxies.js';
import type { Side } from './side.js';
import { regexpParseCost, regexpWeight } from './regexp-cost.js';
import { bufferOf, byteLength, lengthOf, offsetOf, typedName } from './typed-arrays.js';
import { keepHiddenClass } from './hidden-classes.js';
import { MAX_ITEMS, NO_LIMITS, PAYLOAD, type Blob, type Encoded, type Token, type WireLimits } from './messages.js';

export interface EncodeOptions {
  side: Side;
  limits: WireLimits;
  /** Without it, functions and promises are refused, as by structuredClone. */
  handles?: Handles;
  /** The value's name in an error, such as `result`. */
  root: string;
  /** The value is a list of operands, one of which holds the user's values: an error's path starts there. */
  wrapped?: boolean;
  /** For a module's exports: what cannot cross becomes undefined, and functions keep their properties. */
  exports?: { self: object };
  /** For the guest: the depth of the results, arguments or exports, where instances keep their methods. */
  valueDepth?: number;
  /** The value is what the host made with `new`. It gets a handle, and what cannot cross in it becomes undefined. */
  isConstructed?: boolean;
  /** From `valueDepth` down, an object with a `toJSON` method crosses as what that gives. */
  toJSON?: boolean;
}

export function encode(kind: number, id: number, name: string, value: unknown, options: EncodeOptions): Encoded {
  const encoder = new Encoder([kind, id, name], options);
  const mark = options.handles?.mark;
  try {
    encoder.write(value, 0, undefined);
  } catch (error) {
    if (encoder.loans) options.handles!.takeBack(encoder.loans);
    options.handles?.takeBackNotices(mark!);
    throw error;
  }
  if (encoder.loans) options.handles!.commit(encoder.loans);
  if (encoder.tokens.length > encoder.size) encoder.tokens.length = encoder.size;
  return encoder;
}

const typedArray = { buffer: bufferOf, offset: offsetOf, bytes: byteLength };
const dataView = {
  buffer: getter<ArrayBuffer>(DataView.prototype, 'buffer'),
  offset: getter<number>(DataView.prototype, 'byteOffset'),
  bytes: getter<number>(DataView.prototype, 'byteLength'),
};
const bufferLength = getter<number>(ArrayBuffer.prototype, 'byteLength');
const mapForEach = uncurry(Map.prototype.forEach);
const setForEach = uncurry(Set.prototype.forEach);
const getTime = uncurry(Date.prototype.getTime);
const regexpSource = getter<string>(RegExp.prototype, 'source');
const regexpFlags = getter<string>(RegExp.prototype, 'flags');
const regexpExec = uncurry(RegExp.prototype.exec);
const bigintToString = uncurry(BigInt.prototype.toString);
const indexOf = uncurry(Array.prototype.indexOf);
const UNBOX = {
  'boxed Number': uncurry(Number.prototype.valueOf),
  'boxed String': uncurry(String.prototype.valueOf),
  'boxed Boolean': uncurry(Boolean.prototype.valueOf),
  'boxed BigInt': uncurry(BigInt.prototype.valueOf),
};
const objectPrototype = Object.prototype;
const arrayPrototype = Array.prototype;
const { stringify } = JSON;
const { ceil } = Math;
const asyncIterator: typeof Symbol.asyncIterator = Symbol.asyncIterator;

interface Shape {
  id: number;
  keys: string[];
  isIndexed: boolean;
}
/** Shapes remembered for each first key: enough for real data, and a bound on the search. */
const SHAPES_PER_KEY = 8;
/** The first items of a list tell how much room the rest will need. */
const SAMPLE_ITEMS = 256;
const MOST_ROOM_PER_ITEM = 32;
/** Room for the frame's header and the message's name. */
const ENVELOPE_BYTES = 64;
/** Sent by name, whether or not they are an error's own enumerable keys. */
const ERROR_FIELDS = ['name', 'message', 'stack', 'code', 'cause', 'errors'];

class Encoder implements Encoded {
  readonly tokens: Token[];
  /** How many of `tokens` are filled. The list may be longer, to leave room. */
  size = PAYLOAD;
  readonly blobs: Blob[] = [];
  loans: Loan[] | undefined;
  readonly #options: EncodeOptions;
  readonly #path: (string | number)[] = [];
  #seen: SafeMap<object, number> | undefined;
  #shapes: SafeMap<string, Shape[]> | undefined;
  #classes: SafeMap<object | null, ClassKind | undefined> | undefined;
  /** How many functions' properties are being written. */
  #inFunction = 0;
  #objects = 0;
  #shapeCount = 0;
  #itemsLeft: number;
  /** Counts each token at no less than its size in msgpack, so that a frame within it is within the limit. */
  #bytesLeft: number;
  #lenient: boolean;

  constructor(header: Token[], options: EncodeOptions) {
    this.tokens = header;
    this.#options = options;
    this.#itemsLeft = options.limits.items;
    this.#bytesLeft = options.limits.messageBytes - ENVELOPE_BYTES;
    this.#lenient = options.exports !== undefined || options.isConstructed === true;
  }

  write(value: unknown, depth: number, holder: object | undefined): void {
    this.#count(1);
    switch (typeof value) {
      case 'string':
        return this.#string(value);
      case 'number':
        return is(value, -0) ? this.#tag(Tag.negativeZero) : this.#number(value);
      case 'boolean':
        this.#spend(1);
        return this.#push(value);
      case 'undefined':
        return this.#tag(Tag.undefined);
      case 'bigint':
        this.#tag(Tag.bigint);
        return this.#string(bigintToString(value, 16));
      case 'symbol':
        return this.#refuse('a symbol', depth);
      case 'function':
        return this.#function(value as Callable, depth, holder, true);
      default:
        return value === null
          ? this.#tag(Tag.null)
          : this.#object(value as object, depth, this.#options.toJSON === true);
    }
  }

  /** Not `append`: a store that meets only one kind of array is several times faster. */
  #push(token: Token): void {
    this.tokens[this.size++] = token;
  }

  /** Reserves room for the rest of a long list at once. Growing step by step would touch three times the memory. */
  #makeRoom(sampleStart: number, itemsToCome: number): void {
    const perItem = (this.size - sampleStart) / SAMPLE_ITEMS;
    const wanted = this.size + ceil((perItem < MOST_ROOM_PER_ITEM ? perItem : MOST_ROOM_PER_ITEM) * itemsToCome);
    if (wanted > 2 * this.tokens.length && wanted < MAX_ITEMS) this.tokens.length = wanted;
  }

  #count(items: number): void {
    if ((this.#itemsLeft -= items) < 0) this.#tooMuch(`has more than ${this.#options.limits.items} items; split it`);
  }

  #spend(bytes: number): void {
    if ((this.#bytesLeft -= bytes) < 0) {
      this.#tooMuch(`is larger than ${this.#options.limits.messageBytes} bytes; split it or raise limits.messageBytes`);
    }
  }

  #tooMuch(problem: string): never {
    throw new Unsendable('ERR_LIMIT_MESSAGE', `the message for ${this.#options.root} ${problem}`);
  }

  #refuse(what: string, depth: number): void {
    if (this.#lenient) return this.#tag(Tag.undefined);
    let place = this.#options.root;
    for (let level = this.#options.wrapped ? 1 : 0; level < depth; level++) {
      const key = this.#path[level];
      if (typeof key === 'number') place += `[${key}]`;
      else place += regexpExec(/^[\w$<>]{1,80}$/, key) ? `.${key}` : `[${stringify(stringSlice(key, 0, 80))}]`;
    }
    if (place.length > 300) place = `${stringSlice(place, 0, 150)}…${stringSlice(place, -150)}`;
    throw new Unsendable('ERR_NOT_CLONEABLE', `${what} cannot be copied, at ${place}; send plain data instead`);
  }

  #number(value: number): void {
    this.#spend((value | 0) !== value ? 9 : value >= 0 && value < 128 ? 1 : 5);
    this.#push(value);
  }

  #tag(tag: number): void {
    this.#spend(1);
    this.#push(null);
    this.#number(tag);
  }

  #string(text: string): void {
    const wellFormed = isWellFormed(text);
    // msgpackr changes lone surrogates, and drops a leading byte order mark.
    if (wellFormed && text.length <= MAX_INLINE_STRING && charCodeAt(text, 0) !== 0xfeff) {
      this.#spend(text.length < 32 ? 2 + shortUtf8Bound(text) : 3 + this.#options.side.utf8Length(text));
      return this.#push(text);
    }
    if (text.length > this.#bytesLeft) this.#spend(text.length);
    const bytes = wellFormed ? this.#options.side.utf8Length(text) : text.length * 2;
    this.#blob(wellFormed ? Tag.text : Tag.wideText, text, bytes);
  }

  #blob(tag: number, blob: Blob, bytes: number): void {
    this.#tag(tag);
    this.#number(bytes);
    this.#spend(bytes);
    append(this.blobs, blob);
  }

  #remember(value: object): void {
    (this.#seen ??= new SafeMap()).set(value, this.#objects++);
  }

  #object(value: object, depth: number, mayConvert: boolean): void {
    const index = this.#seen?.get(value);
    if (index !== undefined) {
      this.#tag(Tag.reference);
      return this.#number(index);
    }
    if (depth > this.#options.limits.depth) {
      if (this.#lenient) return this.#tag(Tag.undefined);
      this.#tooMuch(`is nested more than ${this.#options.limits.depth} deep; flatten it`);
    }
    const { side, handles, valueDepth } = this.#options;
    if (handles && this.#handle(value, handles)) return;
    const prototype = getPrototypeOf(value);
    const isList = isArray(value);
    const isPlain = prototype === (isList ? arrayPrototype : objectPrototype);
    const brand = isPlain || isList ? 'object' : side.brandOf(value);
    if (mayConvert && depth >= valueDepth! && (brand === 'object' || brand === 'map' || brand === 'set')) {
      if (!(value instanceof Error) && this.#converted(value, depth)) return;
    }
    if (brand === 'object' && !isPlain && !isList && this.#builtin(value, prototype, depth)) return;
    if (!isList && handles && asyncIterator in value && !(depth === 0 && this.#options.isConstructed))
      return this.#iterable(value as AsyncIterable<unknown>, depth);
    if (depth === valueDepth && (!isPlain || this.#options.isConstructed)) this.#instance(value, brand);
    if (isList) return this.#array(value, depth);
    switch (brand) {
      case 'object':
        if (value instanceof WeakRef) return this.#refuse('a WeakRef', depth);
        return value instanceof Error ? this.#error(value, depth) : this.#plain(value, depth);
      case 'error':
        return this.#error(value as Error, depth);
      case 'view':
        return this.#view(value, depth);
      case 'map':
      case 'set':
        return this.#collection(value, brand, depth);
      case 'promise':
        if (!this.#options.handles) return this.#refuse('a promise', depth);
        this.#remember(value);
        this.#tag(Tag.promise);
        return this.#lend(this.#options.handles.lendPromise(value as Promise<unknown>));
      case 'arrayBuffer':
        this.#remember(value);
        return this.#bytes(value as ArrayBuffer, 0, bufferLength(value));
      case 'date':
        this.#count(Weight.date);
        this.#remember(value);
        this.#tag(Tag.date);
        return this.#number(getTime(value));
      case 'regexp':
        return this.#regexp(value);
      default:
        if (!hasOwn(UNBOX, brand)) return this.#refuse(brand, depth);
        this.#remember(value);
        this.#tag(Tag.boxed);
        return this.write(UNBOX[brand as keyof typeof UNBOX](value), depth, undefined);
    }
  }

  /** Writes an object or a function that crosses live, and gives whether this is one. */
  #handle(value: object, handles: Handles): boolean {
    const own = handles.borrowedId(value);
    if (own !== undefined) {
      this.#tag(Tag.own);
      this.#number(own);
      return true;
    }
    const view = this.#options.side.lentView?.(value, handles);
    if (view) this.#lentView(view, handles);
    return view !== undefined;
  }

  #lentView(view: LentView, handles: Handles): void {
    this.#tag(Tag.lent);
    this.#lend(handles.lend(view, undefined));
    this.#number(handles.identityOf(view));
    this.#number(typeof view.target === 'function' ? 1 : 0);
    this.#number(view.members.size);
    this.#count(view.members.size);
    view.members.forEach(({ isMethod, isEnumerable }, name) => {
      this.#string(name);
      this.#number((isMethod ? Member.method : 0) | (isEnumerable ? Member.enumerable : 0));
    });
  }

  #converted(value: object, depth: number): boolean {
    const { toJSON } = value as { toJSON?: unknown };
    if (typeof toJSON !== 'function') return false;
    const key = depth > this.#options.valueDepth! ? `${this.#path[depth - 1]}` : '';
    const json: unknown = apply(toJSON, value, [key]);
    if (typeof json === 'object' && json !== null) this.#object(json, depth, false);
    else this.write(json, depth, undefined);
    return true;
  }

  /** Writes or refuses an instance of a built-in class whose state is hidden, and gives whether this is one. */
  #builtin(value: object, prototype: object | null, depth: number): boolean {
    const { side, handles } = this.#options;
    if (!handles || !side.builtinClass || value instanceof Error) return false;
    const classes = (this.#classes ??= new SafeMap());
    if (!classes.has(prototype)) classes.set(prototype, kindOfClass(prototype, side.builtinClass));
    const kind = classes.get(prototype);
    const type = kind?.standard ?? (kind && !kind.ifEmpty ? undefined : streamTypeOf(value));
    if (type) this.#standard(type, value, depth);
    else if (kind?.refused && (!kind.ifEmpty || (keys(value).length === 0 && !(asyncIterator in value))))
      this.#refuse(`an instance of ${stringSlice(kind.refused, 0, 80)}`, depth);
    else return false;
    return true;
  }

  #standard(type: StandardType, value: object, depth: number): void {
    const parts = this.#options.side.standard!().describe(type, value, this.#options.handles);
    if (typeof parts === 'string') return this.#refuse(parts, depth);
    if (parts.length > MAX_PARTS) this.#tooMuch(`has a ${type} with more than ${MAX_PARTS / 2} entries; split it`);
    this.#count((type === 'URL' ? Weight.url : Weight.standard) + Weight.part * parts.length);
    this.#remember(value);
    this.#tag(Tag.standard);
    this.#number(indexOf(STANDARD_TYPES, type));
    this.#number(parts.length);
    // A missing part would make the whole a lie. Only an abort's reason is the program's own value.
    const lenient = this.#lenient;
    this.#lenient = type === 'AbortSignal';
    for (let index = 0; index < parts.length; index++) {
      this.#path[depth] = `<${type}>`;
      if (typeof parts[index] !== 'function') this.write(parts[index], depth + 1, undefined);
      else {
        this.#count(1);
        this.#function(parts[index] as Callable, depth + 1, undefined, false);
      }
    }
    this.#lenient = lenient;
  }

  /** Writes what goes before the copy of an instance, if it has methods or must keep its identity. */
  #instance(value: object, brand: string): void {
    const { handles, side, isConstructed = false, exports } = this.#options;
    if (
      (brand !== 'object' && brand !== 'map' && brand !== 'set') ||
      value instanceof Error ||
      value instanceof WeakRef
    )
      return;
    const { methods, getters } = membersOf(value, isArray(value) ? 'list' : brand, isConstructed);
    if (methods.length === 0 && !isConstructed) return;
    this.#tag(Tag.instance);
    this.#lend({ id: handles!.originals.keep(value, isConstructed || !!exports, handles!.limit, side.memoryUse!()) });
    this.#count(1);
    if (isConstructed) {
      this.#spend(1);
      this.#push(true);
      this.#memberNames(getters);
    }
    this.#memberNames(methods);
  }

  #memberNames(names: string[]): void {
    this.#count(Weight.method * names.length);
    this.#number(names.length);
    for (let index = 0; index < names.length; index++) this.#string(names[index]);
  }

  #regexp(regexp: object): void {
    const source = regexpSource(regexp);
    const flags = regexpFlags(regexp);
    this.#count(regexpWeight(source));
    if (regexpParseCost(source, flags) > this.#options.limits.items)
      this.#tooMuch('has a regular expression that is too costly to parse; send its source as a string');
    this.#remember(regexp);
    this.#tag(Tag.regexp);
    this.#string(source);
    this.#string(flags);
  }

  #array(list: unknown[], depth: number): void {
    const { length } = list;
    if (length > this.#itemsLeft) this.#count(length);
    this.#remember(list);
    const isOperands = depth === 0 && this.#options.wrapped === true;
    if (!isOperands && !isRegular(list, length)) {
      // The receiver may walk the holes, so they count.
      this.#count(Weight.irregularArray + length);
      this.#tag(Tag.irregularArray);
      this.#number(length);
      return this.#properties(list, keys(list), depth);
    }
    this.#tag(Tag.array);
    this.#number(length);
    const start = this.size;
    for (let index = 0; index < length; index++) {
      if (index === SAMPLE_ITEMS) this.#makeRoom(start, length - index);
      this.#path[depth] = index;
      this.write(list[index], depth + 1, undefined);
    }
  }

  #plain(object: object, depth: number): void {
    const names = keys(object);
    this.#remember(object);
    if (this.#shape(names).isIndexed) this.#count(Weight.indexed);
    for (let index = 0; index < names.length; index++) this.#property(object, names[index], depth);
  }

  #shape(names: string[]): Shape {
    const shapes = (this.#shapes ??= new SafeMap());
    const first = names.length > 0 ? names[0] : '';
    let candidates = shapes.get(first);
    if (!candidates) shapes.set(first, (candidates = []));
    for (let index = 0; index < candidates.length; index++) {
      if (!sameKeys(candidates[index].keys, names)) continue;
      this.#tag(Tag.firstShape + candidates[index].id);
      return candidates[index];
    }
    const id = this.#shapeCount++;
    const shape = { id, keys: names, isIndexed: false };
    candidates[candidates.length < SHAPES_PER_KEY ? candidates.length : id % SHAPES_PER_KEY] = shape;
    this.#count(Weight.shape);
    this.#tag(Tag.object);
    this.#number(names.length);
    for (let index = 0; index < names.length; index++) {
      this.#string(names[index]);
      if (indexIn(names[index]) >= 0) shape.isIndexed = true;
    }
    return shape;
  }

  #property(object: object, key: string, depth: number): void {
    this.#path[depth] = key;
    let value: unknown;
    try {
      value = (object as Record<string, unknown>)[key];
    } catch (error) {
      if (!this.#lenient) throw error;
    }
    this.write(value, depth + 1, depth === 0 && this.#options.exports ? this.#options.exports.self : object);
  }

  #properties(object: object, names: string[], depth: number): void {
    this.#number(names.length);
    for (let index = 0; index < names.length; index++) {
      this.#string(names[index]);
      this.#property(object, names[index], depth);
    }
  }

  #collection(collection: object, brand: 'map' | 'set', depth: number): void {
    this.#count(Weight.collection);
    this.#remember(collection);
    // A snapshot, as a getter met on the way may change the collection.
    const items: unknown[] = [];
    (brand === 'map' ? mapForEach : setForEach)(collection, (value: unknown, key: unknown) => {
      if (brand === 'map') append(items, key);
      append(items, value);
      if (items.length > this.#itemsLeft) this.#count(items.length);
    });
    this.#tag(Tag[brand]);
    this.#number(items.length);
    for (let index = 0; index < items.length; index++) {
      if (brand === 'set') this.#path[depth] = index;
      else if (index % 2 === 0) this.#path[depth] = '<key>';
      else this.#path[depth] = typeof items[index - 1] === 'string' ? (items[index - 1] as string) : index >> 1;
      this.write(items[index], depth + 1, undefined);
    }
  }

  #bytes(buffer: ArrayBuffer, offset: number, length: number): void {
    this.#count(Weight.buffer);
    this.#blob(Tag.arrayBuffer, length === 0 ? '' : new Uint8Array(buffer, offset, length), length);
  }

  #view(view: object, depth: number): void {
    const name = typedName(view);
    const read = name ? typedArray : dataView;
    const buffer = read.buffer(view);
    const bytes = read.bytes(view);
    const { side } = this.#options;
    // The rest of a buffer may be other data, such as Node's pool: it crosses only if it was sent in its own right.
    const whole = this.#seen?.has(buffer) || (side.brandOf(buffer) === 'arrayBuffer' && bufferLength(buffer) === bytes);
    this.#tag(Tag.view);
    this.#number(indexOf(VIEW_TYPES, name && side.isBuffer(view) ? 'Buffer' : (name ?? 'DataView')));
    this.#number(whole ? read.offset(view) : 0);
    this.#number(name ? lengthOf(view) : bytes);
    if (whole) this.write(buffer, depth, undefined);
    else {
      this.#count(1);
      this.#objects++;
      this.#bytes(buffer, read.offset(view), bytes);
    }
    this.#remember(view);
  }

  #error(error: Error, depth: number): void {
    const { stackOf } = this.#options.side;
    const { name, message } = error;
    this.#count(Weight.error);
    this.#remember(error);
    this.#tag(Tag.error);
    this.#string(typeof name === 'string' ? name : 'Error');
    this.#string(typeof message === 'string' ? message : '');
    this.#string(stackOf ? stackOf(error) : '');
    const names: string[] = [];
    if ('code' in error) append(names, 'code');
    if ('cause' in error) append(names, 'cause');
    if (stackOf) {
      if (hasOwn(error, 'errors')) append(names, 'errors');
      const own = dataKeys(error, false);
      for (let index = 0; index < own.length; index++)
        if (indexOf(ERROR_FIELDS, own[index]) < 0) append(names, own[index]);
    }
    // A field that cannot be copied becomes undefined, so that the error itself still arrives.
    const lenient = this.#lenient;
    this.#lenient = true;
    this.#properties(error, names, depth);
    this.#lenient = lenient;
  }

  #lend(loan: Loan): void {
    append((this.loans ??= []), loan);
    this.#count(Weight.handle);
    this.#number(loan.id);
  }

  #function(fn: Callable, depth: number, holder: object | undefined, mayHaveProperties: boolean): void {
    const { handles, exports, valueDepth, limits } = this.#options;
    if (!handles) return this.#refuse('a function', depth);
    if (this.#handle(fn, handles)) return;
    this.#tag(Tag.function);
    this.#lend(handles.lend(fn, holder));
    this.#number(handles.identityOf(fn));
    // Deep in a result they would be paid for at every call, and are seldom wanted.
    const keepsProperties = mayHaveProperties && (exports || depth === valueDepth || this.#inFunction > 0);
    if (!keepsProperties || this.#seen?.has(fn) || depth >= limits.depth) return this.#number(0);
    // Only stops a cycle through its properties. It gets no index, as a function is never sent as a reference.
    (this.#seen ??= new SafeMap()).set(fn, -1);
    const names = staticMethodsOf(fn);
    const own = dataKeys(fn, true);
    for (let index = 0; index < own.length; index++) if (own[index] !== 'then') append(names, own[index]);
    const lenient = this.#lenient;
    this.#lenient = true;
    this.#inFunction++;
    this.#properties(fn, names, depth);
    this.#inFunction--;
    this.#lenient = lenient;
  }

  #iterable(iterable: AsyncIterable<unknown>, depth: number): void {
    let iterator: AsyncIterator<unknown> | undefined;
    const step = async (method: unknown, argument: unknown): Promise<IteratorResult<unknown>> => {
      iterator ??= iterable[asyncIterator]();
      if (method !== 'next' && method !== 'return' && method !== 'throw') throw new TypeError('not a step');
      if (!iterator[method] && method === 'throw') throw argument;
      const result = iterator[method] ? await iterator[method](argument) : { done: true, value: argument };
      return { done: !!result.done, value: result.value };
    };
    this.#tag(Tag.asyncIterator);
    this.#count(1);
    this.#function(step, depth, undefined, false);
    this.#options.handles!.whenAbandoned(step, () => iterator && step('return', undefined));
    this.#remember(iterable);
  }
}

keepHiddenClass(new Encoder([], { limits: NO_LIMITS } as EncodeOptions));
keepHiddenClass(new SafeMap());

function shortUtf8Bound(text: string): number {
  for (let index = 0; index < text.length; index++) if (charCodeAt(text, index) > 127) return text.length * 3;
  return text.length;
}

function isRegular(list: unknown[], length: number): boolean {
  for (let index = 0; index < length; index++) if (!(index in list)) return false;
  // Counting values finds named properties without making a string of every index.
  return values(list).length === length;
}

function sameKeys(first: string[], second: string[]): boolean {
  if (first.length !== second.length) return false;
  for (let index = 0; index < first.length; index++) if (first[index] !== second[index]) return false;
  return true;
}

/** Own enumerable keys whose value can be read without running a getter. */
function dataKeys(object: object, withFunctions: boolean): string[] {
  const names = keys(object);
  const found: string[] = [];
  for (let index = 0; index < names.length; index++) {
    const descriptor = getOwnPropertyDescriptor(object, names[index]);
    if (!descriptor || !hasOwn(descriptor, 'value')) continue;
    if (withFunctions || typeof descriptor.value !== 'function') append(found, names[index]);
  }
  return found;
}
