import type { Socket } from 'node:net';
import { now } from '../common/clock.js';
import { errorMessage } from '../common/error-fields.js';
import { frameParts, FrameReader } from '../wire/frames.js';
import type { Encoded, Message } from '../wire/messages.js';

/** A little more work on one message. Gives whether it is done. */
export type Step = () => boolean;

export interface PipeListener {
  /** Throws if the message breaks the protocol. Gives a step if there is more to do before the next message. */
  message(message: Message): Step | void;
  /** While this is true no message is delivered, and the child's writes block. `resume` asks again. */
  isFull?(): boolean;
  /** After each run of messages. */
  afterBatch(): void;
  drained(): void;
  malformed(reason: string): void;
}

/** A child that floods the pipe gives way to timers and other children after this long. */
const TIME_SLICE_MS = 4;
const BATCH_BYTES = 64 * 1024;

/** The supervisor's end of the pipe. */
export class Pipe {
  listener!: PipeListener;
  /** Frames sent so far. */
  sent = 0;
  readonly reader = new FrameReader(1024);
  readonly #socket: Socket;
  #batch: Uint8Array[] = [];
  #batchBytes = 0;
  /** Messages that are read and not yet delivered, from `#delivered` on. */
  readonly #inbox: (Message | undefined)[] = [];
  #delivered = 0;
  #step: Step | void = undefined;
  /** What was wrong with the bytes that followed the inbox. */
  #fault: unknown;
  #isPaused = false;
  #isStalled = false;
  #isReading = false;
  #spentMs = 0;
  #isClosed = false;

  constructor(socket: Socket) {
    this.#socket = socket;
    socket.on('data', (chunk: Buffer) => this.#read(chunk));
    socket.on('drain', () => this.listener.drained());
    // An error here means that the child has gone, which its exit reports.
    socket.on('error', () => {});
  }

  /** Bytes that the child has yet to read. */
  get backlog(): number {
    return this.#socket.writableLength + this.#batchBytes;
  }

  /** Gives the size of the frame. Small frames of one tick go out in one write. */
  send(frame: Encoded): number {
    if (this.#isClosed) return 0;
    const parts = frameParts(frame);
    if (this.#batch.length === 0 && !this.#isReading) process.nextTick(this.#flush);
    let size = 0;
    for (const part of parts) {
      // Binary data is still the caller's, who may change it before it is written.
      this.#batch.push(parts.length > 1 && !isOwnCopy(part, frame) ? Buffer.from(part) : part);
      size += part.length;
    }
    this.#batchBytes += size;
    this.sent++;
    if (this.#batchBytes >= BATCH_BYTES) this.#flush();
    return size;
  }

  readonly #flush = (): void => {
    const batch = this.#batch;
    const bytes = this.#batchBytes;
    if (batch.length === 0 || this.#isClosed) return;
    this.#batch = [];
    this.#batchBytes = 0;
    if (batch.length === 1) this.#socket.write(batch[0]);
    else if (bytes < 2 * BATCH_BYTES) this.#socket.write(Buffer.concat(batch, bytes));
    else {
      this.#socket.cork();
      for (const part of batch) this.#socket.write(part);
      this.#socket.uncork();
    }
  };

  readonly #enqueue = (message: Message): void => void this.#inbox.push(message);

  #read(chunk: Buffer): void {
    if (this.#isClosed || this.#fault) return;
    const start = now();
    try {
      this.reader.push(chunk, this.#enqueue);
    } catch (error) {
      this.#fault = error;
    }
    this.#deliver(start);
  }

  get #hasWork(): boolean {
    return !this.#isClosed && (!!this.#step || this.#delivered < this.#inbox.length);
  }

  #deliver(start: number): void {
    this.#isReading = true;
    try {
      for (let isFirst = true; this.#hasWork; isFirst = false) {
        if (!isFirst && now() - start > TIME_SLICE_MS) break;
        if (this.#step) this.#step = this.#step() ? undefined : this.#step;
        else if (this.listener.isFull?.()) break;
        else this.#step = this.listener.message(this.#takeMessage());
      }
      if (!this.#isClosed) this.listener.afterBatch();
      if (this.#fault && !this.#hasWork && !this.#isClosed) throw this.#fault;
    } catch (error) {
      this.#dropInput();
      this.listener.malformed(errorMessage(error).slice(0, 200));
    }
    this.#isReading = false;
    this.#flush();
    this.#spentMs += now() - start;
    if (this.#hasWork || this.#spentMs >= TIME_SLICE_MS) this.#pause();
    else if (this.#isPaused) this.#readAgain();
  }

  #takeMessage(): Message {
    const message = this.#inbox[this.#delivered]!;
    this.#inbox[this.#delivered++] = undefined;
    if (this.#delivered === this.#inbox.length) this.#inbox.length = this.#delivered = 0;
    return message;
  }

  #pause(): void {
    this.#spentMs = 0;
    this.#isPaused = true;
    this.#socket.pause();
    this.#isStalled = !this.#step && this.#hasWork && !!this.listener.isFull?.();
    if (!this.#isStalled) setImmediate(this.#continue);
  }

  readonly #continue = (): void => (this.#hasWork ? this.#deliver(now()) : this.#readAgain());

  #readAgain(): void {
    this.#isPaused = false;
    this.#socket.resume();
  }

  /** The listener may have room again. */
  resume(): void {
    if (!this.#isStalled) return;
    this.#isStalled = false;
    setImmediate(this.#continue);
  }

  #dropInput(): void {
    this.#inbox.length = this.#delivered = 0;
    this.#step = undefined;
  }

  /** Nothing more is read or written. */
  close(): void {
    this.#isClosed = true;
    this.#batch = [];
    this.#dropInput();
    this.resume();
  }
}

function isOwnCopy(part: Uint8Array, { blobs }: Encoded): boolean {
  return blobs.length <= 16 && !blobs.includes(part);
}
