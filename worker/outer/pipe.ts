// An interruption or a stack overflow can strike at any function call or loop. So each change of state below follows
// its system call in the same statement, and whatever was cut short is picked up by the next call.
import { Buffer } from 'node:buffer';
import { readSync, writevSync } from 'node:fs';
import process from 'node:process';
import { errorCode } from '../../src/common/error-fields.js';
import { frameParts, hasNegativeId, HEADER_BYTES, ID_BYTES, readHeader, unpackMessage } from '../../src/wire/frames.js';
import { PIPE_FD, type Encoded, type Message } from '../../src/wire/messages.js';
import { neverInlined, type PollingPolicy } from '../../src/wire/polling.js';
import { byteLength } from '../../src/wire/typed-arrays.js';
import { viewOf } from './bytes.js';
import type { Poller } from './poller.js';

const BUFFER_BYTES = 64 * 1024;
const read = neverInlined(readSync);
const sleeper = new Int32Array(new SharedArrayBuffer(4));

export function sleep(ms: number): void {
  Atomics.wait(sleeper, 0, 0, ms);
}

interface LargeFrame {
  array: Buffer;
  blob: Uint8Array;
  filled: number;
}

export class Pipe {
  /** Messages that were read and are not yet handled. */
  readonly queue: Message[] = [];
  received = 0;
  readonly #inputFd: number;
  readonly #allocate: (bytes: number) => Uint8Array;
  readonly #noBlob: Uint8Array;
  readonly #poller: Poller | undefined;
  #buffer = Buffer.allocUnsafeSlow(BUFFER_BYTES);
  #start = 0;
  #end = 0;
  #large: LargeFrame | undefined;
  #unsent: Uint8Array[] = [];
  #written = 0;

  /** `allocate` gives bytes of the guest's realm. */
  constructor(inputFd: number, allocate: (bytes: number) => Uint8Array, poller: Poller | undefined) {
    this.#inputFd = inputFd;
    this.#allocate = allocate;
    this.#poller = poller;
    this.#noBlob = allocate(0);
  }

  get hasInput(): boolean {
    return this.queue.length > 0 || this.#start < this.#end;
  }

  get hasOutput(): boolean {
    return this.#unsent.length > 0;
  }

