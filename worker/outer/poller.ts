// Switches the pipe between reads that sleep and reads that return at once, so that a wait can begin by polling.
import { POLL_MS, type PollingPolicy } from '../../src/wire/polling.js';
import { now } from './clock.js';

export interface BlockingSwitch {
  /** Gives 0 if it worked. */
  setBlocking(isBlocking: boolean): number;
}

export class Poller {
  readonly #openSwitch: () => BlockingSwitch;
  /** Opened for the first poll. Null if Node refused, and then every read sleeps. */
  #switch: BlockingSwitch | null | undefined;
  /** Undefined while it changes, as an interruption can strike there. */
  #isBlocking: boolean | undefined = true;
  #since = 0;
  #pollsUntil = 0;

  constructor(openSwitch: () => BlockingSwitch) {
    this.#openSwitch = openSwitch;
  }

  begin({ shouldPoll }: PollingPolicy): void {
    if (this.#isBlocking !== !shouldPoll) this.#setBlocking(!shouldPoll);
    this.#since = now();
    this.#pollsUntil = shouldPoll ? this.#since + POLL_MS : 0;
  }

  end(policy: PollingPolicy): void {
    policy.record(now() - this.#since);
  }

  /** For a read or a write that would have had to wait. Gives whether to try it again at once. */
  mayRetry(): boolean {
    return now() < this.#pollsUntil || this.#setBlocking(true);
  }

  #setBlocking(isBlocking: boolean): boolean {
    this.#isBlocking = undefined;
    if (this.#switch === undefined) this.#switch = this.#tryOpen();
    const isSet = this.#switch?.setBlocking(isBlocking) === 0;
    this.#isBlocking = isBlocking;
    return isSet;
  }

  #tryOpen(): BlockingSwitch | null {
    try {
      return this.#openSwitch();
    } catch {
      return null;
    }
  }
}
