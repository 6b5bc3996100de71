import { builtinClass, copyValue, loadBuiltin, native } from '../../runtime/api.js';
import { bytesOf, joinBytes } from '../bytes.js';
import type * as OuterObjects from '../internal/outer-objects/index.js';

const blobBytes = (blob: string | Uint8Array): Uint8Array =>
  bytesOf(blob, typeof blob === 'string' && !blob.isWellFormed() ? 'utf16le' : 'utf8');

export function structuredClone(value: unknown, options?: { transfer?: ArrayBuffer[] }): unknown {
  const copy = copyValue(value, (blobs) => joinBytes(blobs.map(blobBytes)));
  if (typeof copy === 'string') {
    const key = loadBuiltin<typeof OuterObjects>('internal/outer-objects').cloneKey(value);
    if (key) return key;
    throw new (builtinClass('', 'DOMException') as typeof DOMException)(copy, 'DataCloneError');
  }
  for (const buffer of options?.transfer ?? []) native('detach', new Uint8Array(buffer));
  return copy.value;
}
