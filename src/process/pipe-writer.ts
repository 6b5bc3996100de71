// Writes a pipe's bytes in order, whether or not the event loop turns.
//
// Bytes that libuv has queued can be neither flushed nor taken back, so the queue is kept here and written straight to
// the descriptor. When the pipe is full, libuv is given one byte, just to learn when there is room. If a synchronous
// call has to write past that byte, the byte's memory is later filled with whichever comes next by then.
import { writeSync, writevSync } from 'node:fs';
import type { Socket } from 'node:net';
import { errorCode } from '../common/error-fields.js';
import { descriptorOf, handleOf } from '../system/descriptor.js';

const MAX_PARTS = 512;

export class PipeWriter {
  readonly #socket: Socket;
  readonly #drained: () => void;
  readonly #broken: () => void;
  readonly #probe = Buffer.alloc(1);
  #queue: Uint8Array[] = [];
  #bytes = 0;
  #isProbing = false;
  /** libuv will write a byte whose content has yet to be chosen. */
  #owesByte = false;

  constructor(socket: Socket, drained: () => void, broken: () => void) {
    this.#broken = broken;
    this.#socket = socket;
    this.#drained = drained;
    socket.on('drain', drained).on('error', broken);
  }

  get backlog(): number {
    return this.#bytes + this.#socket.writableLength - Number(this.#owesByte);
  }

  get hasQueue(): boolean {
    return this.#bytes > 0;
  }

  /** If so, `flush` needs something in the queue. */
  get owesByte(): boolean {
    return this.#owesByte;
  }

  add(part: Uint8Array): void {
    if (part.length === 0) return;
    this.#queue.push(part);
    this.#bytes += part.length;
  }

  /** Writes what fits, and leaves the rest to the event loop. */
  flush(): void {
    if (this.#owesByte) {
      this.#owesByte = false;
      this.#probe[0] = this.#takeByte();
    }
    if (this.#isProbing || this.#bytes === 0) return;
    if (descriptorOf(this.#socket) < 0) return this.#handOver();
    this.#write();
    if (this.#bytes === 0) return;
    this.#isProbing = true;
    this.#probe[0] = this.#takeByte();
    this.#socket.write(this.#probe, this.#hasRoom);
  }

  /** Writes what fits, without the event loop. Gives whether any did. Call `flush` before the loop turns again. */
  flushNow(): boolean {
    if (this.#isProbing && !this.#owesByte && handleOf(this.#socket)?.writeQueueSize) {
      this.#owesByte = true;
      this.#queue.unshift(Buffer.from(this.#probe));
      this.#bytes++;
    }
    const before = this.#bytes;
    this.#write();
    return this.#bytes < before;
  }

  readonly #hasRoom = (): void => {
    this.#isProbing = false;
    this.flush();
    if (!this.#isProbing) this.#drained();
  };

  #write(): void {
    const fd = descriptorOf(this.#socket);
    try {
      while (this.#bytes > 0) {
        const parts = this.#queue.length > MAX_PARTS ? this.#queue.slice(0, MAX_PARTS) : this.#queue;
        const count = parts.length;
        if (this.#drop(count === 1 ? writeSync(fd, parts[0]) : writevSync(fd, parts)) < count) return;
      }
    } catch (error) {
      if (errorCode(error) === 'EAGAIN' || errorCode(error) === 'EINTR') return;
      this.clear();
      this.#broken();
    }
  }

  /** Gives how many parts went whole. */
  #drop(bytes: number): number {
    const queue = this.#queue;
    let whole = 0;
    this.#bytes -= bytes;
    while (whole < queue.length && bytes >= queue[whole].length) bytes -= queue[whole++].length;
    if (bytes > 0) queue[whole] = queue[whole].subarray(bytes);
    this.#queue = whole === queue.length ? [] : queue.slice(whole);
    return whole;
  }

  #takeByte(): number {
    const byte = this.#queue[0][0];
    this.#drop(1);
    return byte;
  }

  /** Where a pipe has no descriptor. */
  #handOver(): void {
    if (!this.#socket.destroyed) for (const part of this.#queue) this.#socket.write(part);
    this.clear();
  }

  clear(): void {
    this.#queue = [];
    this.#bytes = 0;
    this.#owesByte = false;
  }
}
