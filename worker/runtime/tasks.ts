import { apply, SafeMap } from '../../src/wire/intrinsics.js';
import { isOuter, outer, ownError } from './outer.js';

export const task = {
  /** The call that the running code descends from. An interruption stops what that call left waiting, and
   * the host runs its functions in that call's async context. */
  owner: 0,
  /** Set when something changed that the supervisor has yet to hear of. */
  dirty: false,
  /** The stores of AsyncLocalStorage, which timers, ticks and promises carry along. */
  context: undefined as unknown,
};

/** The call that the supervisor was last told is running; undefined while it meters none. */
let announced: number | undefined;

export function setMetered(isMetered: boolean): void {
  announced = isMetered ? -1 : undefined;
}

/** Call before the code of `task.owner` runs, so that its CPU time is not charged to another call. */
export function noteRunning(): void {
  if (announced === undefined || announced === task.owner) return;
  announced = task.owner;
  outer.announceRunning(announced);
}

interface Tick {
  callback: (...args: never[]) => void;
  args: unknown[];
  owner: number;
  context: unknown;
  next: Tick | undefined;
}

const NO_ARGUMENTS: unknown[] = [];

type Reporter = (error: unknown, promise?: Promise<unknown>) => void;
let reporter: Reporter = () => {};
/** A chain, as a guest's setter on `Array.prototype` would be handed what is added to a list. */
let firstTick: Tick | undefined;
let lastTick: Tick | undefined;
const rejections = new SafeMap<Promise<unknown>, unknown>();

export function reportErrorsTo(report: Reporter): void {
  reporter = report;
}

export function reportError(error: unknown): void {
  task.dirty = true;
  reporter(ownError(error));
}

export function runReporting(callback: () => void): void {
  try {
    callback();
  } catch (error) {
    reportError(error);
  }
}

export function nextTick(callback: Tick['callback'], args = NO_ARGUMENTS): void {
  task.dirty = true;
  const tick = { callback, args, owner: task.owner, context: task.context, next: undefined };
  if (firstTick) lastTick = lastTick!.next = tick;
  else firstTick = lastTick = tick;
}

function runTick({ callback, args, owner, context }: Tick): void {
  task.owner = owner;
  task.context = context;
  try {
    noteRunning();
    apply(callback, undefined, args);
  } catch (error) {
    reportError(error);
  }
}

export function inContext(callback: () => void): () => void {
  const { owner, context } = task;
  return () => {
    task.owner = owner;
    task.context = context;
    noteRunning();
    callback();
  };
}

const REJECTED_WITH_NO_HANDLER = 0;
const HANDLER_ADDED = 1;

export function trackRejection(event: number, promise: Promise<unknown>, reason: unknown): void {
  // A stack overflow can leave a promise of the outer Node with no handler. No listener of the guest's may get it.
  if (isOuter(promise)) return;
  task.dirty = true;
  if (event === REJECTED_WITH_NO_HANDLER) rejections.set(promise, reason);
  else if (event === HANDLER_ADDED) rejections.delete(promise);
}

/** What follows every task in Node, in Node's order: ticks, microtasks, then the rejections that nobody handled. */
export function finishTask(): void {
  do {
    while (firstTick) {
      let tick: Tick | undefined = firstTick;
      firstTick = lastTick = undefined;
      for (; tick; tick = tick.next) runTick(tick);
    }
    outer.drain();
    if (firstTick || rejections.size === 0) continue;
    rejections.forEach((reason, promise) => {
      rejections.delete(promise);
      reporter(ownError(reason), promise);
    });
    outer.drain();
  } while (firstTick || rejections.size > 0);
}

/** False inside a microtask, as V8 never runs one within another. */
export function canRunMicrotasks(): boolean {
  let ran = false;
  void (async () => {
    await undefined;
    ran = true;
  })();
  outer.drain();
  return ran;
}

export function dropTicks(): void {
  firstTick = lastTick = undefined;
}
