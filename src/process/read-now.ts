// Reads the descriptor under a socket directly, for when the event loop stands still.
import { readSync } from 'node:fs';
import type { Socket } from 'node:net';
import { errorCode } from '../common/error-fields.js';
import { descriptorOf } from '../system/descriptor.js';
import { neverInlined } from '../wire/polling.js';

/** Every child's pipe is read into this. */
export const scratch = Buffer.allocUnsafeSlow(64 * 1024);
const read = neverInlined(readSync);

/** Gives the bytes, which the next read overwrites; null at the end; undefined if there are none yet. */
export function readNow(socket: Socket): Buffer | null | undefined {
  const fd = descriptorOf(socket);
  if (fd < 0) return null;
  try {
    const count = read(fd, scratch, 0, scratch.length, null);
    return count > 0 ? scratch.subarray(0, count) : null;
  } catch (error) {
    return errorCode(error) === 'EAGAIN' || errorCode(error) === 'EINTR' ? undefined : null;
  }
}
