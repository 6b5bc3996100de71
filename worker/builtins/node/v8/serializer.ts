import { Buffer } from 'node:buffer';
import { codedError } from '../../../runtime/api.js';
import { cannotClone, isDetached, itemsOf, kindOf, partsOfError, UNBOX, viewName } from '../../cloning.js';
import { ERROR_TYPES, ErrorTag, NODE_VIEW_TYPES, REGEXP_FLAGS, Tag, VERSION, VIEW_TYPES } from './format.js';

const INDEX = /^(0|[1-9]\d{0,9})$/;
const isIndex = (key: string): boolean => INDEX.test(key) && Number(key) < 2 ** 32 - 1;

/** A method by which a subclass of ours has `_writeHostObject` called for an object, as V8's embedders can. */
export const IS_HOST_OBJECT = Symbol('isHostObject');

export class Serializer {
  declare _getDataCloneError: (message: string) => Error;
  _writeHostObject?(object: object): void;
  [IS_HOST_OBJECT]?(object: object, kind: ReturnType<typeof kindOf>): boolean;
  _getSharedArrayBufferId?(buffer: object): number;
  #bytes = Buffer.alloc(64);
  #size = 0;
  #viewsAreHostObjects = false;
  readonly #ids = new Map<object, number>();
  readonly #transferred = new Map<object, number>();

  writeHeader(): void {
    this.#byte(Tag.version);
    this.#varint(VERSION);
  }

  writeValue(value: unknown): boolean {
    this.#value(value);
    return true;
  }

  releaseBuffer(): Buffer {
    const written = Buffer.from(this.#bytes.buffer.slice(0, this.#size));
    this.#size = 0;
    return written;
  }

  transferArrayBuffer(id: number, buffer: ArrayBuffer): void {
    if (Object(buffer) !== buffer || kindOf(buffer) !== 'arrayBuffer')
      throw codedError('ERR_INVALID_ARG_TYPE', 'arrayBuffer must be an ArrayBuffer', TypeError);
    this.#transferred.set(buffer, id >>> 0);
  }

  writeUint32(value: number): void {
    this.#varint(value >>> 0);
  }

  writeUint64(high: number, low: number): void {
    let rest = (BigInt(high >>> 0) << 32n) | BigInt(low >>> 0);
    for (; rest > 127n; rest >>= 7n) this.#byte(Number(rest & 127n) | 128);
    this.#byte(Number(rest));
  }

  writeDouble(value: number): void {
    const at = this.#reserve(8);
    this.#bytes.writeDoubleLE(+value, at);
  }

  writeRawBytes(source: ArrayBufferView): void {
    if (!ArrayBuffer.isView(source))
      throw codedError('ERR_INVALID_ARG_TYPE', 'source must be a TypedArray or a DataView', TypeError);
    const at = this.#reserve(source.byteLength);
    this.#bytes.set(new Uint8Array(source.buffer, source.byteOffset, source.byteLength), at);
  }

  _setTreatArrayBufferViewsAsHostObjects(flag: boolean): void {
    this.#viewsAreHostObjects = !!flag;
  }

  /** Gives where the room starts. It may replace `#bytes`. */
  #reserve(count: number): number {
    const start = this.#size;
    if (start + count > this.#bytes.length) {
      const larger = Buffer.alloc(start + Math.max(start, count));
      larger.set(this.#bytes.subarray(0, start));
      this.#bytes = larger;
    }
    this.#size += count;
    return start;
  }

  #byte(byte: number): void {
    const at = this.#reserve(1);
    this.#bytes[at] = byte;
  }

