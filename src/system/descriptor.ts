// What lies under a socket: its descriptor, and its reads.
import type { Socket } from 'node:net';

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

/**
 * Reads a socket into `scratch`, which the next read overwrites, to save an allocation and the stream's work for each.
 * This is Node's `onread` option, which no public API gives to a child's pipe or to an accepted connection.
 */
export function onRead(socket: Socket, scratch: Buffer, take: (bytes: Buffer, length: number) => void): void {
  // For what the socket has read already, and for a Node that keeps the option elsewhere.
  socket.on('data', (chunk: Buffer) => take(chunk, chunk.length));
  const keys = Object.getOwnPropertySymbols(socket);
  const [buffer, callback] = ['kBuffer', 'kBufferCb'].map((name) => keys.find((key) => key.description === name));
  const handle = handleOf(socket);
  if (!buffer || !callback || !handle?.useUserBuffer || socket.readableLength > 0) return;
  Object.assign(socket, { [buffer]: scratch, [callback]: (length: number) => void take(scratch, length) });
  handle.useUserBuffer(scratch);
}
