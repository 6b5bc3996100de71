import { callLibrary, codedError, native } from '../../../runtime/api.js';
import { asBytes, fromJson, SafeMap, type Exports, type Makers } from './library.js';

type View = ArrayBufferView;

/** Up to here a loop in this realm beats a call to the outer one. */
const SHORT = 64;
const { min } = Math;

function bytesOf(view: View): Uint8Array {
  if (!ArrayBuffer.isView(view)) throw codedError('ERR_INVALID_ARG_TYPE', 'argument must be a buffer', TypeError);
  return asBytes(view);
}

/** Not `subarray`, which would make a Buffer. */
function part(view: View, start: number, end: number): Uint8Array {
  const last = min(end, view.byteLength);
  return new Uint8Array(view.buffer, view.byteOffset + min(start, last), last - min(start, last));
}

function compare(first: View, second: View): number {
  const [one, other] = [bytesOf(first), bytesOf(second)];
  const length = min(one.length, other.length);
  if (length > SHORT) return callLibrary('compare', one, other) as number;
  for (let index = 0; index < length; index++)
    if (one[index] !== other[index]) return one[index] < other[index] ? -1 : 1;
  return Math.sign(one.length - other.length);
}

const index = (value: unknown): unknown =>
  typeof value === 'object' || typeof value === 'function' ? Number(value) : value;

function codings(): Exports {
  const methods: Exports = {};
  for (const coding of ['ascii', 'base64', 'base64url', 'latin1', 'hex', 'ucs2', 'utf8']) {
    const write = (view: View, text: string, offset?: number, length?: number): unknown =>
      callLibrary('write', bytesOf(view), coding, text, index(offset), index(length));
    const slice = (view: View, start?: number, end?: number): unknown =>
      callLibrary('slice', bytesOf(view), coding, index(start), index(end));
    // Older Nodes pass the buffer as `this`, and newer ones first.
    const eitherWay = (work: (view: View, ...rest: never[]) => unknown) =>
      function (this: View, first: never, second: never, third: never, fourth: never): unknown {
        return ArrayBuffer.isView(first) ? work(first, second, third, fourth) : work(this, first, second, third);
      };
    Object.assign(methods, {
      [`${coding}Slice`]: eitherWay(slice),
      [`${coding}Write`]: eitherWay(write),
      [`${coding}WriteStatic`]: write,
    });
  }
  return methods;
}

