import type { FaultCode } from './messages.js';

/**
 * A string, boolean or number is its own token. Anything else is `null`, then a tag, then the operands given here.
 * "Properties" are a count and that many key and value pairs.
 */
export const Tag = {
  null: 0,
  undefined: 1,
  negativeZero: 2,
  /** Hexadecimal digits, as a string value. */
  bigint: 3,
  /** Bytes of UTF-8 in the blob. */
  text: 4,
  /** Bytes of UTF-16 in the blob. */
  wideText: 5,
  /** The index of an object met before. */
  reference: 6,
  /** Length, items. */
  array: 7,
  /** Length, properties: an array with holes or named properties. */
  irregularArray: 8,
  /** Count, keys, values. Defines the next shape. */
  object: 9,
  map: 10,
  set: 11,
  date: 12,
  regexp: 13,
  boxed: 14,
  /** Bytes in the blob. */
  arrayBuffer: 15,
  /** Index in VIEW_TYPES, offset, length, buffer. */
  view: 16,
  /** Name, message, stack, properties. */
  error: 17,
  /** Handle, identity, properties. */
  function: 18,
  /** The handle of a function or an object that the receiver lent earlier, sent back to it. */
  own: 19,
  promise: 20,
  /** A function that takes the name of an iterator's method and its argument. */
  asyncIterator: 21,
  /**
   * From the guest: handle, the count and names of methods, and then the copy. If the host made it with `new`, the handle
   * is followed by `true`, and the count and names of getters.
   */
  instance: 22,
  /** From the host: handle, identity, whether it is a function, count, and that many names with their `Member` bits. */
  lent: 23,
  /** Index in STANDARD_TYPES, count, parts. Only the last part may hold other values. */
  standard: 24,
  /** This tag and all above it: an object with the keys of an earlier one. Values follow. */
  firstShape: 25,
} as const;

export const VIEW_TYPES = [
  'Buffer',
  'DataView',
  'Uint8Array',
  'Uint8ClampedArray',
  'Int8Array',
  'Uint16Array',
  'Int16Array',
  'Uint32Array',
  'Int32Array',
  'Float32Array',
  'Float64Array',
  'BigInt64Array',
  'BigUint64Array',
  'Float16Array',
];

/** Longer strings go in the blob. */
export const MAX_INLINE_STRING = 1024;

/** A standard value is built in one step, so it may not have more entries than this, such as headers. */
export const MAX_PARTS = 20_000;

/** What a value counts for against the item limit, in step with what it costs to rebuild. */
export const Weight = {
  date: 1,
  collection: 2,
  /** The first object with a list of keys. */
  shape: 2,
  /** An object with a key that is an array index. */
  indexed: 2,
  irregularArray: 2,
  buffer: 8,
  error: 32,
  handle: 16,
  method: 4,
  url: 8,
  /** Any other standard value, such as a stream or a Response. */
  standard: 128,
  part: 4,
} as const;

export type Brand =
  | 'object'
  | 'view'
  | 'arrayBuffer'
  | 'map'
  | 'set'
  | 'date'
  | 'regexp'
  | 'error'
  | 'promise'
  | `boxed ${'Number' | 'String' | 'Boolean' | 'BigInt'}`
  | `a ${string}`;

/** A value cannot be sent. The sender is at fault, and lives. */
export class Unsendable {
  readonly code: FaultCode;
  readonly message: string;

  constructor(code: FaultCode, message: string) {
    this.code = code;
    this.message = message;
  }
}

/** The other side sent what no honest one does. */
export class Malformed extends Error {}
