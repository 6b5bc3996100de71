// The streams and iterators that a task has given the host. They keep the task's process until each is read or dropped.
import { now } from '../../common/clock.js';
import { startTimer } from '../../common/timer.js';
import { InterpError } from '../../errors.js';
import type { Callable, StreamKind } from '../../wire/handles.js';

/** How much of one task's streams is read ahead, so that its process can be given to the next. */
const AHEAD_BYTES = 16 * 2 ** 20;
const CHUNK_BYTES = 1024;

type Outcome = { value: unknown } | { error: unknown };

/** It must not hold the function that the host has, or that would never be collected. */
interface Held {
  step: Callable;
  /** What has yet to end. An iterator is one that reads. */
  reads: boolean;
  writes: boolean;
  isIterator: boolean;
  ahead: Promise<Outcome>[];
  dropped?: InterpError;
}

const collected = new FinalizationRegistry<() => void>((drop) => drop());

export class HeldStreams {
  readonly #open = new Set<Held>();
  readonly #timeMs: number;
  readonly #received: () => number;
  #pendingSteps = 0;
  #usedAt = now();
  #aheadBytes = 0;
  #isCut = false;
  /** How long they may lie unread before they are read ahead. */
  #patienceMs = Infinity;
  #timer: NodeJS.Timeout | undefined;
  #onEnded: ((isWhole: boolean) => void) | undefined;

  /** `timeMs` is how long they may lie unread. `received` counts what the process's results have cost the host's memory. */
  constructor(timeMs: number, received: () => number) {
    this.#timeMs = timeMs;
    this.#received = received;
  }

  get isHolding(): boolean {
    return this.#open.size > 0;
  }

  /** Whether the pool has had to read any of them ahead. */
  get wasReadAhead(): boolean {
    return this.#aheadBytes > 0;
  }

  /** Takes the function through which a stream is used, and gives the one for the host to have. */
  readonly hold = (step: Callable, kind: StreamKind): Callable => {
    const [reads, writes, isIterator] = [kind !== 'Writable', /Writable|Duplex/.test(kind), kind === 'Iterator'];
    const held: Held = { step, reads, writes, isIterator, ahead: [] };
    const watched: Callable = (name, argument) => this.#use(held, name as string, argument);
    this.#open.add(held);
    collected.register(watched, this.#dropper(held));
    return watched;
  };

  #dropper(held: Held): () => void {
    return () => this.#open.has(held) && this.#drop(held, 'nobody has the stream any more');
  }

  /** Resolves when none is left, with whether all of them came to their own end. */
  ended(): Promise<boolean> {
    this.#usedAt = now();
    return new Promise((resolve) => ((this.#onEnded = resolve), this.#review()));
  }

  /** Others are waiting for the process, or are no longer. */
  setPatience(ms: number): void {
    if (ms === this.#patienceMs) return;
    this.#patienceMs = ms;
    this.#review();
  }

  /** The process has ended, and each stream will hear so at its next step. */
  abandon(): void {
    this.#open.clear();
    this.#review();
  }

  async #use(held: Held, name: string, argument: unknown): Promise<unknown> {
    const isRead = name === 'read' || name === 'next';
    if (isRead && held.ahead.length > 0) {
      if (argument !== undefined)
        throw new TypeError(
          'this iterator was read ahead to free its process, and cannot take a value; read it sooner',
        );
      this.#usedAt = now();
      const outcome = await held.ahead.shift()!;
      if ('error' in outcome) throw outcome.error;
      return outcome.value;
    }
    if (!isRead && name !== 'write' && name !== 'end') held.ahead.length = 0;
    if (held.dropped && (isRead || name === 'write' || name === 'end')) throw held.dropped;
    if (this.#open.has(held)) return this.#step(held, name, argument);
    // Its process may be another task's by now.
    if (!held.reads && !held.writes && name === 'throw') throw argument;
    if (held.reads || held.writes) return held.dropped ? undefined : held.step(name, argument);
    return held.isIterator ? { done: true, value: name === 'return' ? argument : undefined } : [];
  }

  async #step(held: Held, name: string, argument: unknown, onAnswer?: () => void): Promise<unknown> {
    const isRead = name === 'read' || name === 'next';
    this.#pendingSteps++;
    try {
      const result = await held.step(name, argument);
      const isLast = held.isIterator ? (result as { done?: unknown } | null)?.done : !(result as [])?.length;
      if (name === 'stop' || ((isRead || held.isIterator) && isLast)) held.reads = false;
      if (name === 'stop' || name === 'end') held.writes = false;
      return result;
    } catch (error) {
      this.#isCut ||= error instanceof InterpError;
      held.reads = held.writes = false;
      throw error;
    } finally {
      this.#pendingSteps--;
      onAnswer?.();
      this.#usedAt = now();
      if (!held.reads && !held.writes) this.#open.delete(held);
      this.#review();
    }
  }

  #review(): void {
    clearTimeout(this.#timer);
    if (!this.#onEnded || this.#pendingSteps > 0) return;
    if (this.#open.size === 0) return this.#onEnded(!this.#isCut);
    const mayReadAhead = this.#aheadBytes < AHEAD_BYTES && [...this.#open].every(({ writes }) => !writes);
    const isReadingAhead = mayReadAhead && this.#patienceMs < this.#timeMs;
    if (isReadingAhead && this.wasReadAhead) return this.#readAhead();
    const waitMs = this.#usedAt + (isReadingAhead ? this.#patienceMs : this.#timeMs) - now();
    this.#timer = startTimer(Math.max(0, waitMs), () => (isReadingAhead ? this.#readAhead() : this.#expire()));
    // An unread stream keeps the host alive only while someone waits for its process.
    if (this.#patienceMs === Infinity) this.#timer.unref();
  }

  #readAhead(): void {
    const [held] = this.#open;
    const before = this.#received();
    this.#aheadBytes += CHUNK_BYTES;
    const count = (): number => (this.#aheadBytes += this.#received() - before);
    const reading = this.#step(held, held.isIterator ? 'next' : 'read', undefined, count);
    held.ahead.push(
      reading.then(
        (value) => ({ value }),
        (error: unknown) => ({ error }),
      ),
    );
  }

  #expire(): void {
    if (now() - this.#usedAt < this.#timeMs) return this.#review();
    const problem = `the task's stream lay unread for ${this.#timeMs} ms, so its process was given back`;
    for (const held of this.#open) this.#drop(held, `${problem}; read it sooner, or raise timeMs`);
  }

  #drop(held: Held, reason: string): void {
    held.dropped = new InterpError('ERR_LIMIT_TIME', reason);
    this.#isCut = true;
    this.#open.delete(held);
    this.#review();
  }
}
