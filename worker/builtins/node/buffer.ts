import library from 'buffer/';
import { defineLazy, loadBuiltin, native } from '../../runtime/api.js';

const Buffer = library.Buffer as unknown as BufferConstructor;
const prototype = Buffer.prototype as Record<string, unknown>;
const { from, byteLength, isEncoding } = Buffer;
const encodingOf = (encoding: unknown): string => (typeof encoding === 'string' && encoding !== '' ? encoding : 'utf8');

// The library's own text conversions are slow, and lack base64url.
Object.assign(Buffer, {
  from: (value: unknown, ...rest: unknown[]): unknown =>
    typeof value === 'string'
      ? Object.setPrototypeOf(native('encode', value, encodingOf(rest[0])), prototype)
      : Reflect.apply(from, Buffer, [value, ...rest]),
  byteLength: (value: string, encoding?: string) =>
    typeof value === 'string' ? native('byteLength', value, encodingOf(encoding)) : byteLength(value),
  isEncoding: (name: string) => typeof name === 'string' && (isEncoding(name) || name.toLowerCase() === 'base64url'),
});
prototype.toString = prototype.toLocaleString = function toString(
  this: Buffer,
  encoding?: string,
  start?: number,
  end?: number,
) {
  return native('decode', this, encodingOf(encoding), start, end) as string;
};
prototype.write = function write(this: Buffer, text: string, ...rest: unknown[]) {
  const [offset = 0, length = Infinity] = rest.filter((value) => typeof value !== 'string') as (number | undefined)[];
  if (!(offset >= 0 && offset <= this.length)) throw new RangeError('The value of "offset" is out of range');
  const window = new Uint8Array(this.buffer, this.byteOffset + offset, Math.min(length, this.length - offset));
  return native('write', window, text, encodingOf(rest.find((value) => typeof value === 'string')));
};
// Undocumented, but fast parsers call them.
for (const encoding of ['utf8', 'latin1', 'ascii', 'hex', 'base64', 'ucs2'] as const) {
  prototype[`${encoding}Slice`] = function (this: Buffer, start?: number, end?: number) {
    return this.toString(encoding, start, end);
  };
  prototype[`${encoding}Write`] = function (this: Buffer, text: string, offset: number, length: number) {
    return this.write(text, offset, length, encoding);
  };
}

const MAX_STRING_LENGTH = 2 ** 29 - 24;
const buffer = {
  ...library,
  kStringMaxLength: MAX_STRING_LENGTH,
  constants: { MAX_LENGTH: 2 ** 31 - 1, MAX_STRING_LENGTH },
  isUtf8: (bytes: ArrayBuffer | Uint8Array) =>
    native('isUtf8', bytes instanceof ArrayBuffer ? new Uint8Array(bytes) : bytes),
  isAscii: (bytes: ArrayBuffer | Uint8Array) => new Uint8Array(bytes as ArrayBuffer).every((byte) => byte < 128),
};
for (const [name, bundle] of Object.entries({
  atob: 'web/text',
  btoa: 'web/text',
  Blob: 'web/blob',
  File: 'web/blob',
})) {
  defineLazy(buffer, name, () => loadBuiltin<Record<string, unknown>>(bundle)[name], true);
}
export default buffer;