function buffer(): Exports {
  const encodings = fromJson<string[]>('encodings');
  const utf8Length = (text: string): unknown => callLibrary('utf8Length', text);
  const search = (
    view: View,
    value: unknown,
    offset: number,
    encoding: number,
    forward: boolean,
    end?: number,
  ): unknown => {
    const all = bytesOf(view);
    // With an end, an offset from the back still counts from the buffer's own.
    const within = end !== undefined && end < all.length ? part(all, 0, Math.max(0, end)) : all;
    const from = within !== all && offset < 0 ? Math.max(offset + all.length, forward ? 0 : -Infinity) : offset;
    if (within !== all && from < 0) return -1;
    return callLibrary(
      'search',
      within,
      value,
      from,
      encodings[encoding] === 'buffer' ? undefined : encodings[encoding],
      forward,
    );
  };
  return {
    ...fromJson('numbers', 'buffer'),
    ...codings(),
    byteLengthUtf8: utf8Length,
    byteLengthUtf8Fast: utf8Length,
    stringLengthUtf8: (data: View) => (callLibrary('slice', asBytes(data), 'utf8') as string).length,
    createUnsafeArrayBuffer: (size: number) => new ArrayBuffer(size),
    getZeroFillToggle: () => new Uint32Array(1),
    // A guest cannot learn where its memory lies.
    arrayBufferAlignedOffset: () => 0,
    setDetachKey: () => {},
    detachArrayBuffer(all: ArrayBuffer) {
      const moved = all.slice(0);
      native('detach', new Uint8Array(all));
      return moved;
    },
    copyArrayBuffer: (target: ArrayBuffer, at: number, source: ArrayBuffer, from: number, length: number) =>
      new Uint8Array(target).set(new Uint8Array(source, from, length), at),
    copy(source: View, target: View, at: number, from: number, length: number) {
      asBytes(target).set(
        from === 0 && length === source.byteLength ? asBytes(source) : part(source, from, from + length),
        at,
      );
      return length;
    },
    compare,
    compareOffset(
      source: View,
      target: View,
      targetStart: number,
      sourceStart: number,
      targetEnd: number,
      sourceEnd: number,
    ) {
      return compare(part(source, sourceStart, sourceEnd), part(target, targetStart, targetEnd));
    },
    fill(view: View, value: unknown, start: number, end: number, encoding?: string) {
      if (start > end || end > view.byteLength) return -2;
      const pattern =
        typeof value === 'string' ? value : ArrayBuffer.isView(value) ? asBytes(value) : Number(value) & 255;
      try {
        return void callLibrary('fill', bytesOf(view), pattern, start, end, encoding);
      } catch (error) {
        if ((error as Exports).code === 'ERR_INVALID_ARG_VALUE') return -1;
        throw error;
      }
    },
    /** For WebSocket frames, from Node 26. The key's first byte is its lowest. */
    mask(source: View, output: View, offset: number, length: number, key: number) {
      const target = part(output, offset, offset + length);
      target.set(part(source, 0, length));
      for (let at = 0; at < length; at++) target[at] ^= key >>> ((at & 3) * 8);
      return true;
    },
    indexOfString: search,
    indexOfBuffer: (view: View, value: View, ...rest: [number, number, boolean]) =>
      search(view, bytesOf(value), ...rest),
    indexOfNumber: (view: View, value: number, offset: number, forward: boolean, end?: number) =>
      search(view, value, offset, -1, forward, end),
    ...Object.fromEntries(
      [16, 32, 64].map((bits) => [`swap${bits}`, (view: View) => (callLibrary('swap', bytesOf(view), bits), view)]),
    ),
    isUtf8: (data: View) => callLibrary('isUtf8', attached(data)),
    isAscii: (data: View) => callLibrary('isAscii', attached(data)),
    isLatin1: (text: string) => !/[^\0-\xff]/.test(text),
    atob: (text: string) => callLibrary('atob', text),
    btoa: (text: string) => callLibrary('btoa', text),
  };
}

function attached(data: View | ArrayBuffer): Uint8Array {
  try {
    return new Uint8Array(
      ...((ArrayBuffer.isView(data) ? [data.buffer, data.byteOffset, data.byteLength] : [data]) as [ArrayBuffer]),
    );
  } catch {
    throw codedError('ERR_INVALID_STATE', 'Cannot validate on a detached buffer');
  }
}

function join(parts: (View | ArrayBuffer)[]): ArrayBuffer {
  const all = new Uint8Array(parts.reduce((sum, { byteLength }) => sum + byteLength, 0));
  parts.reduce((at, each) => (all.set(asBytes(each), at), at + each.byteLength), 0);
  return all.buffer;
}

/** The bytes of a Blob, which never change. */
class BlobHandle {
  readonly parts: Uint8Array[];

  constructor(parts: Uint8Array[]) {
    this.parts = parts.filter(({ length }) => length > 0);
  }

  slice(start: number, end: number): BlobHandle {
    let at = 0;
    return new BlobHandle(
      this.parts.map((each) =>
        part(each, Math.max(0, start - at), Math.max(0, end - (at += each.length) + each.length)),
      ),
    );
  }

  getReader(): object {
    let next = 0;
    const pull = (answer: (status: number, bytes?: ArrayBuffer) => void): void =>
      next < this.parts.length ? answer(1, join([this.parts[next++]])) : answer(0);
    return { pull, setWakeup() {} };
  }
}

function blob(): Exports {
  const stored = new SafeMap<string, unknown[]>();
  const partsOf = (source: BlobHandle | View): Uint8Array[] =>
    source instanceof BlobHandle ? source.parts : [new Uint8Array(join([source]))];
  return {
    createBlob: (sources: (BlobHandle | View)[]) => new BlobHandle(sources.flatMap(partsOf)),
    concat: join,
    storeDataObject: (id: string, ...object: unknown[]) => void stored.set(id, object),
    getDataObject: (id: string) => stored.get(id),
    revokeObjectURL: (url: string) => void stored.delete(url.replace('blob:nodedata:', '')),
  };
}

export const BYTES_BINDINGS: Makers = { buffer, blob };
