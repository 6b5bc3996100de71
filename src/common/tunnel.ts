// Both ends of a confined program's connections: a line that says what is wanted, then bytes as they come.
import type { Socket } from 'node:net';

const MAX_LENGTH = 512;

/** Reads one short line, and leaves what follows it in the socket. Gives nothing if the socket ends first. */
export function firstLine(socket: Socket): Promise<string | undefined> {
  return new Promise((resolve) => {
    let held = Buffer.alloc(0);
    const finish = (line?: string): void => {
      socket.off('readable', read).off('end', giveUp).off('close', giveUp);
      resolve(line);
    };
    const giveUp = (): void => finish();
    function read(): void {
      for (let chunk; (chunk = socket.read() as Buffer | null);) {
        held = Buffer.concat([held, chunk]);
        const end = held.subarray(0, MAX_LENGTH).indexOf('\n');
        if (end < 0 && held.length < MAX_LENGTH) continue;
        finish(end < 0 ? undefined : held.toString('latin1', 0, end));
        if (end + 1 < held.length) socket.unshift(held.subarray(end + 1));
        return;
      }
    }
    socket.on('readable', read).on('end', giveUp).on('close', giveUp);
  });
}

/** Joins two sockets that allow half-open connections. */
export function splice(one: Socket, other: Socket): void {
  for (const [from, to] of [
    [one, other],
    [other, one],
  ]) {
    const follow = (): unknown => (from.readableEnded ? to.end(() => to.destroy()) : to.destroy());
    from.on('error', () => {}).on('close', follow);
    if (from.destroyed) follow();
    else from.pipe(to);
  }
}
