import { Refusal } from '../../access/refusal.js';
import { startTimer } from '../../common/timer.js';
import type { WaitOutcome } from '../../wire/shared-memory.js';
import { isHandlingSyncCall, needsEventLoop } from '../host-thread.js';
import type { Region, Regions, Waiter } from './regions.js';

interface Wait extends Waiter {
  readonly region: Region;
  readonly isBlocking: boolean;
  timer?: NodeJS.Timeout;
  outcome?: WaitOutcome;
  /** Set once the thread has asked for the outcome. */
  resolve?: (outcome: WaitOutcome) => void;
}

/** One thread's pending calls of `Atomics.wait` and `waitAsync`, by ticket. */
export class WaitTable {
  readonly #regions: Regions;
  readonly #waits = new Map<number, Wait>();
  /** The blocking waits whose outcome it has asked for. */
  #blockingCount = 0;
  /** A blocking wait that it has yet to ask about, and never will if it was cut short, as by a stack overflow. */
  #unasked = 0;
  #lastTicket = 0;

  constructor(regions: Regions) {
    this.#regions = regions;
  }

  /** Whether the thread is in `Atomics.wait`, by its own word. */
  get isBlocked(): boolean {
    return this.#blockingCount > 0;
  }

  enlist(region: Region, offset: number, timeoutMs: number, isBlocking: boolean): number {
    this.#regions.useForWait(region);
    const ticket = ++this.#lastTicket;
    const wait: Wait = { region, offset, isBlocking, wake: () => this.#settle(ticket, wait, 'ok') };
    // Node's timers count whole milliseconds, and can fire up to one early.
    if (timeoutMs < Infinity)
      wait.timer = startTimer(Math.ceil(timeoutMs) + 1, () => this.#settle(ticket, wait, 'timed-out')).unref();
    this.#waits.set(ticket, wait);
    region.waiters.add(wait);
    if (isBlocking) this.#unasked = ticket;
    return ticket;
  }

  outcomeOf(ticket: number): WaitOutcome | Promise<WaitOutcome> {
    const wait = this.#waits.get(ticket);
    if (!wait || wait.resolve) throw new Refusal('EBADF', 'no such wait');
    if (ticket === this.#unasked) this.#unasked = 0;
    if (!wait.outcome && !(wait.isBlocking && isHandlingSyncCall())) {
      this.#blockingCount += Number(wait.isBlocking);
      return new Promise((resolve) => (wait.resolve = resolve));
    }
    this.#forget(ticket, wait);
    if (!wait.outcome) throw needsEventLoop('Atomics.wait on a buffer that threads share');
    return wait.outcome;
  }

  /** After an interruption, or `notify` would count a thread that no longer waits. */
  cancelBlocking(): void {
    for (const [ticket, wait] of this.#waits) if (wait.isBlocking) this.#forget(ticket, wait);
  }

  /** For a thread that has gone on to another operation. */
  cancelUnasked(): void {
    const wait = this.#waits.get(this.#unasked);
    if (wait) this.#forget(this.#unasked, wait);
  }

  cancelAll(): void {
    for (const [ticket, wait] of this.#waits) this.#forget(ticket, wait);
  }

  #settle(ticket: number, wait: Wait, outcome: WaitOutcome): void {
    wait.outcome = outcome;
    if (wait.resolve) this.#forget(ticket, wait);
    else this.#unlist(wait);
  }

  #unlist(wait: Wait): void {
    clearTimeout(wait.timer);
    wait.region.waiters.delete(wait);
  }

  #forget(ticket: number, wait: Wait): void {
    this.#unlist(wait);
    this.#waits.delete(ticket);
    if (wait.resolve) this.#blockingCount -= Number(wait.isBlocking);
    this.#regions.releaseForWait(wait.region);
    wait.resolve?.(wait.outcome ?? 'timed-out');
  }
}
