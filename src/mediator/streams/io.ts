// Pulling from and pushing to a host stream, one piece at a time, so that nothing piles up in the host.
import type { Readable, Writable } from 'node:stream';
import { Refusal } from '../../access/refusal.js';

const broken = (): Refusal => new Refusal('EPIPE', 'broken pipe');

function nextEvent(stream: Readable | Writable, names: string[]): Promise<void> {
  return new Promise((resolve) => {
    const done = (): void => {
      for (const name of names) stream.off(name, done);
      resolve();
    };
    for (const name of names) stream.on(name, done);
  });
}

/** Between one and `most` bytes, or null at the end. Takes nothing once `isWanted` says no. */
export async function readSome(stream: Readable, most: number, isWanted = (): boolean => true): Promise<Buffer | null> {
  while (isWanted()) {
    const chunk = stream.read() as unknown;
    if (chunk !== null) {
      // No copy: a guest may take a large chunk one byte at a time.
      const bytes = Buffer.isBuffer(chunk) ? chunk : Buffer.from(chunk as Uint8Array);
      if (bytes.length > most) stream.unshift(bytes.subarray(most));
      if (bytes.length > 0) return bytes.subarray(0, most);
    } else if (stream.readableEnded) break;
    else if (stream.errored) throw stream.errored;
    else if (stream.destroyed) break;
    else await nextEvent(stream, ['readable', 'end', 'close', 'error']);
  }
  return null;
}

export async function writeAll(stream: Writable, bytes: Uint8Array): Promise<void> {
  if (stream.destroyed || stream.writableEnded) throw stream.errored ?? broken();
  // A stream counts only the bytes that it queues: not empty chunks, nor the rest of a buffer that a view keeps alive.
  if (bytes.length === 0) return;
  const chunk = bytes.buffer.byteLength > 2 * bytes.length ? new Uint8Array(bytes) : bytes;
  if (!stream.write(chunk) && !stream.errored) await nextEvent(stream, ['drain', 'close', 'error']);
  if (stream.errored) throw stream.errored;
}
