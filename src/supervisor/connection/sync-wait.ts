// The wait of a synchronous call: it does for one child what the event loop would, and samples all the others.
import { now } from '../../common/clock.js';
import { InterpError } from '../../errors.js';
import { whileHostBlocks } from '../../mediator/host-thread.js';
import type { Mediator } from '../../mediator/mediator.js';
import type { Child, Exit } from '../../process/child.js';
import { sampleIfDue } from '../../process/watchdog.js';
import type { Settler } from '../../wire/handles.js';
import { keepHiddenClass } from '../../wire/hidden-classes.js';

/** The parts of a connection that the event loop would drive. */
export interface Driven {
  child: Child;
  mediator: Mediator;
  /** Fires the timers that are due. Gives the time of the next. */
  runTimers(time: number): number;
  /** Stops waiting for the call, and fails it. */
  withdraw(callId: number, error: InterpError): void;
  /** The child has closed its pipe. */
  hungUp(exit: Exit): void;
}

const MAX_DEPTH = 100;
const STUCK =
  'the guest is blocked in another call, on something that needs the event loop, which a synchronous call stops; ' +
  'await that call first';
const OUTER_LATE = 'the synchronous call that led to this one ran out of time; raise its timeMs if it needs longer';

/** The waits on the host's stack, outermost first. */
const waits: SyncWait[] = [];

export class SyncWait implements Settler {
  readonly #driven: Driven;
  /** The earliest of the calls that led to this one, and the earliest with this one's own. */
  readonly #outerDeadline: number;
  readonly #deadline: number;
  /** The guest's blocking requests up to this one do not hold the call up. */
  readonly #since: number;
  #outcome: { threw: boolean; value: unknown } | undefined;

  /** Throws if the call cannot be made. */
  constructor(driven: Driven, timeMs: number, isNested: boolean) {
    const { mediator } = driven;
    if (process.platform === 'win32')
      throw new InterpError('ERR_INVALID_OPTION', 'Windows has no synchronous calls; use eval, call or import');
    if (waits.length >= MAX_DEPTH)
      throw new InterpError('ERR_LIMIT_CALLS', `synchronous calls are nested ${MAX_DEPTH} deep (infinite recursion?)`);
    this.#driven = driven;
    this.#outerDeadline = waits.length > 0 ? waits[waits.length - 1].#deadline : Infinity;
    this.#deadline = Math.min(now() + timeMs, this.#outerDeadline);
    this.#since = isNested ? mediator.lastWait : 0;
    if (mediator.isStuck(this.#since)) throw new InterpError('ERR_DEADLOCK', STUCK);
  }

  static get isOutermost(): boolean {
    return waits.length === 0;
  }

  readonly resolve = (value: unknown): void => void (this.#outcome ??= { threw: false, value });
  readonly reject = (value: unknown): void => void (this.#outcome ??= { threw: true, value });

  /** Blocks until the call is settled. */
  result(callId: number): unknown {
    const { child, mediator } = this.#driven;
    waits.push(this);
    child.pipe.takeOver();
    try {
      whileHostBlocks(() => {
        while (!this.#outcome) this.#step(callId);
      });
    } finally {
      waits.pop();
      child.pipe.handBack();
      if (mediator.canProceed) mediator.pumpSoon();
    }
    if (this.#outcome!.threw) throw this.#outcome!.value;
    return this.#outcome!.value;
  }

  #step(callId: number): void {
    const { child, mediator, runTimers, withdraw, hungUp } = this.#driven;
    const time = now();
    const dueAt = Math.min(runTimers(time), this.#outerDeadline);
    sampleIfDue(time);
    if (this.#outcome) return;
    if (child.pipe.isAtEnd) return hungUp(child.exitNow(this.#deadline));
    // A call's own deadline stops it. That of a call around it only ends the wait: this guest is not to blame.
    if (time >= this.#outerDeadline) return withdraw(callId, new InterpError('ERR_LIMIT_TIME', OUTER_LATE));
    if (mediator.isStuck(this.#since)) return withdraw(callId, new InterpError('ERR_DEADLOCK', STUCK));
    const hasWork = mediator.canProceed;
    if (hasWork) mediator.pump();
    const hasPrinted = child.readStreamsNow(time);
    if (!this.#outcome) child.pipe.poll(hasWork || hasPrinted ? 0 : dueAt - time);
  }
}

if (process.platform !== 'win32')
  keepHiddenClass(new SyncWait({ mediator: { isStuck: () => false } } as unknown as Driven, 0, false));
