import { nextTick, queueMicrotask, reportError, task, Timeout, whenInterrupted } from '../../../runtime/api.js';

/** The queues that have work under way, which an interruption would leave waiting for ever. */
const busy = new Set<EventQueue>();

/** Runs a connection's callbacks in order. As in Node, the ticks and promise jobs of one run before the next. */
export class EventQueue {
  readonly #jobs: (() => void)[] = [];
  readonly #recover: () => void;

  constructor(recover: () => void) {
    this.#recover = recover;
  }

  add(job: () => void): void {
    this.#jobs.push(job);
  }

  /** `work` may add jobs. They start in the next tick, or else now: one by one, or all together. */
  after<T>(work: () => T, start: 'later' | 'now' | 'together' = 'later'): T {
    if (busy.has(this)) return work();
    busy.add(this);
    try {
      return work();
    } finally {
      if (start === 'later' && this.#jobs.length > 0) nextTick(() => this.#run(false));
      else this.#run(start === 'together');
    }
  }

  #run(isTogether: boolean): void {
    do {
      try {
        this.#jobs.shift()?.();
      } catch (error) {
        reportError(error);
      }
    } while (isTogether && this.#jobs.length > 0);
    if (this.#jobs.length === 0) busy.delete(this);
    // A tick that a promise job asks for comes after all promise jobs.
    else nextTick(() => queueMicrotask(() => nextTick(() => this.#run(false))));
  }

  resume(): void {
    this.#recover();
    this.#run(false);
  }
}

whenInterrupted(() => {
  // The timers of the call that was interrupted are about to be cleared.
  task.owner = 0;
  for (const queue of busy) new Timeout(() => queue.resume(), 0, [], false);
});
