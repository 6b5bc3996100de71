// undici keeps connections alive, and an interpreter may have only so many sockets. So idle ones make way for new ones.
import type { Socket } from 'node:net';

/** Well under the supervisor's limit, which the guest's other sockets share. */
const CROWDED = 16;
const open = new Set<Socket>();
const idle = new Set<Socket>();

export function withRoom(connect: () => Socket): Socket {
  for (const socket of idle) if (open.size >= CROWDED) forget(socket.destroy());
  const socket = connect();
  const { ref, unref } = socket;
  open.add(socket.once('close', () => forget(socket)));
  // undici lets go of a socket in this way when no request is on it.
  socket.unref = () => (open.has(socket) && idle.add(socket), unref.call(socket));
  socket.ref = () => (idle.delete(socket), ref.call(socket));
  return socket;
}

function forget(socket: Socket): void {
  open.delete(socket);
  idle.delete(socket);
}
