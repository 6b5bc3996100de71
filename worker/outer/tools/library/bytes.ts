import { bytes, text, type Table } from './table.js';

type Methods = Record<string, (...args: unknown[]) => unknown>;

const CODING = /^(ascii|base64|base64url|latin1|hex|ucs2|utf8)$/;
const primitive = (value: unknown): unknown => (Object(value) === value ? NaN : value);

export const BYTES: Table = {
  // Buffers have these methods in public, though undocumented.
  slice: (_tools, from: Buffer, coding: string, start: unknown, end: unknown) =>
    CODING.test(text(coding)) &&
    (bytes(from) as unknown as Methods)[`${coding}Slice`](primitive(start), primitive(end)),
  write: (_tools, into: Buffer, coding: string, string: string, offset: unknown, length: unknown) =>
    CODING.test(text(coding)) &&
    (bytes(into) as unknown as Methods)[`${coding}Write`](text(string), primitive(offset), primitive(length)),
  utf8Length: (_tools, string: string) => Buffer.byteLength(text(string)),
  compare: (_tools, one: Buffer, other: Buffer) => Buffer.compare(one, other),
  fill: (_tools, into: Buffer, value: string, start: number, end: number, encoding: BufferEncoding) =>
    void bytes(into).fill(value, start, end, encoding),
  search: (_tools, within: Buffer, value: string, offset: number, encoding: BufferEncoding, forward: boolean) =>
    bytes(within)[forward ? 'indexOf' : 'lastIndexOf'](value, offset, encoding),
  swap: (_tools, all: Buffer, bits: number) =>
    void bytes(all)[bits === 16 ? 'swap16' : bits === 32 ? 'swap32' : 'swap64'](),
  isUtf8: ({ builtin }, all: Buffer) => builtin('buffer').isUtf8(all),
  isAscii: ({ builtin }, all: Buffer) => builtin('buffer').isAscii(all),
  transcode: ({ builtin }, all: Buffer, from: 'utf8', to: 'utf8') => builtin('buffer').transcode(all, from, to),
  atob: ({ binding }, string: string) => binding('buffer').atob(text(string)),
  btoa: ({ binding }, string: string) => binding('buffer').btoa(text(string)),
};
