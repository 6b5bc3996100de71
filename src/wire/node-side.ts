import { Buffer } from 'node:buffer';
import { types } from 'node:util';
import type { Brand } from './format.js';
import type { Side } from './side.js';

// Checks of internal slots: they hold across realms and run no code of the value's.
const BRANDS: [(value: object) => boolean, Brand][] = [
  [ArrayBuffer.isView, 'view'],
  [types.isPromise, 'promise'],
  [types.isNativeError, 'error'],
  [types.isMap, 'map'],
  [types.isSet, 'set'],
  [types.isDate, 'date'],
  [types.isRegExp, 'regexp'],
  [types.isArrayBuffer, 'arrayBuffer'],
  [types.isNumberObject, 'boxed Number'],
  [types.isStringObject, 'boxed String'],
  [types.isBooleanObject, 'boxed Boolean'],
  [types.isBigIntObject, 'boxed BigInt'],
  [types.isSymbolObject, 'a symbol'],
  [types.isWeakMap, 'a WeakMap'],
  [types.isWeakSet, 'a WeakSet'],
  [types.isSharedArrayBuffer, 'a SharedArrayBuffer'],
  [types.isGeneratorObject, 'a generator'],
  [types.isMapIterator, 'a Map iterator'],
  [types.isSetIterator, 'a Set iterator'],
];

type Slice = (this: Uint8Array, start: number, end: number) => string;
const { utf8Slice, ucs2Slice } = Buffer.prototype as Record<'utf8Slice' | 'ucs2Slice', Slice>;

export const nodeSide: Side = {
  brandOf: (value) => BRANDS.find(([matches]) => matches(value))?.[1] ?? 'object',
  utf8Length: (text) => Buffer.byteLength(text),
  readText: (bytes, start, end, wide) => (wide ? ucs2Slice : utf8Slice).call(bytes, start, end),
  isBuffer: (value) => Buffer.isBuffer(value),
  makeBuffer: (buffer, offset, length) => Buffer.from(buffer, offset, length),
  stackOf: undefined,
};
