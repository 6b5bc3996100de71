// Waking a sleeping process costs more than a small call does, so each side may poll for a moment before it sleeps.
// That is a loss where the answer comes late, as it does whenever the other side has to wait for a core.

/** The longest that one wait polls. It leaves the other side time to wake up and answer. */
export const POLL_MS = 0.1;
/** A wait that was slept through includes the waking, so it may be this much longer and still count as short. */
const WAKING_MS = 0.05;
/** So that a short conversation has no polling at all. */
const FIRST_REST = 32;
const LONGEST_REST = 256;

/** Learns whether polling pays for one kind of wait. It goes on only while about five polls in six are answered. */
export class PollingPolicy {
  /** How many short waits must be slept through before the next poll. */
  #rest = FIRST_REST;
  /** The rest that follows the next poll in vain. */
  #penalty = 0;

  get shouldPoll(): boolean {
    return this.#rest === 0;
  }

  /** Call at the end of each wait, with its whole length. */
  record(waitedMs: number): void {
    if (this.#rest > 0) {
      if (waitedMs <= POLL_MS + WAKING_MS) this.#rest--;
    } else if (waitedMs <= POLL_MS) this.#penalty *= 7 / 8;
    else {
      this.#rest = Math.floor(this.#penalty);
      this.#penalty = Math.min(2 * this.#penalty + 1, LONGEST_REST);
    }
  }
}

/**
 * A read that finds nothing throws, and V8 then takes the topmost frame apart, at a cost that grows with all the code
 * that was inlined into it. It inlines nothing through a proxy.
 */
export function neverInlined<Read extends object>(read: Read): Read {
  return new Proxy(read, Object.create(null) as object);
}
