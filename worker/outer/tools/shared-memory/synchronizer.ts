import { Buffer } from 'node:buffer';
import {
  MAX_SPANS,
  PIECE_BYTES,
  type Atomic,
  type AtomicResult,
  type Span,
  type Synced,
  type Writes,
} from '../../../../src/wire/shared-memory.js';
import type { Ask } from '../../ask.js';
import { BLOCK_BYTES, type Mirror } from './mirror.js';

/** Keeps this thread's shared buffers in step with the supervisor's. */
export class Synchronizer {
  readonly mirrors = new Map<number, Mirror>();
  readonly #ask: Ask;
  /** In one request. */
  #mostBlocks = 1;
  /** Still set at the next exchange if one was cut short, as by an interruption, and its pages were lost. */
  #isMidway = false;
  /** Writes that the supervisor may or may not have got. */
  #unconfirmed: Writes | undefined;
  #lastSerial = 0;

  constructor(ask: Ask) {
    this.#ask = ask;
  }

  fitTo(messageBytes: number): void {
    // Each block goes twice, and may have a span of its own.
    const blocks = Math.floor(messageBytes / 4 / BLOCK_BYTES);
    this.#mostBlocks = Math.min(Math.max(1, blocks), PIECE_BYTES / BLOCK_BYTES, MAX_SPANS);
  }

  /** Sends what the guest has written. With nothing to send, it asks nothing. */
  release(): void {
    const last = this.#sendAllButLast();
    if (last.length > 0) this.#exchange(last, undefined);
  }

  /** Fetches what other threads have written. */
  acquire(): void {
    this.#recover();
    this.#fetch(this.#exchange([], undefined));
  }

  /** A release, the operation and an acquire: one round trip, unless the changes take several pieces. */
  perform(atomic: Atomic): AtomicResult {
    const synced = this.#exchange(this.#sendAllButLast(), atomic);
    this.#fetch(synced);
    return synced[0];
  }

  /** Stops at the pages that were stale at first: any that follow were written later. */
  #fetch([, , , due]: Synced): void {
    while (due > 0) {
      const [, spans, , left] = this.#exchange([], undefined);
      due = Math.min(due - spans.length, left);
    }
  }

  /** Gives the spans of the last piece, which can share a request with an operation. */
  #sendAllButLast(): Span[] {
    this.#recover();
    let spans: Span[] = [];
    let blocks = 0;
    for (const mirror of this.mirrors.values()) {
      for (let at = 0, write; (write = mirror.nextWrite(at, (this.#mostBlocks - blocks) * BLOCK_BYTES));) {
        const length = (at = write[1]) - write[0];
        spans.push([mirror.id, write[0], length]);
        if ((blocks += Math.ceil(length / BLOCK_BYTES)) < this.#mostBlocks) continue;
        this.#exchange(spans, undefined);
        [spans, blocks] = [[], 0];
      }
    }
    return spans;
  }

  /** Makes up for an exchange that was cut short, before the twins are read again. */
  #recover(): void {
    if (!this.#isMidway) return;
    if (this.#unconfirmed) this.#deliver(this.#unconfirmed, undefined);
    for (const id of this.mirrors.keys()) this.#ask('memoryReload', id);
    this.#isMidway = false;
  }

  #exchange(spans: Span[], atomic: Atomic | undefined): Synced {
    this.#isMidway = true;
    const synced = spans.length > 0 ? this.#send(spans, atomic) : this.#ask('memorySync', undefined, atomic);
    const [, pages, bytes] = synced;
    // A nested call that ran during the wait has begun to fetch everything anew, so these pages may be older than its.
    if (this.#isMidway) this.#each(pages, bytes!, (mirror, offset, part) => mirror.update(offset, part));
    this.#isMidway = false;
    return synced;
  }

  #send(spans: Span[], atomic: Atomic | undefined): Synced {
    const gather = (copy: 'memory' | 'twin'): Buffer =>
      Buffer.concat(spans.map(([id, offset, length]) => this.mirrors.get(id)![copy].subarray(offset, offset + length)));
    return this.#deliver([spans, gather('memory'), gather('twin'), ++this.#lastSerial], atomic);
  }

  /** Can be done again, wherever it was cut short. */
  #deliver(writes: Writes, atomic: Atomic | undefined): Synced {
    this.#unconfirmed = writes;
    this.#each(writes[0], writes[1], ({ twin }, offset, part) => twin.set(part, offset));
    const synced = this.#ask('memorySync', writes, atomic);
    this.#unconfirmed = undefined;
    return synced;
  }

  #each(spans: Span[], bytes: Uint8Array, visit: (mirror: Mirror, offset: number, part: Uint8Array) => void): void {
    let at = 0;
    for (const [id, offset, length] of spans) {
      // A buffer that has only just arrived has no mirror yet, and is fetched whole when it gets one.
      const mirror = this.mirrors.get(id);
      if (mirror) visit(mirror, offset, bytes.subarray(at, at + length));
      at += length;
    }
  }
}
