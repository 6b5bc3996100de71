// The streams and iterators that a task has given the host. They keep the task's process until each is read or dropped.
import type { AsyncResource } from 'node:async_hooks';
import { now } from '../../common/clock.js';
import { startTimer } from '../../common/timer.js';
import { InterpError } from '../../errors.js';
import type { Callable, StreamKind } from '../../wire/handles.js';
import { keepHiddenClass } from '../../wire/hidden-classes.js';

/** How much of one task's streams is read ahead, so that its process can be given to the next. */
const AHEAD_BYTES = 16 * 2 ** 20;
const CHUNK_BYTES = 1024;

type Outcome = { value: unknown } | { error: unknown };

/** It must not hold the function that the host has, or that would never be collected. */
interface Held {
  step: Callable;
  /** What has yet to end. An iterator is one that reads. */
  reads: boolean;
  /** Of a Duplex, only once the host has written to it: a task that returns `source.pipe(gzip)` does that itself. */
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
  readonly #context: AsyncResource;
  #pendingUses = 0;
  #isReadingAhead = false;
  #usedAt = 0;
  #aheadBytes = 0;
  #isCut = false;
  /** How long they may lie unread before they are read ahead. */
  #patienceMs = Infinity;
  #timer: NodeJS.Timeout | undefined;
  #onEnded: ((isWhole: boolean) => void) | undefined;

  /**
   * `timeMs` is how long they may lie unread. `received` counts what the process's results have cost the host's memory.
   * They are read ahead in `context`, the task's, as the aliases that they call must not run for another caller.
   */
  constructor(timeMs: number, received: () => number, context: AsyncResource) {
    this.#context = context;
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
    const [reads, writes, isIterator] = [kind !== 'Writable', kind === 'Writable', kind === 'Iterator'];
    const held: Held = { step, reads, writes, isIterator, ahead: [] };
    const watched: Callable = (name, argument) => this.#use(held, name as string, argument);
    this.#open.add(held);
    collected.register(watched, this.#dropper(held));
    return watched;
  };

  #dropper(held: Held): () => void {
    return () => this.#open.has(held) && this.#cut([held], 'nobody has the stream any more');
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

  /** Only the host's own use keeps a stream from being dropped. Reading ahead does not. */
  async #use(held: Held, name: string, argument: unknown): Promise<unknown> {
    this.#pendingUses++;
    try {
      return await this.#answer(held, name, argument);
    } finally {
      this.#pendingUses--;
      this.#usedAt = now();
      this.#review();
    }
  }

  async #answer(held: Held, name: string, argument: unknown): Promise<unknown> {
    const [isRead, isWrite] = [name === 'read' || name === 'next', name === 'write' || name === 'end'];
    if (isRead && held.ahead.length > 0) {
      if (argument !== undefined)
        throw new TypeError(
          'this iterator was read ahead to free its process, and cannot take a value; read it sooner',
        );
      const outcome = await held.ahead.shift()!;
      if ('error' in outcome) throw outcome.error;
      return outcome.value;
    }
    if (!isRead && !isWrite) held.ahead.length = 0;
    if (held.dropped && (isRead || isWrite)) throw held.dropped;
    if (this.#open.has(held)) {
      held.writes ||= isWrite;
      return this.#step(held, name, argument);
    }
    // Its process may be another task's by now.
    if (isWrite || (!held.dropped && (held.reads || held.writes))) return held.step(name, argument);
    if (name === 'throw') throw argument;
    return held.isIterator ? { done: true, value: name === 'return' ? argument : undefined } : [];
  }

  async #step(held: Held, name: string, argument: unknown): Promise<unknown> {
    try {
      const result = await held.step(name, argument);
      const isLast = held.isIterator ? (result as { done?: unknown } | null)?.done : !(result as [])?.length;
      if (name === 'stop' || ((name === 'read' || held.isIterator) && isLast)) held.reads = false;
      if (name === 'stop' || name === 'end') held.writes = false;
      return result;
    } catch (error) {
      this.#isCut ||= error instanceof InterpError;
      held.reads = held.writes = false;
      throw held.dropped ?? error;
    } finally {
      if (!held.reads && !held.writes) this.#open.delete(held);
    }
  }

  #review(): void {
    clearTimeout(this.#timer);
    if (!this.#onEnded || this.#pendingUses > 0) return;
    if (this.#open.size === 0 && (this.#isCut || !this.#isReadingAhead)) return this.#onEnded(!this.#isCut);
    const [unreadMs, aheadMs] = [now() - this.#usedAt, this.#readAheadAfterMs()];
    if (unreadMs >= this.#timeMs) return this.#expire();
    if (unreadMs >= aheadMs) return void this.#context.runInAsyncScope(this.#readAhead, this);
    this.#timer = startTimer(Math.ceil(Math.min(aheadMs, this.#timeMs) - unreadMs), () => this.#review());
    // An unread stream keeps the host alive only while someone waits for its process.
    if (this.#patienceMs === Infinity) this.#timer.unref();
  }

  #readAheadAfterMs(): number {
    if (this.#isReadingAhead || this.#aheadBytes >= AHEAD_BYTES || this.#patienceMs === Infinity) return Infinity;
    if ([...this.#open].some(({ writes }) => writes)) return Infinity;
    return this.wasReadAhead ? 0 : this.#patienceMs;
  }

  async #readAhead(): Promise<void> {
    const [held] = this.#open;
    const before = this.#received();
    this.#isReadingAhead = true;
    this.#aheadBytes += CHUNK_BYTES;
    const reading = this.#step(held, held.isIterator ? 'next' : 'read', undefined).then(
      (value) => ({ value }),
      (error: unknown) => ({ error }),
    );
    held.ahead.push(reading);
    this.#review();
    await reading;
    this.#aheadBytes += this.#received() - before;
    this.#isReadingAhead = false;
    this.#review();
  }

  #expire(): void {
    const problem = `the task's stream lay unread for ${this.#timeMs} ms, so its process was given back`;
    this.#cut([...this.#open], `${problem}; read it sooner, or raise timeMs`);
  }

  #cut(streams: Held[], reason: string): void {
    this.#isCut = true;
    for (const held of streams) {
      held.dropped = new InterpError('ERR_LIMIT_TIME', reason);
      this.#open.delete(held);
    }
    this.#review();
  }
}

keepHiddenClass(new HeldStreams(1, () => 0, undefined as never));
