import { Readable } from 'node:stream';
import { Refusal } from '../../access/refusal.js';
import { isHandlingSyncCall, needsEventLoop } from '../host-thread.js';
import { readSome } from './io.js';

export type InputSource = string | Uint8Array | AsyncIterable<string | Uint8Array>;

/** One from `process.stdin`, and a few from `fs.read`. */
const MAX_WAITING_READS = 16;

/** What a guest reads as `process.stdin`. Nothing is taken from a stream until the guest asks. */
export class StandardInput {
  #bytes: Uint8Array = new Uint8Array();
  readonly #stream: Readable | undefined;
  #lastRead: Promise<unknown> | undefined;
  #waitingReads = 0;

  constructor(source: InputSource = '') {
    if (typeof source === 'string' || source instanceof Uint8Array) this.#bytes = Buffer.from(source);
    else {
      this.#stream = source instanceof Readable ? source : Readable.from(source, { objectMode: false });
      // The guest meets the error at its next read.
      this.#stream.on('error', () => {});
    }
  }

  /** Null at the end. */
  read(most: number): Uint8Array | null | Promise<Uint8Array | null> {
    const stream = this.#stream;
    if (!stream) {
      const chunk = this.#bytes.subarray(0, most);
      this.#bytes = this.#bytes.subarray(most);
      return chunk.length > 0 ? chunk : null;
    }
    if (isHandlingSyncCall()) throw needsEventLoop('a stream as stdin');
    if (this.#waitingReads >= MAX_WAITING_READS) throw new Refusal('EAGAIN', 'resource temporarily unavailable');
    this.#waitingReads++;
    const read = (): Promise<Buffer | null> => readSome(stream, most).finally(() => this.#waitingReads--);
    return (this.#lastRead = this.#lastRead?.then(read, read) ?? read());
  }

  /** A stream that the guest never read is left as it was. */
  close(): void {
    if (this.#lastRead) this.#stream!.destroy();
  }
}
