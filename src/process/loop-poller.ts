// Keeps the host's event loop awake while an answer is near. The loop goes on turning, so timers and all other I/O are
// served as promptly as ever.
import timers from 'node:timers';
import { now } from '../common/clock.js';
import { keepHiddenClass } from '../wire/hidden-classes.js';
import { POLL_MS, PollingPolicy } from '../wire/polling.js';

/** Taken now, as fake timers in a host's tests would run the chain below without ever letting time pass. */
const { setImmediate, clearImmediate } = timers;
const idle = setImmediate(turn);
clearImmediate(idle);
keepHiddenClass(idle);

/** One chain of immediates serves all the waits that poll. */
let polling = 0;
let awakeUntil = 0;
let isTurning = false;

function turn(): void {
  isTurning = polling > 0 && now() < awakeUntil;
  if (isTurning) setImmediate(turn);
}

/** The event loop's waits for one child, each from a write to the next read. */
export class LoopPoller {
  readonly #policy = new PollingPolicy();
  #since: number | undefined;

  /** Has no effect during a wait, so that nothing can prolong its polling. */
  begin(): void {
    if (this.#since !== undefined) return;
    this.#since = now();
    if (!this.#policy.shouldPoll) return;
    polling++;
    awakeUntil = this.#since + POLL_MS;
    if (!isTurning) setImmediate(turn);
    isTurning = true;
  }

  end(): void {
    if (this.#since === undefined) return;
    if (this.#policy.shouldPoll) polling--;
    this.#policy.record(now() - this.#since);
    this.#since = undefined;
  }
}
