import { append } from '../../src/wire/intrinsics.js';

export interface Scheduled {
  /** The place in the heap, or -1 when outside it. */
  index: number;
  at: number;
  order: number;
}

const isBefore = (a: Scheduled, b: Scheduled): boolean => a.at < b.at || (a.at === b.at && a.order < b.order);

export class TimerHeap<Entry extends Scheduled> {
  readonly #entries: Entry[] = [];

  get first(): Entry | undefined {
    return this.#entries.length > 0 ? this.#entries[0] : undefined;
  }

  add(entry: Entry): void {
    append(this.#entries, entry);
    this.#place(entry, this.#entries.length - 1);
  }

  remove(entry: Entry): void {
    const last = this.#entries[this.#entries.length - 1];
    this.#entries.length--;
    if (last !== entry) this.#place(last, entry.index);
    entry.index = -1;
  }

  #place(entry: Entry, start: number): void {
    const entries = this.#entries;
    let index = start;
    const moveHere = (from: number): void => {
      (entries[index] = entries[from]).index = index;
      index = from;
    };
    while (index > 0 && isBefore(entry, entries[(index - 1) >> 1])) moveHere((index - 1) >> 1);
    for (let child; (child = index * 2 + 1) < entries.length; moveHere(child)) {
      if (child + 1 < entries.length && isBefore(entries[child + 1], entries[child])) child++;
      if (!isBefore(entries[child], entry)) break;
    }
    (entries[index] = entry).index = index;
  }
}
