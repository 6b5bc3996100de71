// Reads a socket for a guest. While a read waits, as it nearly always does, bytes go from the kernel to the reply with
// no queue, promise or event between.
import type { Socket } from 'node:net';
import { onRead } from '../../system/descriptor.js';

/** Gets null at the end. The bytes may be overwritten once it returns. */
export type Receiver = (error: Error | undefined, bytes: Buffer | null) => void;

const scratch = Buffer.allocUnsafeSlow(64 * 1024);

export class SocketReader {
  readonly #socket: Socket;
  readonly #mostBytes: number;
  /** The socket is paused while anything is here. */
  readonly #unread: Buffer[] = [];
  #receiver: Receiver | undefined;

  constructor(socket: Socket, mostBytes: number) {
    this.#socket = socket;
    this.#mostBytes = mostBytes;
    for (const name of ['end', 'close']) socket.on(name, () => this.#deliver());
    onRead(socket, scratch, (chunk, length) => this.#arrived(chunk.subarray(0, length)));
    socket.resume();
  }

  /** One at a time. `receiver` may be called at once. */
  read(receiver: Receiver): void {
    this.#receiver = receiver;
    this.#deliver();
  }

  #arrived(bytes: Buffer): void {
    if (this.#receiver && bytes.length <= this.#mostBytes) return this.#give(undefined, bytes);
    // Not into Buffer's pool, which a few bytes would keep alive.
    const copy = Buffer.allocUnsafeSlow(bytes.length);
    bytes.copy(copy);
    this.#unread.push(copy);
    this.#socket.pause();
    this.#deliver();
  }

  #deliver(): void {
    if (!this.#receiver) return;
    const socket = this.#socket;
    const bytes = this.#unread.shift();
    if (bytes) {
      if (bytes.length > this.#mostBytes) this.#unread.unshift(bytes.subarray(this.#mostBytes));
      if (this.#unread.length === 0) socket.resume();
      this.#give(undefined, bytes.subarray(0, this.#mostBytes));
    } else if (socket.readableEnded) this.#give(undefined, null);
    else if (socket.destroyed) this.#give(socket.errored ?? undefined, null);
  }

  #give(error: Error | undefined, bytes: Buffer | null): void {
    const receiver = this.#receiver!;
    this.#receiver = undefined;
    receiver(error, bytes);
  }
}
