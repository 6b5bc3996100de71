// Packs arguments for the outer Node. Wrong ones go too, so that Node describes them in its own words.
import { Buffer } from 'node:buffer';
import { Tag, type Packed, type Parcel } from '../../../../src/wire/outer-objects.js';
import { brandOf } from '../../../runtime/api.js';
import { Wrapper } from './handles.js';

/** Deeper than any option that Node reads. It bounds the copy of a large object that was passed by mistake. */
const MAX_DEPTH = 6;

type Seen = Map<object, Parcel>;

const { propertyIsEnumerable } = Object.prototype;
const typedArrayName = Object.getOwnPropertyDescriptor(
  Object.getPrototypeOf(Uint8Array.prototype),
  Symbol.toStringTag,
)!.get!;

export function pack(value: unknown, depth = 0, seen?: Seen): Packed {
  if (typeof value === 'function') return [Tag.function, value, String(value.name)];
  if (typeof value !== 'object' || value === null) return value;
  const handle = Wrapper.handleOf(value);
  if (handle) return [Tag.instance, value, handle];
  if (ArrayBuffer.isView(value)) return packView(value);
  const known = seen?.get(value);
  if (known) return known;
  const brand = brandOf(value);
  if (brand === 'arrayBuffer') return [Tag.bytes, value, 'ArrayBuffer', bytesIn(value as ArrayBuffer)];
  if (brand === 'a SharedArrayBuffer') return [Tag.bytes, value, 'SharedArrayBuffer', bytesIn(value as ArrayBuffer)];
  if (brand === 'date') return [Tag.date, value, (value as Date).getTime()];
  if (brand.startsWith('boxed')) return [Tag.boxed, value, value.valueOf()];

  const listTag = Array.isArray(value) ? Tag.array : brand === 'set' || brand === 'map' ? Tag[brand] : undefined;
  const parcel: Parcel = listTag ? [listTag, value] : [Tag.object, value, classNameOf(value)];
  if (depth === MAX_DEPTH) return parcel;
  (seen ??= new Map()).set(value, parcel);
  if (listTag) for (const item of value as unknown[]) parcel.push(pack(item, depth + 1, seen));
  else
    for (const key of keysOf(value))
      parcel.push(key, propertyIsEnumerable.call(value, key), packProperty(value, key, depth + 1, seen));
  return parcel;
}

/** A detached buffer has no bytes, and no view of it can be made. */
function bytesIn(buffer: ArrayBufferLike, offset = 0, length = buffer.byteLength): Uint8Array {
  return length === 0 ? new Uint8Array(0) : new Uint8Array(buffer, offset, length);
}

function packView(view: ArrayBufferView): Parcel {
  const type = (typedArrayName.call(view) as string | undefined) ?? 'DataView';
  if (type === 'Uint8Array') return [Tag.bytes, view, view instanceof Buffer ? 'Buffer' : type, view];
  return [Tag.bytes, view, type, bytesIn(view.buffer, view.byteOffset, view.byteLength)];
}

function classNameOf(value: object): string | null {
  return Object.getPrototypeOf(value) === null ? null : String(value.constructor?.name ?? 'Object');
}

/** Node reads an option wherever in the prototype chain it is. A chain's root, in any realm, holds no options. */
function keysOf(value: object): Set<string> {
  const keys = new Set(Object.getOwnPropertyNames(value));
  for (
    let holder = value;
    (holder = Object.getPrototypeOf(holder) as object) && !Object.hasOwn(holder, 'isPrototypeOf');
  )
    for (const key of Object.getOwnPropertyNames(holder)) if (key !== 'constructor') keys.add(key);
  return keys;
}

/** What a getter throws matters only if Node reads that property. */
function packProperty(value: object, key: string, depth: number, seen: Seen): Packed {
  try {
    return pack(Reflect.get(value, key), depth, seen);
  } catch (error) {
    return [Tag.unreadable, error];
  }
}