  /** Takes bytes that the event loop read. Only a trusted interpreter has one watching the pipe. */
  feed(bytes: Uint8Array): void {
    const rest = Buffer.concat([this.#buffer.subarray(this.#start, this.#end), bytes]);
    if (rest.length > this.#buffer.length) this.#buffer = Buffer.allocUnsafeSlow(rest.length);
    this.#end = rest.copy(this.#buffer);
    this.#start = 0;
  }

  /** Blocks until one more message is in the queue. With a policy, it may poll first. */
  receive(policy?: PollingPolicy): void {
    const poller = policy && this.#start === this.#end ? this.#poller : undefined;
    poller?.begin(policy!);
    for (let attempt = 0; ; attempt++) {
      try {
        this.#receive();
        break;
      } catch (error) {
        this.#waitOrLeave(error, attempt);
      }
    }
    poller?.end(policy!);
  }

  #receive(): void {
    if (!this.#large) {
      this.#fill(HEADER_BYTES);
      const { arrayBytes, blobBytes } = readHeader(this.#buffer, this.#start);
      const size = HEADER_BYTES + arrayBytes + blobBytes;
      if (size <= BUFFER_BYTES) {
        this.#fill(size);
        const arrayEnd = this.#start + HEADER_BYTES + arrayBytes;
        const blob = blobBytes === 0 ? this.#noBlob : this.#blobOf(blobBytes);
        if (blobBytes > 0) this.#buffer.copy(viewOf(blob), 0, arrayEnd, arrayEnd + blobBytes);
        const message = realmless(unpackMessage(this.#buffer, this.#start + HEADER_BYTES, arrayEnd, blob, size));
        this.queue[this.queue.length] = message;
        this.received++;
        this.#start += size;
        return;
      }
      this.#fill(HEADER_BYTES + ID_BYTES);
      this.#large = { array: Buffer.allocUnsafeSlow(arrayBytes), blob: this.#blobOf(blobBytes), filled: 0 };
      this.#start += HEADER_BYTES;
    }
    const frame = this.#large;
    const { array, blob } = frame;
    this.#fillLarge(frame, array, 0);
    this.#fillLarge(frame, viewOf(blob), array.length);
    const message = realmless(unpackMessage(array, 0, array.length, blob, array.length + byteLength(blob)));
    this.queue[this.queue.length] = message;
    this.received++;
    this.#large = undefined;
  }

  /** The answer to a request of this realm's own, such as for a code cache, never lies in the guest's. */
  #blobOf(bytes: number): Uint8Array {
    return hasNegativeId(this.#buffer, this.#start + HEADER_BYTES) ? new Uint8Array(bytes) : this.#allocate(bytes);
  }

  #fill(bytes: number): void {
    if (this.#start === this.#end) this.#start = this.#end = 0;
    if (this.#start + bytes > this.#buffer.length) {
      const fresh = Buffer.allocUnsafeSlow(BUFFER_BYTES);
      this.#end = this.#buffer.copy(fresh, 0, this.#start, this.#end);
      this.#start = 0;
      this.#buffer = fresh;
    }
    while (this.#end - this.#start < bytes) {
      const before = this.#end;
      this.#end += read(this.#inputFd, this.#buffer, before, this.#buffer.length - before, null);
      if (this.#end === before) exitProcess();
    }
  }

  #fillLarge(frame: LargeFrame, target: Buffer, base: number): void {
    while (frame.filled - base < target.length) {
      const offset = frame.filled - base;
      if (this.#start < this.#end) {
        const copied = this.#buffer.copy(target, offset, this.#start, this.#end);
        frame.filled += copied;
        this.#start += copied;
      } else {
        frame.filled += read(this.#inputFd, target, offset, target.length - offset, null);
        if (frame.filled - base === offset) exitProcess();
      }
    }
  }

  send(frame: Encoded): void {
    const parts = frameParts(frame);
    if (parts.length === 1) this.#unsent[this.#unsent.length] = parts[0];
    else this.#unsent = this.#unsent.concat(parts);
    // A large blob is not copied, so it must be written before the guest runs again and can change it.
    if (parts.length > 1 || this.#unsent.length >= 256) this.flush();
  }

  flush(): void {
    for (let attempt = 0; this.#unsent.length > 0; attempt++) {
      const rest = this.#written === 0 ? this.#unsent : skipBytes(this.#unsent, this.#written);
      let total = this.#written;
      for (let index = 0; index < rest.length; index++) total += rest[index].length;
      try {
        if (rest.length > 0) this.#written += writevSync(PIPE_FD, rest);
        attempt = 0;
      } catch (error) {
        this.#waitOrLeave(error, attempt);
      }
      if (this.#written === total) {
        this.#unsent = [];
        this.#written = 0;
      }
    }
  }

  #waitOrLeave(error: unknown, attempt: number): void {
    const code = errorCode(error);
    if (code === 'EAGAIN') {
      if (!this.#poller?.mayRetry()) sleep(Math.min(0.02 * attempt, 2));
    } else if (code === 'EPIPE' || code === 'ECONNRESET' || code === 'EOF') exitProcess();
    else if (code !== 'EINTR') throw error;
  }
}

function realmless(message: Message): Message {
  Object.setPrototypeOf(message.tokens, null);
  return Object.setPrototypeOf(message, null) as Message;
}

function skipBytes(parts: Uint8Array[], bytes: number): Uint8Array[] {
  let index = 0;
  while (index < parts.length && bytes >= parts[index].length) bytes -= parts[index++].length;
  return index === parts.length ? [] : [parts[index].subarray(bytes), ...parts.slice(index + 1)];
}

/** Exits at once, running no exit handler: for when the supervisor is gone, or the child cannot go on. */
export function exitProcess(): never {
  return (process as unknown as { reallyExit(code: number): never }).reallyExit(1);
}
