// Packs what Node gave, into primitives and objects of the guest's realm.
import { Buffer } from 'node:buffer';
import { types } from 'node:util';
import { Tag, type Packed } from '../../../../src/wire/outer-objects.js';
import { isPrimitive, viewOf } from '../../bytes.js';
import type { Transfer } from '../../guest-context.js';
import { Unreadable } from './arguments.js';
import type { Catalog } from './catalog.js';
import type { Callable } from './table.js';
import { unsupported } from './unsupported.js';

/** The guest's constructors, taken before any guest ran. */
export interface Realm {
  Array: ArrayConstructor;
  Object: ObjectConstructor;
  Bytes: Uint8ArrayConstructor;
  transfer: Transfer | undefined;
}

type Originals = Map<unknown, unknown>;

export class Results {
  readonly instances = new WeakMap<object, object>();
  readonly #kept = new WeakMap<object, Packed>();
  readonly #moved = new WeakMap<Uint8Array, Uint8Array>();
  readonly #realm: Realm;
  readonly #catalog: Catalog;

  constructor(realm: Realm, catalog: Catalog) {
    this.#realm = realm;
    this.#catalog = catalog;
  }

  /** An array of the guest's realm. No part may be an outer object. */
  parcel(parts: Packed[]): Packed[] {
    const parcel = new this.#realm.Array<Packed>(parts.length);
    for (let index = 0; index < parts.length; index++) parcel[index] = parts[index];
    return parcel;
  }

  newHandle(): object {
    return new this.#realm.Object();
  }

  /** Bytes that share their memory with others are left as they are, to be copied. */
  move(bytes: Buffer): Buffer {
    const { Bytes, transfer } = this.#realm;
    if (!transfer || bytes.length !== bytes.buffer.byteLength) return bytes;
    const moved = new Bytes(Reflect.apply(transfer, bytes.buffer, []) as ArrayBuffer);
    const view = viewOf(moved);
    this.#moved.set(view, moved);
    return view;
  }

  thrown(error: unknown, originals: Originals): Packed {
    // Reading a parcel can run a guest's code, if it has tampered with its arrays. What that throws is the guest's own.
    const isOuter = Object.prototype.isPrototypeOf.call(Object.prototype, error as object);
    if (!isOuter) throw error;
    return this.parcel([Tag.thrown, this.pack(error, originals)]);
  }

  /** For the value of a getter: the same outer object gives the same value in the guest. */
  kept(value: unknown, originals: Originals): Packed {
    if (isPrimitive(value)) return value;
    if (!this.#kept.has(value as object))
      this.#kept.set(value as object, this.parcel([Tag.kept, this.pack(value, originals)]));
    return this.#kept.get(value as object);
  }

  pack(value: unknown, originals: Originals): Packed {
    if (isPrimitive(value)) return value;
    if (originals.has(value)) return this.parcel([Tag.original, originals.get(value)]);
    return this.parcel(this.#partsOf(value as object, originals));
  }

  #partsOf(value: object, originals: Originals): Packed[] {
    if (value instanceof Uint8Array)
      return [Tag.bytes, Buffer.isBuffer(value) ? 'Buffer' : 'Uint8Array', this.#moved.get(value) ?? this.#copy(value)];
    if (value instanceof Unreadable) return [Tag.original, Unreadable.thrownBy(value)];
    if (typeof value === 'function') return this.#functionParts(value as Callable);
    const prototype = Object.getPrototypeOf(value) as object | null;
    const withFields = (parts: Packed[], keys: Iterable<string>): Packed[] => {
      for (const key of keys) if (key in value) parts.push(key, this.pack(Reflect.get(value, key), originals));
      return parts;
    };
    const type = this.#catalog.classOf(prototype);
    if (type) {
      const handle = this.newHandle();
      this.instances.set(handle, value);
      return withFields([Tag.instance, type.id, handle], type.table.fields ?? []);
    }
    if (Array.isArray(value)) return [Tag.array, ...value.map((item) => this.pack(item, originals))];
    if (types.isMap(value)) return [Tag.map, ...[...value].map((entry) => this.pack(entry, originals))];
    if (types.isArrayBuffer(value)) return [Tag.bytes, 'ArrayBuffer', this.#copy(new Uint8Array(value))];
    if (types.isDate(value)) return [Tag.date, value.getTime()];
    if (value instanceof Error) {
      const className = value instanceof DOMException ? 'DOMException' : value.name;
      const showsCode = String(value).startsWith(`${value.name} [`);
      const keys = new Set([...Object.keys(value), 'cause']);
      return withFields([Tag.error, `${className}`, `${value.name}`, `${value.message}`, showsCode], keys);
    }
    // A copy would lack its methods.
    if (prototype !== null && prototype !== Object.prototype)
      throw unsupported(`Node's class ${prototype.constructor?.name}`, 'the host can offer this work as an alias');
    return withFields([Tag.object, prototype && 'Object'], Object.keys(value));
  }

  #functionParts(value: Callable): Packed[] {
    const member = this.#catalog.exportedFunction(value);
    if (member) return [Tag.function, JSON.stringify(member)];
    const classId = this.#catalog.exportedClass(value);
    if (classId === undefined) throw new TypeError('this function is not offered');
    return [Tag.class, classId];
  }

  #copy(bytes: Uint8Array): Uint8Array {
    const copy = new this.#realm.Bytes(bytes.length);
    Uint8Array.prototype.set.call(copy, bytes);
    return copy;
  }
}
