import { now } from './clock.js';
import { sleep } from './pipe.js';

/** The `timeout` of the running `vm` scripts. V8 cannot stop one that is blocked on the pipe, so a wait must heed it. */
export class ScriptTimeout {
  #endsAt = Infinity;

  get msLeft(): number {
    return this.#endsAt - now();
  }

  /** V8 must be told to stop `work` after `ms`. */
  during<T>(ms: number, work: () => T): T {
    const before = this.#endsAt;
    try {
      this.#endsAt = Math.min(before, now() + ms);
      return work();
    } finally {
      this.#endsAt = before;
    }
  }

  /** Never returns once the time is up, as V8 is about to stop the script. */
  stopIfOverdue(): void {
    while (this.msLeft <= 0) sleep(1);
  }

  /** After an interruption, which runs no `finally`. */
  reset(): void {
    this.#endsAt = Infinity;
  }
}
