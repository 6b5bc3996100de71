import { Buffer } from 'node:buffer';
import { uv, writeTo, type Handle } from './stream-base.js';

/** Writes a connection's encrypted bytes to the handle under it, which takes one write at a time. */
export class CipherWriter {
  readonly #handle: Handle;
  readonly #holds = new Set<unknown>();
  #chunks: Uint8Array[] = [];
  #waiting: ((status: number) => void)[] = [];
  #isWriting = false;
  #isStopped = false;
  /** Not 0 once a write has failed. */
  #status = 0;

  constructor(handle: Handle) {
    this.#handle = handle;
  }

  add(chunk: Uint8Array): void {
    this.#chunks.push(chunk);
  }

  /** Nothing is sent until each reason is released. */
  hold(reason: unknown): void {
    this.#holds.add(reason);
  }

  release(reason: unknown): void {
    if (this.#holds.delete(reason)) this.flush();
  }

  whenSent(callback: (status: number) => void): void {
    this.#waiting.push(callback);
    this.flush();
  }

  /** Drops what has not been sent, and all that follows. */
  stop(): void {
    this.#isStopped = true;
    this.#holds.clear();
    this.flush();
  }

  flush(): void {
    if (this.#isWriting || this.#holds.size > 0) return;
    const chunks = this.#chunks;
    this.#chunks = [];
    if (chunks.length > 0 && this.#isStopped) this.#status ||= uv('ECANCELED');
    if (chunks.length > 0 && this.#status === 0) {
      const done = (status: number): void => {
        this.#isWriting = false;
        this.#status ||= status;
        this.flush();
      };
      this.#isWriting = true;
      const status = writeTo(this.#handle, chunks.length === 1 ? chunks[0] : Buffer.concat(chunks), done);
      if (status !== undefined) done(status);
    } else for (const callback of this.#waiting.splice(0)) callback(this.#status);
  }
}
