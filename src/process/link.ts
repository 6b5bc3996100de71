import type { Socket } from 'node:net';
import { now } from '../clock.js';
import { errorMessage } from '../errors.js';
import { frameParts, FrameReader } from '../wire/frames.js';
import type { Encoded, Message } from '../wire/messages.js';

export interface LinkListener {
  /** Throws if the message is a lie. */
  message(message: Message): void;
  /** After all the messages of one read. */
  afterBatch(): void;
  drained(): void;
  malformed(reason: string): void;
}

/** A child that floods the pipe gives way to timers and other children after this long. */
const TIME_SLICE_MS = 4;
const BATCH_BYTES = 64 * 1024;

/** The supervisor's end of the pipe. */
export class Link {
  listener!: LinkListener;
  /** Frames sent so far. */
  sent = 0;
  readonly reader = new FrameReader(1024);
  readonly #socket: Socket;
  #batch: Uint8Array[] = [];
  #batchBytes = 0;
  #isReading = false;
  #spentMs = 0;
  #isClosed = false;

  constructor(socket: Socket) {
    this.#socket = socket;
    socket.on('data', (chunk: Buffer) => this.#read(chunk));
    socket.on('drain', () => this.listener.drained());
    // The child's end shows as its exit.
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

  readonly #deliver = (message: Message): void => {
    if (!this.#isClosed) this.listener.message(message);
  };

  #read(chunk: Buffer): void {
    if (this.#isClosed) return;
    const start = now();
    this.#isReading = true;
    try {
      this.reader.push(chunk, this.#deliver);
      if (!this.#isClosed) this.listener.afterBatch();
    } catch (error) {
      this.listener.malformed(errorMessage(error).slice(0, 200));
    }
    this.#isReading = false;
    this.#flush();
    if ((this.#spentMs += now() - start) < TIME_SLICE_MS) return;
    this.#spentMs = 0;
    this.#socket.pause();
    setImmediate(() => this.#socket.resume());
  }

  /** Nothing more is read or written. */
  close(): void {
    this.#isClosed = true;
    this.#batch = [];
  }
}

function isOwnCopy(part: Uint8Array, { blobs }: Encoded): boolean {
  return blobs.length <= 16 && !blobs.includes(part);
}
