import type { AsyncResource } from 'node:async_hooks';
import { now } from '../../common/clock.js';
import { InterpError } from '../../errors.js';
import { Malformed } from '../../wire/format.js';
import type { Settler } from '../../wire/handles.js';
import { currentContext, FinishedContexts } from './call-contexts.js';
import { onAbort } from './on-abort.js';
import { startTimer } from '../../common/timer.js';
import type { CallOptions } from '../types.js';

/** When the work that a call shares with others last got further. */
export interface Progress {
  at: number;
}

interface Pending extends Settler {
  /** The host functions that it leads to run in this. */
  context: AsyncResource;
  progress: Progress | undefined;
  timeMs: number;
  deadline: number;
  isSync: boolean;
  unlisten: (() => void) | undefined;
}

export interface CallTraits {
  timeMs: number;
  progress: Progress | undefined;
  signal: CallOptions['signal'];
  isImport: boolean;
  isSync: boolean;
}

/** How calls are stopped. */
export interface Stopper {
  readonly interruptible: boolean;
  end(error: InterpError): void;
  /** Tells the child which calls to abandon. Gives whether it is busy, and so expects a signal too. */
  announce(ids: number[]): boolean;
  signal(): void;
  /** A call is no longer pending. */
  finished(id: number): void;
}

const deadlineOf = ({ deadline, progress, timeMs }: Pending): number =>
  progress ? Math.max(deadline, progress.at + timeMs) : deadline;

/** How long a child may take to answer an interruption. */
const YIELD_MS = 1000;

export function cancelled(signal?: AbortSignal): InterpError {
  return new InterpError(
    'ERR_CANCELLED',
    signal ? 'the call was aborted' : 'the call was cancelled',
    signal && { cause: signal.reason },
  );
}

/** The calls that one child has yet to answer, and their deadlines. A deadline's timer keeps the host alive. */
export class Calls {
  readonly #stopper: Stopper;
  readonly #finished = new FinishedContexts();
  readonly #pending = new Map<number, Pending>();
  /** Given up on, though the child may not know yet. */
  readonly #abandoned = new Set<number>();
  /** The calls, pending or abandoned, whose result is a module's exports. */
  readonly #imports = new Set<number>();
  /** Each one's frame is sent at once. Its SIGINT waits for the one before to be answered, as two signals can merge. */
  readonly #interruptions: { ids: number[]; error: InterpError; needsSignal: boolean }[] = [];
  #yieldTimer: NodeJS.Timeout | undefined;
  #yieldBy = Infinity;
  /** One timer for all deadlines, left running between calls: a timer for each call would add 5% to its time. */
  #timer: NodeJS.Timeout | undefined;
  #timerAt = 0;
  #lastId = 0;

  constructor(stopper: Stopper) {
    this.#stopper = stopper;
  }

  get size(): number {
    return this.#pending.size;
  }

  get isInterrupting(): boolean {
    return this.#interruptions.length > 0;
  }

  isPending(id: number): boolean {
    return this.#pending.has(id);
  }

  isSync(id: number): boolean {
    return this.#pending.get(id)?.isSync === true;
  }

  contextOf(id: number): AsyncResource {
    return this.#pending.get(id)?.context ?? this.#finished.of(id);
  }

  /** The guest has nothing left to wait for. */
  forgetFinished(): void {
    this.#finished.clear();
  }

  nextId(): number {
    return ++this.#lastId;
  }

