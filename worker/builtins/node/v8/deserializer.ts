import { Buffer } from 'node:buffer';
import { codedError, isOfType } from '../../../runtime/api.js';
import { makeView, setHidden, setOwn } from '../../cloning.js';
import { ERROR_TYPES, ErrorTag, NODE_VIEW_TYPES, REGEXP_FLAGS, Tag, VERSION, VIEW_TYPES } from './format.js';

/** The first that Node wrote. */
const OLDEST_VERSION = 13;

const nameOf = (table: Record<string, number>, code: number): string | undefined =>
  Object.keys(table).find((name) => table[name] === code);

function expect(holds: unknown, message = 'Unable to deserialize cloned data.'): asserts holds {
  if (!holds) throw new Error(message);
}

export class Deserializer {
  _readHostObject?(): object;
  readonly buffer: ArrayBufferView;
  readonly #bytes: Buffer;
  #at = 0;
  #version = 0;
  readonly #objects: (object | undefined)[] = [];
  readonly #transferred = new Map<number, ArrayBufferLike>();
  /** The same buffers. One may be of another context, where `instanceof` fails. */
  readonly #given = new Set<unknown>();

  constructor(buffer: ArrayBufferView) {
    if (!ArrayBuffer.isView(buffer))
      throw codedError('ERR_INVALID_ARG_TYPE', 'buffer must be a TypedArray or a DataView', TypeError);
    this.buffer = buffer;
    this.#bytes = Buffer.from(buffer.buffer, buffer.byteOffset, buffer.byteLength);
  }

  readHeader(): boolean {
    if (this.#bytes[this.#at] === Tag.version && ++this.#at < this.#bytes.length) this.#version = this.#varint();
    const isKnown = this.#version >= OLDEST_VERSION && this.#version <= VERSION;
    expect(isKnown, 'Unable to deserialize cloned data due to invalid or unsupported version.');
    return true;
  }

  getWireFormatVersion(): number {
    return this.#version;
  }

  readValue(): unknown {
    return this.#value();
  }

  transferArrayBuffer(id: number, buffer: ArrayBufferLike): void {
    if (!isOfType('isAnyArrayBuffer', buffer))
      throw codedError('ERR_INVALID_ARG_TYPE', 'arrayBuffer must be an ArrayBuffer or SharedArrayBuffer', TypeError);
    this.#transferred.set(id >>> 0, buffer);
    this.#given.add(buffer);
  }

  readUint32(): number {
    return this.#varint('ReadUint32() failed') >>> 0;
  }

  readUint64(): [high: number, low: number] {
    let value = 0n;
    for (let shift = 0n, byte = 128; byte > 127; shift += 7n) {
      byte = this.#bytes[this.#skip(1, 'ReadUint64() failed')];
      if (shift < 64n) value |= BigInt(byte & 127) << shift;
    }
    return [Number(BigInt.asUintN(32, value >> 32n)), Number(BigInt.asUintN(32, value))];
  }

  readDouble(): number {
    return this.#bytes.readDoubleLE(this.#skip(8, 'ReadDouble() failed'));
  }

  readRawBytes(length: number): Buffer {
    return this.#bytes.subarray(this._readRawBytes(length), this.#at);
  }

  /** Gives their offset. */
  _readRawBytes(length: number): number {
    return this.#skip(Math.trunc(length), 'ReadRawBytes() failed');
  }

  #skip(count: number, message?: string): number {
    expect(count >= 0 && this.#at + count <= this.#bytes.length, message);
    return (this.#at += count) - count;
  }

  #varint(message?: string): number {
    let value = 0;
    for (let scale = 1, byte = 128; byte > 127; scale *= 128) {
      byte = this.#bytes[this.#skip(1, message)];
      if (scale < 2 ** 53) value += (byte & 127) * scale;
    }
    return value;
  }

  #double(): number {
    return this.#bytes.readDoubleLE(this.#skip(8));
  }

