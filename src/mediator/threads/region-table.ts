import { Refusal } from '../../access/refusal.js';
import { mergeChanges, PIECE_BYTES, type Span, type Writes } from '../../wire/shared-memory.js';
import {
  markWritten,
  MAX_SHARED_BYTES,
  PAGE_BYTES,
  pageOf,
  type Holder,
  type Region,
  type Regions,
} from './regions.js';

const MAX_PAGES = MAX_SHARED_BYTES / PAGE_BYTES;
const keyOf = ({ id }: Region, page: number): number => id * MAX_PAGES + page;

/** The shared buffers that one thread made or was sent. It can name no others. */
export class RegionTable implements Holder {
  readonly regions: Regions;
  readonly #held = new Map<number, Region>();
  /** The pages that it has yet to be sent. The oldest go first, so that a busy writer cannot keep a reader fetching. */
  readonly #stale = new Set<number>();
  #lastSerial = 0;

  constructor(regions: Regions) {
    this.regions = regions;
  }

  readonly adopt = (region: Region): void => {
    if (this.#held.has(region.id)) return;
    this.#held.set(region.id, region);
    region.holders.add(this);
    this.regions.use(region);
  };

  get(id: number): Region {
    const region = this.#held.get(id);
    if (!region) throw new Refusal('EBADF', 'no such shared buffer');
    return region;
  }

  get staleCount(): number {
    return this.#stale.size;
  }

  markStale(region: Region, page: number): void {
    this.#stale.add(keyOf(region, page));
  }

  reload(id: number): void {
    const region = this.get(id);
    for (const page of region.pages.keys()) this.markStale(region, page);
  }

  /** Throws, with no effect, unless every span is sound. */
  write([spans, now, before, serial]: Writes): void {
    // A second time, they could undo another thread's later write.
    if (serial <= this.#lastSerial) return;
    let total = 0;
    for (const [id, offset, length] of spans) {
      if (offset + length > this.get(id).size) throw new Refusal('EINVAL', 'a write outside a shared buffer');
      total += length;
    }
    if (total !== now.length || total !== before.length) throw new Refusal('EINVAL', 'the spans and the bytes differ');
    this.#lastSerial = serial;
    let at = 0;
    for (const [id, offset, length] of spans) {
      const region = this.get(id);
      for (let done = 0; done < length;) {
        const page = Math.floor((offset + done) / PAGE_BYTES);
        const target = pageOf(region, page).subarray((offset + done) % PAGE_BYTES);
        const count = Math.min(target.length, length - done);
        mergeChanges(target, now.subarray(at, at + count), before.subarray(at, at + count));
        markWritten(region, page, this);
        done += count;
        at += count;
      }
    }
  }

  /** Gives one piece of the stale pages. */
  takeStale(): [spans: Span[], bytes: Uint8Array | undefined] {
    const spans: Span[] = [];
    const pages: Uint8Array[] = [];
    for (const key of this.#stale) {
      this.#stale.delete(key);
      const [id, page] = [Math.floor(key / MAX_PAGES), key % MAX_PAGES];
      const bytes = pageOf(this.get(id), page);
      spans.push([id, page * PAGE_BYTES, bytes.length]);
      if (pages.push(bytes) === PIECE_BYTES / PAGE_BYTES) break;
    }
    // A copy, as the answer may wait to be written while other threads go on.
    return [spans, pages.length > 0 ? Buffer.concat(pages) : undefined];
  }

  drop(id: number): void {
    const region = this.get(id);
    for (const page of region.pages.keys()) this.#stale.delete(keyOf(region, page));
    this.#held.delete(id);
    region.holders.delete(this);
    this.regions.release(region);
  }

  dropAll(): void {
    for (const id of this.#held.keys()) this.drop(id);
  }
}
