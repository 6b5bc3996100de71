import { Buffer } from 'node:buffer';
import { mergeChanges } from '../../../../src/wire/shared-memory.js';

/** Writes are found and sent in blocks of this size. No element straddles two, so none is sent in halves. */
export const BLOCK_BYTES = 256;
/** A native comparison is fast but costs a call, so a change is narrowed down in these steps. */
const STRIDES = [256 * 1024, 8 * 1024, BLOCK_BYTES];
/** Up to here a loop is faster than the call. */
const FEW_BYTES = 64;

/** This thread's copy of one shared buffer. */
export class Mirror {
  readonly id: number;
  readonly guestBuffer: WeakRef<SharedArrayBuffer>;
  /** The guest's memory, through an object of this realm: its last writes can be read after its own is collected. */
  readonly memory: Buffer;
  /** The memory as the supervisor last knew or gave it. Where the two differ, the guest has written. */
  readonly twin: Buffer;

  constructor(id: number, buffer: SharedArrayBuffer) {
    this.id = id;
    this.guestBuffer = new WeakRef(buffer);
    this.memory = Buffer.from(structuredClone(buffer));
    this.twin = Buffer.alloc(this.memory.length);
  }

  /** The first run of written blocks from `start` on, of at most `room` bytes. */
  nextWrite(start: number, room: number): [start: number, end: number] | undefined {
    const { length } = this.twin;
    for (const stride of STRIDES) while (start < length && this.#isClean(start, stride)) start += stride;
    if (start >= length) return undefined;
    let end = start + BLOCK_BYTES;
    while (end < length && end - start < room && !this.#isClean(end, BLOCK_BYTES)) end += BLOCK_BYTES;
    return [start, Math.min(end, length)];
  }

  /** Takes the supervisor's bytes, but keeps the guest's writes that it has yet to hear of. */
  update(offset: number, bytes: Uint8Array): void {
    if (this.#isClean(offset, bytes.length)) this.memory.set(bytes, offset);
    else mergeChanges(this.memory.subarray(offset), bytes, this.twin.subarray(offset));
    this.twin.set(bytes, offset);
  }

  #isClean(start: number, length: number): boolean {
    const end = Math.min(start + length, this.twin.length);
    if (end - start > FEW_BYTES) return this.memory.compare(this.twin, start, end, start, end) === 0;
    while (start < end && this.memory[start] === this.twin[start]) start++;
    return start === end;
  }
}
