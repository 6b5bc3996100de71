// The guest may have changed its prototypes, so its values are read through this realm's getters alone.
import { Buffer } from 'node:buffer';
import type { Blob, Encoded, Token } from '../../src/wire/messages.js';
import { bufferOf, byteLength, offsetOf } from '../../src/wire/typed-arrays.js';

/** `Buffer.from` would read the length through the guest's prototype. */
class View extends Uint8Array<ArrayBuffer> {}
Object.setPrototypeOf(View.prototype, Buffer.prototype as object);
// So that what its methods derive from it is a Buffer too.
Reflect.deleteProperty(View.prototype, 'constructor');

/** A Buffer of this realm over the same memory. Never handed back to the guest. */
export function viewOf(bytes: Uint8Array): Buffer {
  return new View(bufferOf(bytes), offsetOf(bytes), byteLength(bytes)) as Buffer;
}

/** A copy of a frame from the guest's realm that holds nothing of the guest's but primitives and bytes. */
export function ownFrame(frame: Encoded): Encoded {
  const { tokens, blobs } = frame;
  const ownTokens = new Array<Token>(tokens.length);
  for (let index = 0; index < ownTokens.length; index++) {
    const token = tokens[index];
    ownTokens[index] = typeof token === 'object' || typeof token === 'function' ? null : token;
  }
  // Negative ids are this realm's, and so are the answers to them.
  if (!((ownTokens[1] as number) >= 0)) throw new TypeError('not an id');
  const ownBlobs: Blob[] = [];
  for (let index = 0; index < blobs.length; index++) {
    const blob = blobs[index];
    ownBlobs.push(typeof blob === 'string' ? blob : viewOf(blob));
  }
  return { tokens: ownTokens, blobs: ownBlobs };
}

export function asText(value: unknown): string {
  if (typeof value !== 'string') throw new TypeError('expected a string');
  return value;
}

export function asNumber(value: unknown): number {
  if (typeof value !== 'number') throw new TypeError('expected a number');
  return value;
}

export const isPrimitive = (value: unknown): boolean =>
  value === null || (typeof value !== 'object' && typeof value !== 'function');
