import { startTimer } from '../common/timer.js';

/** Requests this small are served even when the budget is spent. */
const SMALL_COST = 2048;
/** Only a request of this share of the budget can count as the largest, so that there are few to compare. */
const LARGE_SHARE = 1 / 64;

/**
 * Bounds the arguments of unanswered requests. Past the budget a request waits for room. The held ones may in turn be
 * waiting for it, which nothing shows, so it is refused once none of them has been answered for `patienceMs`.
 */
export class HeldBudget {
  readonly #budget: number;
  readonly #patienceMs: number;
  readonly #onStalled: () => void;
  readonly #large: number[] = [];
  #total = 0;
  #timer: NodeJS.Timeout | undefined;
  #isStalled = false;

  constructor(budget: number, patienceMs: number, onStalled: () => void) {
    this.#budget = budget;
    this.#patienceMs = patienceMs;
    this.#onStalled = onStalled;
  }

  /** The largest is left out: one message may cost more than the whole budget, and its host function may call back. */
  fits(cost: number): boolean {
    if (cost <= SMALL_COST || this.#total < this.#budget) return true;
    return this.#total - Math.max(0, ...this.#large) < this.#budget;
  }

  /** False for a request that fits, and for one that is to be refused. */
  mustWait(cost: number): boolean {
    if (this.fits(cost) || this.#isStalled) return false;
    this.#timer ??= startTimer(this.#patienceMs, () => {
      this.#isStalled = true;
      this.#onStalled();
    }).unref();
    return true;
  }

  hold(cost: number): void {
    this.#total += cost;
    if (cost > this.#budget * LARGE_SHARE) this.#large.push(cost);
  }

  release(cost: number): void {
    this.#total -= cost;
    if (cost > this.#budget * LARGE_SHARE) this.#large.splice(this.#large.indexOf(cost), 1);
    if (cost > SMALL_COST || this.fits(Infinity)) this.stopWaiting();
  }

  stopWaiting(): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    this.#isStalled = false;
  }
}
