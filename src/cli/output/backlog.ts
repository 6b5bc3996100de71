import type { Writable } from 'node:stream';
import { InterpError, type Interp } from '../../index.js';

/** About what a stream keeps for a waiting write, besides its text. */
const WRITE_OVERHEAD = 128;

/** Writes one guest's output, and ends the guest if too much waits unread, which Node would queue without limit. */
export class Backlog {
  /** Why the interpreter was ended, if it was. */
  overflow: InterpError | undefined;
  readonly #interp: Interp;
  readonly #maxLength: number;
  #length = 0;

  constructor(interp: Interp, maxLength = 256 * 2 ** 20) {
    this.#interp = interp;
    this.#maxLength = maxLength;
  }

  write(stream: Writable, text: string): void {
    if (this.overflow) return;
    if (this.#length > this.#maxLength) {
      this.overflow = new InterpError(
        'ERR_LIMIT_OUTPUT',
        `${this.#maxLength} bytes of the guest's output are waiting to be read; read it sooner, or send it to a file`,
      );
      return void this.#interp.delete();
    }
    const length = text.length + WRITE_OVERHEAD;
    this.#length += length;
    stream.write(text, () => (this.#length -= length));
  }
}
