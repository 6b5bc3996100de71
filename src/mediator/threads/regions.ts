import { explained } from '../../access/refusal.js';
import { MB } from '../../confinement/memory-cap.js';

export const PAGE_BYTES = 4096;
/** Over all buffers, whatever `memoryMb` is, so that listing their pages never holds the host up for long. */
export const MAX_SHARED_BYTES = 1024 * MB;
const MAX_REGIONS = 16_384;
const MAX_WAITERS = 4096;

/** A thread that has a copy of a region. */
export interface Holder {
  markStale(region: Region, page: number): void;
}

export interface Waiter {
  readonly offset: number;
  wake(): void;
}

/** The one true copy of a SharedArrayBuffer. */
export interface Region {
  readonly id: number;
  readonly size: number;
  /**
   * Those that were used; the rest are zeros. One large allocation would make V8 collect the host's whole heap, which a
   * child could then ask for again and again at no cost.
   */
  readonly pages: Map<number, Uint8Array<ArrayBuffer>>;
  readonly holders: Set<Holder>;
  /** In the order in which they came. */
  readonly waiters: Set<Waiter>;
  /** Its holders, its waiters, and the unread messages that carry it. */
  uses: number;
}

/** The buffers that one interpreter and all its workers share. One bound covers them all. */
export class Regions {
  readonly #mostBytes: number;
  readonly #charge: (bytes: number) => void;
  #bytes = 0;
  #count = 0;
  #waiterCount = 0;
  #lastId = 0;

  /** `charge` counts the host's copies as the interpreter's memory, and may end it. */
  constructor(memoryMb: number, charge: (bytes: number) => void) {
    // Two threads keep two copies each, so more could not be used.
    this.#mostBytes = Math.min(Math.floor((memoryMb * MB) / 4), MAX_SHARED_BYTES);
    this.#charge = charge;
  }

  /** `hold` must use the region. */
  create(size: number, hold: (region: Region) => void): number {
    if (this.#count >= MAX_REGIONS)
      throw explained(
        'ERR_LIMIT_HANDLES',
        `threads can share at most ${MAX_REGIONS} buffers; use fewer and larger ones`,
      );
    if (this.#bytes + size > this.#mostBytes) {
      const remedy = this.#mostBytes < MAX_SHARED_BYTES ? 'raise limits.memoryMb' : 'no limit allows more';
      throw explained(
        'ERR_LIMIT_MEMORY',
        `the threads' shared buffers would hold over ${this.#mostBytes} bytes; ${remedy}`,
      );
    }
    const id = ++this.#lastId;
    hold({ id, size, pages: new Map(), holders: new Set(), waiters: new Set(), uses: 0 });
    this.#count++;
    this.#bytes += size;
    this.#charge(size);
    return id;
  }

  use(region: Region): void {
    region.uses++;
  }

  release(region: Region): void {
    if (--region.uses > 0) return;
    this.#count--;
    this.#bytes -= region.size;
    this.#charge(-region.size);
  }

  useForWait(region: Region): void {
    if (this.#waiterCount >= MAX_WAITERS)
      throw explained(
        'ERR_LIMIT_HANDLES',
        `at most ${MAX_WAITERS} waits on shared buffers can be pending; notify some`,
      );
    this.#waiterCount++;
    this.use(region);
  }

  releaseForWait(region: Region): void {
    this.#waiterCount--;
    this.release(region);
  }
}

export function pageOf({ pages, size }: Region, page: number): Uint8Array<ArrayBuffer> {
  let bytes = pages.get(page);
  if (!bytes) pages.set(page, (bytes = new Uint8Array(Math.min(PAGE_BYTES, size - page * PAGE_BYTES))));
  return bytes;
}

/** Makes the page stale for every holder but `writer`. */
export function markWritten(region: Region, page: number, writer?: Holder): void {
  for (const holder of region.holders) if (holder !== writer) holder.markStale(region, page);
}
