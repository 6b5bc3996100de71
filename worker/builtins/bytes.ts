import { codedError, native } from '../runtime/api.js';

/** A view of the same memory, or the bytes of a string. */
export function bytesOf(data: unknown, encoding?: string | null, name = 'data'): Uint8Array {
  if (typeof data === 'string') return native('encode', data, encoding ?? 'utf8') as Uint8Array;
  if (ArrayBuffer.isView(data)) return new Uint8Array(data.buffer, data.byteOffset, data.byteLength);
  if (data instanceof ArrayBuffer || data instanceof SharedArrayBuffer) return new Uint8Array(data);
  const message = `The "${name}" argument must be of type string or an instance of Buffer, TypedArray, or DataView`;
  throw codedError('ERR_INVALID_ARG_TYPE', message, TypeError);
}