  #varint(value: number): void {
    for (; value > 127; value = Math.floor(value / 128)) this.#byte((value % 128) | 128);
    this.#byte(value);
  }

  #tagged(tag: number, ...counts: number[]): void {
    this.#byte(tag);
    for (const count of counts) this.#varint(count);
  }

  #refuse(message: string): never {
    throw this._getDataCloneError(message);
  }

  #value(value: unknown): void {
    if (value === null) return this.#byte(Tag.null);
    switch (typeof value) {
      case 'undefined':
        return this.#byte(Tag.undefined);
      case 'boolean':
        return this.#byte(value ? Tag.true : Tag.false);
      case 'number':
        if (Object.is(value, value | 0)) return this.#tagged(Tag.int32, ((value << 1) ^ (value >> 31)) >>> 0);
        return this.#double(Tag.double, value);
      case 'bigint':
        return this.#bigint(Tag.bigint, value);
      case 'string':
        return this.#string(value);
      case 'symbol':
        return this.#refuse(cannotClone(value));
      default:
        return this.#object(value as object);
    }
  }

  #double(tag: number, value: number): void {
    this.#byte(tag);
    Serializer.prototype.writeDouble.call(this, value);
  }

  #bigint(tag: number, value: bigint): void {
    const hex = value === 0n ? '' : (value < 0n ? -value : value).toString(16);
    const digits = Buffer.from(hex.padStart(Math.ceil(hex.length / 16) * 16, '0'), 'hex').reverse();
    this.#tagged(tag, digits.length * 2 + (value < 0n ? 1 : 0));
    this.writeRawBytes(digits);
  }

  #string(text: string): void {
    const isWide = /[\u0100-\uffff]/.test(text);
    const bytes = text.length * (isWide ? 2 : 1);
    // Wide characters start at an even offset.
    if (isWide && (this.#size + 1 + Math.ceil(bytes.toString(2).length / 7)) % 2 === 1) this.#byte(Tag.padding);
    this.#tagged(isWide ? Tag.utf16 : Tag.latin1, bytes);
    const at = this.#reserve(bytes);
    this.#bytes.write(text, at, bytes, isWide ? 'utf16le' : 'latin1');
  }

  #object(value: object): void {
    const id = this.#ids.get(value);
    if (id !== undefined) return this.#tagged(Tag.reference, id);
    const kind = kindOf(value);
    if (kind === 'view' && !this.#viewsAreHostObjects) this.#object((value as ArrayBufferView).buffer);
    this.#ids.set(value, this.#ids.size);
    if (this[IS_HOST_OBJECT]?.(value, kind)) return (this.#byte(Tag.host), this._writeHostObject!(value));
    switch (kind) {
      case 'object':
        this.#byte(Tag.object);
        return this.#tagged(Tag.objectEnd, this.#properties(value, Object.keys(value)));
      case 'array':
        return this.#array(value as unknown[]);
      case 'map':
      case 'set': {
        const items = itemsOf(value, kind);
        this.#byte(Tag[kind]);
        for (const item of items) this.#value(item);
        return this.#tagged(Tag[`${kind}End`], items.length);
      }
      case 'date':
        return this.#double(Tag.date, Date.prototype.getTime.call(value));
      case 'regexp': {
        const { source, flags } = new RegExp(value as RegExp);
        this.#byte(Tag.regexp);
        this.#string(source);
        return this.#varint([...flags].reduce((bits, flag) => bits | (1 << REGEXP_FLAGS.indexOf(flag)), 0));
      }
      case 'boxed Boolean':
        return this.#byte(UNBOX[kind](value) ? Tag.boxedTrue : Tag.boxedFalse);
      case 'boxed Number':
        return this.#double(Tag.boxedNumber, UNBOX[kind](value));
      case 'boxed BigInt':
        return this.#bigint(Tag.boxedBigint, UNBOX[kind](value));
      case 'boxed String':
        this.#byte(Tag.boxedString);
        return this.#string(UNBOX[kind](value));
      case 'error':
        return this.#error(value as Error);
      case 'arrayBuffer':
        return this.#buffer(value as ArrayBuffer);
      case 'view':
        return this.#view(value as ArrayBufferView);
      default:
        if (kind !== 'a SharedArrayBuffer' || !this._getSharedArrayBufferId) return this.#refuse(cannotClone(value));
        return this.#tagged(Tag.shared, this._getSharedArrayBufferId(value) >>> 0);
    }
  }

  /** Gives how many were written: a getter may have deleted some. */
  #properties(object: object, keys: string[]): number {
    let count = 0;
    for (const key of keys) {
      if (!Object.hasOwn(object, key)) continue;
      const value: unknown = Reflect.get(object, key);
      this.#value(isIndex(key) ? Number(key) : key);
      this.#value(value);
      count++;
    }
    return count;
  }

  #array(list: unknown[]): void {
    const { length } = list;
    const keys = Object.keys(list);
    const isDense = length === 0 || keys[length - 1] === String(length - 1);
    this.#tagged(isDense ? Tag.dense : Tag.sparse, length);
    for (let index = 0; isDense && index < length; index++) {
      if (index in list) this.#value(list[index]);
      else this.#byte(Tag.hole);
    }
    const count = this.#properties(list, isDense ? keys.slice(length) : keys);
    this.#tagged(isDense ? Tag.denseEnd : Tag.sparseEnd, count, length);
  }

  #error(error: Error): void {
    const { type, message, stack, cause } = partsOfError(error);
    const field = (tag: number, value: unknown): void => (this.#byte(tag), this.#value(value));
    this.#byte(Tag.error);
    if (type !== 'Error') this.#byte(ERROR_TYPES[type as keyof typeof ERROR_TYPES]);
    if (message !== undefined) field(ErrorTag.message, message);
    if (stack !== undefined) field(ErrorTag.stack, stack);
    if (cause) field(ErrorTag.cause, cause.value);
    this.#byte(ErrorTag.end);
  }

  #buffer(buffer: ArrayBuffer): void {
    if (this.#transferred.has(buffer)) return this.#tagged(Tag.transferred, this.#transferred.get(buffer)!);
    if (isDetached(buffer)) this.#refuse('An ArrayBuffer is detached and could not be cloned.');
    if (buffer.resizable) this.#tagged(Tag.resizable, buffer.byteLength, buffer.maxByteLength);
    else this.#tagged(Tag.buffer, buffer.byteLength);
    this.writeRawBytes(new Uint8Array(buffer));
  }

  #view(view: ArrayBufferView): void {
    if (!this.#viewsAreHostObjects) {
      const type = VIEW_TYPES[viewName(view) as keyof typeof VIEW_TYPES];
      return this.#tagged(
        Tag.view,
        type,
        view.byteOffset,
        view.byteLength,
        (view.buffer as ArrayBuffer).resizable ? 2 : 0,
      );
    }
    if (!this._writeHostObject) this.#refuse(cannotClone(view));
    this.#byte(Tag.host);
    this._writeHostObject(view);
  }
}
Serializer.prototype._getDataCloneError = Error;

export class DefaultSerializer extends Serializer {
  constructor() {
    super();
    this._setTreatArrayBufferViewsAsHostObjects(true);
  }

  override _writeHostObject(view: ArrayBufferView): void {
    this.writeUint32(NODE_VIEW_TYPES.indexOf(view.constructor === Buffer ? 'Buffer' : viewName(view)));
    this.writeUint32(view.byteLength);
    this.writeRawBytes(view);
  }
}
