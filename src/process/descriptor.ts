// Uses the descriptor under a socket directly, for when the event loop stands still.
import { readSync } from 'node:fs';
import type { Socket } from 'node:net';
import { errorCode } from '../common/error-fields.js';
import { neverInlined } from '../wire/polling.js';

interface StreamHandle {
  fd: number;
  /** Bytes that libuv has taken and not yet written. */
  writeQueueSize: number;
  setBlocking(blocking: boolean): number;
  useUserBuffer?(buffer: Buffer): void;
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
const read = neverInlined(readSync);

/**
 * Reads a socket into a buffer that the next read overwrites, which saves an allocation and the stream's work for each.
 * This is Node's `onread` option, which a child process's pipes cannot be given in any public way.
 */
export function onRead(socket: Socket, take: (bytes: Buffer, length: number) => void): void {
  // For what the socket has read already, and for a Node that keeps the option elsewhere.
  socket.on('data', (chunk: Buffer) => take(chunk, chunk.length));
  const keys = Object.getOwnPropertySymbols(socket);
  const [buffer, callback] = ['kBuffer', 'kBufferCb'].map((name) => keys.find((key) => key.description === name));
  const handle = handleOf(socket);
  if (!buffer || !callback || !handle?.useUserBuffer || socket.readableLength > 0) return;
  Object.assign(socket, { [buffer]: scratch, [callback]: (length: number) => take(scratch, length) });
  handle.useUserBuffer(scratch);
}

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
