import type { Socket } from 'node:net';
import { now } from '../common/clock.js';
import { errorMessage } from '../common/error-fields.js';
import { onRead } from '../system/descriptor.js';
import { frameParts, FrameReader } from '../wire/frames.js';
import { Kind, type Encoded, type Message } from '../wire/messages.js';
import { BlockingReader, sleep } from './blocking-reader.js';
import { LoopPoller } from './loop-poller.js';
import { PipeWriter } from './pipe-writer.js';
import { scratch } from './read-now.js';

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
/** The longest wait for a child's bytes while ours wait for room in the pipe, which no read would report. */
const ROOM_POLL_MS = 1;
/** A frame that asks nothing of the child. */
const FILLER: Encoded = { tokens: [Kind.release, 0, ''], blobs: [] };

/** The supervisor's end of the pipe. */
export class Pipe {
  listener!: PipeListener;
  /** Frames sent so far. */
  sent = 0;
  readonly reader = new FrameReader(1024);
  readonly #socket: Socket;
  readonly #writer: PipeWriter;
  readonly #blockingReader: BlockingReader;
  readonly #poller = new LoopPoller();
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
  #isFlushDue = false;
  #isContinuing = false;
  /** How many synchronous calls drive the pipe in place of the event loop. */
  #drivers = 0;
  #hasEnded = false;

  /** It reads `socket` and writes `input`, which may be the same. `hungUp` is called when the child has closed either. */
  constructor(socket: Socket, input: Socket, hungUp: () => void) {
    this.#socket = socket;
    this.#writer = new PipeWriter(input, () => this.listener.drained(), hungUp);
    this.#blockingReader = new BlockingReader(socket);
    onRead(socket, scratch, (chunk, length) => this.#read(chunk, length));
    // An error here means that the child has gone, which its exit reports.
    socket.on('error', () => {}).once('close', hungUp);
  }

  /** Bytes that the child has yet to read. */
  get backlog(): number {
    return this.#writer.backlog + this.#batchBytes;
  }

  /** Whether `poll` has met the end, and all that came before it is delivered. */
  get isAtEnd(): boolean {
    return this.#hasEnded && !this.#hasWork;
  }

  /** Gives the size of the frame. Small frames of one tick go out in one write. */
  send(frame: Encoded): number {
    if (this.#isClosed) return 0;
    const parts = frameParts(frame);
    if (!this.#isFlushDue && !this.#isReading) {
      this.#isFlushDue = true;
      process.nextTick(this.#flushLater);
    }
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

  readonly #flushLater = (): void => {
    this.#isFlushDue = false;
    this.#flush();
  };

  #flush(): void {
    if (this.#isClosed) return;
    const batch = this.#batch;
    if (batch.length > 0) {
      if (batch.length > 1 && this.#batchBytes < 2 * BATCH_BYTES)
        this.#writer.add(Buffer.concat(batch, this.#batchBytes));
      else for (const part of batch) this.#writer.add(part);
      this.#batch = [];
      this.#batchBytes = 0;
    }
    if (this.#drivers === 0) {
      this.#writer.flush();
      if (batch.length > 0) this.#poller.begin();
    } else if (this.#writer.flushNow()) this.#blockingReader.expectSoon();
  }

  /** From now until `handBack`, the caller does the event loop's part with `poll`. */
  takeOver(): void {
    this.#drivers++;
    // What the socket has read while it was paused comes first.
    while (this.#socket.readableLength > 0 && this.#socket.read() !== null);
  }

  handBack(): void {
    this.#flush();
    if (--this.#drivers > 0) return;
    if (this.#writer.owesByte && !this.#writer.hasQueue) this.send(FILLER);
    this.#flush();
    if (this.#hasWork || this.#fault) this.#pause();
    else this.resume();
  }

  /** Writes what fits, and delivers a slice of messages. If there is none, it waits for up to `mostMs`. */
  poll(mostMs: number): void {
    const hadQueue = this.#writer.hasQueue;
    this.#flush();
    if (hadQueue && !this.#writer.hasQueue) return this.listener.drained();
    if (this.#hasWork && !this.#step && this.listener.isFull?.()) return sleep(Math.min(mostMs, ROOM_POLL_MS));
    if (!this.#hasWork && !this.#fault) {
      const bytes = this.#blockingReader.read(this.#writer.hasQueue ? Math.min(mostMs, ROOM_POLL_MS) : mostMs);
      if (bytes === null) this.#hasEnded = true;
      if (!bytes) return;
      this.#parse(bytes, bytes.length);
    }
    this.#deliver(now());
  }

  readonly #enqueue = (message: Message): void => void this.#inbox.push(message);

  #read(chunk: Buffer, length: number): void {
    const start = now();
    this.#poller.end();
    this.#parse(chunk, length);
    if (this.#drivers === 0 && !this.#isClosed) this.#deliver(start);
  }

  #parse(chunk: Buffer, length: number): void {
    if (this.#isClosed || this.#fault) return;
    try {
      this.reader.push(chunk, this.#enqueue, length);
    } catch (error) {
      this.#fault = error;
    }
  }

  get #hasWork(): boolean {
    return !this.#isClosed && (!!this.#step || this.#delivered < this.#inbox.length);
  }

  /** A listener may make a synchronous call, and so come back in here. */
  #deliver(start: number): void {
    const wasReading = this.#isReading;
    this.#isReading = true;
    try {
      for (let isFirst = true; this.#hasWork; isFirst = false) {
        if (!isFirst && now() - start > TIME_SLICE_MS) break;
        let step = this.#step;
        this.#step = undefined;
        if (step) step = step() ? undefined : step;
        else if (this.listener.isFull?.()) break;
        else step = this.listener.message(this.#takeMessage());
        if (step) this.#step = step;
      }
      if (!this.#isClosed) this.listener.afterBatch();
      if (this.#fault && !this.#hasWork && !this.#isClosed) throw this.#fault;
    } catch (error) {
      this.#dropInput();
      this.listener.malformed(errorMessage(error).slice(0, 200));
    }
    this.#isReading = wasReading;
    this.#flush();
    if (this.#drivers > 0) return;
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
    if (!this.#isStalled) this.#continueSoon();
  }

  #continueSoon(): void {
    if (!this.#isContinuing) setImmediate(this.#continue);
    this.#isContinuing = true;
  }

  readonly #continue = (): void => {
    this.#isContinuing = false;
    if (this.#hasWork || (this.#fault && !this.#isClosed)) this.#deliver(now());
    else this.#readAgain();
  };

  #readAgain(): void {
    this.#isPaused = false;
    this.#socket.resume();
  }

  /** The listener may have room again. */
  resume(): void {
    if (!this.#isStalled) return;
    this.#isStalled = false;
    this.#continueSoon();
  }

  #dropInput(): void {
    this.#inbox.length = this.#delivered = 0;
    this.#step = undefined;
  }

  /** Nothing more is read or written. */
  close(): void {
    this.#isClosed = true;
    this.#batch = [];
    this.#writer.clear();
    this.#poller.end();
    this.#dropInput();
    this.resume();
  }
}

function isOwnCopy(part: Uint8Array, { blobs }: Encoded): boolean {
  return blobs.length <= 16 && !blobs.includes(part);
}