  #copy(count: number): Buffer<ArrayBuffer> {
    return Buffer.from(new Uint8Array(this.#bytes.subarray(this.#skip(count), this.#at)).buffer);
  }

  /** Consumes the next tag if it is this one. */
  #takes(tag: number): boolean {
    let at = this.#at;
    while (this.#bytes[at] === Tag.padding) at++;
    if (this.#bytes[at] === tag) this.#at = at + 1;
    return this.#bytes[at] === tag;
  }

  #remember<T extends object>(object: T): T {
    this.#objects.push(object);
    return object;
  }

  #value(): unknown {
    const value = this.#item() as ArrayBufferLike;
    const isBuffer = value instanceof ArrayBuffer || (this.#given.size > 0 && this.#given.has(value));
    if (!isBuffer || !this.#takes(Tag.view)) return value;
    const [name, offset, bytes] = [nameOf(VIEW_TYPES, this.#varint()), this.#varint(), this.#varint()];
    const tracksLength = this.#version > 13 && this.#varint() % 2 === 1;
    expect(name && name in globalThis && offset + bytes <= value.byteLength);
    if (!tracksLength) return this.#remember(makeView(name, value, offset, bytes));
    return this.#remember(Reflect.construct(Reflect.get(globalThis, name) as typeof DataView, [value, offset]));
  }

  #item(): unknown {
    let tag: number;
    while ((tag = this.#bytes[this.#skip(1)]) === Tag.padding || tag === Tag.objectCount) if (tag) this.#varint();
    switch (tag) {
      case Tag.undefined:
        return undefined;
      case Tag.null:
        return null;
      case Tag.true:
      case Tag.false:
        return tag === Tag.true;
      case Tag.int32: {
        const zigzag = this.#varint();
        return (zigzag >>> 1) ^ -(zigzag & 1);
      }
      case Tag.uint32:
        return this.#varint() >>> 0;
      case Tag.double:
        return this.#double();
      case Tag.bigint:
        return this.#bigint();
      case Tag.utf8:
      case Tag.latin1:
      case Tag.utf16: {
        const encoding = tag === Tag.utf8 ? 'utf8' : tag === Tag.latin1 ? 'latin1' : 'utf16le';
        return this.#bytes.toString(encoding, this.#skip(this.#varint()), this.#at);
      }
      case Tag.reference: {
        const object = this.#objects[this.#varint()];
        expect(object);
        return object;
      }
      case Tag.object:
        return this.#properties(this.#remember({}), Tag.objectEnd);
      case Tag.dense:
      case Tag.sparse:
        return this.#array(tag === Tag.dense);
      case Tag.map:
      case Tag.set:
        return this.#collection(this.#remember(tag === Tag.map ? new Map() : new Set()));
      case Tag.error:
        return this.#error();
      default:
        return this.#withNextId(() => this.#leaf(tag));
    }
  }

  /** An object is numbered before whatever is read for it. */
  #withNextId(read: () => object): object {
    const id = this.#objects.push(undefined) - 1;
    return (this.#objects[id] = read());
  }

  #leaf(tag: number): object {
    switch (tag) {
      case Tag.date:
        return new Date(this.#double());
      case Tag.boxedTrue:
      case Tag.boxedFalse:
        return Object(tag === Tag.boxedTrue) as object;
      case Tag.boxedNumber:
        return Object(this.#double()) as object;
      case Tag.boxedBigint:
        return Object(this.#bigint()) as object;
      case Tag.boxedString:
        return Object(this.#string()) as object;
      case Tag.regexp: {
        const [source, bits] = [this.#string(), this.#varint()];
        return new RegExp(source, [...REGEXP_FLAGS].filter((_flag, bit) => bits & (1 << bit)).join(''));
      }
      case Tag.buffer:
        return this.#copy(this.#varint()).buffer;
      case Tag.resizable: {
        const [length, maxByteLength] = [this.#varint(), this.#varint()];
        const bytes = this.#copy(length);
        const buffer = new ArrayBuffer(length, { maxByteLength });
        new Uint8Array(buffer).set(bytes);
        return buffer;
      }
      case Tag.transferred:
      case Tag.shared: {
        const buffer = this.#transferred.get(this.#varint());
        expect(buffer);
        return buffer;
      }
      default: {
        expect(tag === Tag.host && this._readHostObject);
        const object = this._readHostObject();
        if (Object(object) !== object) throw new TypeError('readHostObject must return an object');
        return object;
      }
    }
  }

  #string(): string {
    const text = this.#value();
    expect(typeof text === 'string');
    return text;
  }

  #bigint(): bigint {
    const field = this.#varint();
    const size = BigInt(
      `0x0${this.#copy(field >>> 1)
        .reverse()
        .toString('hex')}`,
    );
    return field & 1 ? -size : size;
  }

  #properties(object: object, end: number): object {
    let count = 0;
    for (; !this.#takes(end); count++) {
      const key = this.#value();
      expect(typeof key === 'string' || typeof key === 'number');
      setOwn(object, key, this.#value());
    }
    expect(this.#varint() === count);
    return object;
  }

  #array(isDense: boolean): unknown[] {
    const length = this.#varint();
    expect(length <= (isDense ? this.#bytes.length - this.#at : 2 ** 32 - 1));
    const list = this.#remember<unknown[]>([]);
    for (let index = 0; isDense && index < length; index++) if (!this.#takes(Tag.hole)) list[index] = this.#value();
    list.length = length;
    this.#properties(list, isDense ? Tag.denseEnd : Tag.sparseEnd);
    expect(this.#varint() === length);
    return list;
  }

  #collection(collection: Map<unknown, unknown> | Set<unknown>): object {
    const isMap = collection instanceof Map;
    let count = 0;
    for (; !this.#takes(isMap ? Tag.mapEnd : Tag.setEnd); count += isMap ? 2 : 1) {
      if (isMap) collection.set(this.#value(), this.#value());
      else collection.add(this.#value());
    }
    expect(this.#varint() === count);
    return collection;
  }

  #error(): Error {
    const type = nameOf(ERROR_TYPES, this.#bytes[this.#at]);
    if (type) this.#at++;
    const error = this.#remember(new (Reflect.get(globalThis, type ?? 'Error') as ErrorConstructor)());
    setHidden(error, 'stack', undefined);
    for (let tag; (tag = this.#varint()) !== ErrorTag.end;) {
      const field = nameOf(ErrorTag, tag);
      expect(field);
      setHidden(error, field, field === 'cause' ? this.#value() : this.#string());
    }
    return error;
  }
}

export class DefaultDeserializer extends Deserializer {
  override _readHostObject(): object {
    const name = NODE_VIEW_TYPES[this.readUint32()];
    expect(name === 'Buffer' || name in globalThis);
    const bytes = this.readRawBytes(this.readUint32());
    if (name === 'Buffer') return bytes;
    // As in Node, the view shares the input's memory if that is aligned.
    const { BYTES_PER_ELEMENT = 1 } = Reflect.get(globalThis, name) as { BYTES_PER_ELEMENT?: number };
    const { buffer, byteOffset } = bytes.byteOffset % BYTES_PER_ELEMENT === 0 ? bytes : new Uint8Array(bytes);
    return makeView(name, buffer, byteOffset, bytes.length);
  }
}
