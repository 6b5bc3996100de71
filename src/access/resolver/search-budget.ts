import { explained } from '../refusal.js';

/** Allows some tens of milliseconds of work. One unit is about the cost of parsing one JSON value. */
const MAX_UNITS = 100_000;
const UNITS_PER_LOOKUP = 8;

/** Bounds the work of one search. It counts steps, not time, so that a busy host gives the same answers. */
export class SearchBudget {
  #left = MAX_UNITS;

  get isSpent(): boolean {
    return this.#left < 0;
  }

  spend(units: number): void {
    this.#left -= units;
    if (!this.isSpent) return;
    const message = 'the search takes too much work: its folders are too deep or too many, or its JSON files too large';
    throw explained('E2BIG', message);
  }

  /** For `count` system calls on paths that are `depth` folders deep. */
  spendOnLookups(count: number, depth: number): void {
    this.spend(count * (UNITS_PER_LOOKUP + depth / 10));
  }

  /** For following a path step by step. */
  spendOnWalk(segments: string[]): void {
    this.spendOnLookups(Math.max(segments.length, 1), segments.length);
  }
}
