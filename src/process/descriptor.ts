// Uses the descriptor under a socket directly, for when the event loop stands still.
import { readSync } from 'node:fs';
import type { Socket } from 'node:net';
import { errorCode } from '../common/error-fields.js';

interface StreamHandle {
  fd: number;
  /** Bytes that libuv has taken and not yet written. */
  writeQueueSize: number;
  setBlocking(blocking: boolean): number;
}

/** Node has no public way to it. It is gone once the socket is closed. */
export function handleOf(socket: Socket): StreamHandle | undefined {
  return (socket as unknown as { _handle: StreamHandle | null })._handle ?? undefined;
}

/** Negative for a closed socket, and on Windows. */
export function descriptorOf(socket: Socket): number {
  return handleOf(socket)?.fd ?? -1;
}

const scratch = Buffer.allocUnsafeSlow(64 * 1024);

/** Gives the bytes, which the next read overwrites; null at the end; undefined if there are none yet. */
export function readNow(socket: Socket): Buffer | null | undefined {
  const fd = descriptorOf(socket);
  if (fd < 0) return null;
  try {
    const count = readSync(fd, scratch, 0, scratch.length, null);
    return count > 0 ? scratch.subarray(0, count) : null;
  } catch (error) {
    return errorCode(error) === 'EAGAIN' || errorCode(error) === 'EINTR' ? undefined : null;
  }
}