  timeLeft(): number | undefined {
    let latest = -Infinity;
    for (const pending of this.#pending.values()) latest = Math.max(latest, deadlineOf(pending));
    return this.#pending.size > 0 ? Math.max(0, latest - now()) : undefined;
  }

  track(id: number, settler: Settler, { timeMs, progress, signal, isImport, isSync }: CallTraits): void {
    if (isImport) this.#imports.add(id);
    const deadline = now() + timeMs;
    const unlisten = signal && onAbort(signal, () => this.stop([id], cancelled(signal)));
    const { resolve, reject } = settler;
    this.#pending.set(id, { resolve, reject, context: currentContext(), timeMs, progress, deadline, isSync, unlisten });
    this.#wakeBy(deadline);
  }

  expectsExports(id: number): boolean {
    return this.#imports.size > 0 && this.#imports.delete(id);
  }

  #wakeBy(deadline: number): void {
    if (this.#timer && this.#timerAt <= deadline) return void this.#timer.ref();
    clearTimeout(this.#timer);
    this.#timerAt = deadline;
    this.#timer = startTimer(Math.max(1, Math.ceil(deadline - now())), () => this.#expire());
  }

  /** For a blocked host: acts on the deadlines that have passed. Gives the time of the next. */
  runTimers(time: number): number {
    if (time >= this.#yieldBy) this.#killUnyielding();
    if (this.#timer && time >= this.#timerAt) this.#expire();
    return Math.min(this.#yieldBy, this.#timer ? this.#timerAt : Infinity);
  }

  #expire(): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    const time = now();
    let next = Infinity;
    for (const [id, pending] of this.#pending) {
      const [deadline, { timeMs }] = [deadlineOf(pending), pending];
      if (deadline > time) next = Math.min(next, deadline);
      else
        this.stop(
          [id],
          new InterpError('ERR_LIMIT_TIME', `the call took more than ${timeMs} ms; raise timeMs if it needs longer`),
        );
    }
    if (this.#pending.size > 0) this.#wakeBy(next);
  }

  /** Gives nothing for a call that was abandoned. */
  take(id: number): Settler | undefined {
    const pending = this.#remove(id);
    if (!pending && !this.#abandoned.delete(id)) throw new Malformed('a result for no call');
    return pending;
  }

  #remove(id: number): Pending | undefined {
    const pending = this.#pending.get(id);
    if (!pending) return undefined;
    this.#pending.delete(id);
    this.#finished.add(id, pending.context);
    if (this.#pending.size === 0) this.#timer?.unref();
    pending.unlisten?.();
    this.#stopper.finished(id);
    return pending;
  }

  /** Fails a call, and leaves the child alone. */
  withdraw(id: number, error: InterpError): void {
    this.#remove(id)?.reject(error);
    this.#abandoned.add(id);
  }

  withdrawSync(error: InterpError): void {
    for (const [id, { isSync }] of this.#pending) if (isSync) this.withdraw(id, error);
  }

  stopAll(error: InterpError): void {
    this.stop([...this.#pending.keys()], error);
  }

  stop(ids: number[], error: InterpError): void {
    if (!this.#stopper.interruptible) return this.#stopper.end(error);
    for (const id of ids) this.withdraw(id, error);
    if (this.#interruptions.push({ ids, error, needsSignal: this.#stopper.announce(ids) }) === 1) this.#interruptNext();
  }

  #interruptNext(): void {
    this.#yieldBy = now() + YIELD_MS;
    this.#yieldTimer = setTimeout(() => this.#killUnyielding(), YIELD_MS);
    if (this.#interruptions[0].needsSignal) this.#stopper.signal();
  }

  #killUnyielding(): void {
    const { code, message } = this.#interruptions[0].error;
    this.#stopper.end(new InterpError(code, `${message}; the guest did not yield, so it was killed`));
  }

  /** The child has stopped. `cut` are the calls that it was in the middle of. */
  interrupted(cut: unknown[]): void {
    const answered = this.#interruptions.shift();
    if (!answered) throw new Malformed('an answer to no interruption');
    clearTimeout(this.#yieldTimer);
    this.#yieldBy = Infinity;
    for (const id of answered.ids) {
      this.#abandoned.delete(id);
      this.#imports.delete(id);
    }
    const error = new InterpError('ERR_CANCELLED', 'the call was running when the interpreter was interrupted');
    for (const id of cut) this.#remove(id as number)?.reject(error);
    if (this.#interruptions.length > 0) this.#interruptNext();
  }

  close(error: InterpError): void {
    clearTimeout(this.#timer);
    clearTimeout(this.#yieldTimer);
    for (const id of [...this.#pending.keys()]) this.#remove(id)!.reject(error);
    this.#finished.clear();
  }
}
