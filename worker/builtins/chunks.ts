import { CHUNK_BYTES } from '../../src/wire/requests.js';
import { limits } from '../runtime/api.js';

/** Splits bytes into chunks that each fit in one request. */
export function chunksOf(bytes: Uint8Array): Uint8Array[] {
  const size = Math.min(CHUNK_BYTES, limits.messageBytes >> 1);
  if (bytes.length <= size) return bytes.length > 0 ? [bytes] : [];
  const chunks = [];
  for (let start = 0; start < bytes.length; start += size) chunks.push(bytes.subarray(start, start + size));
  return chunks;
}
