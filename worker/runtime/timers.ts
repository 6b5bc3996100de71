// Timers queue here. The child sleeps on its pipe, and the supervisor wakes it for the earliest.
import { apply, SafeMap } from '../../src/wire/intrinsics.js';
import { requireAbility } from './abilities.js';
import { loadNodeModule } from './builtin-loader.js';
import { expectType } from './errors.js';
import { outer } from './outer.js';
import { finishTask, inContext, reportError, runReporting, task } from './tasks.js';
import { TimerHeap, type Scheduled } from './timer-heap.js';

type Callback = (...args: unknown[]) => unknown;

interface Entry extends Scheduled {
  id: number;
  run(): void;
  delay: number;
  /** When it may fire. `at` only orders timers, and counts from the start of the task that set them. */
  notBefore: number;
  repeats: boolean;
  refed: boolean;
  cleared: boolean;
  owner: number;
}

const dispose: symbol = Symbol.dispose ?? Symbol.for('nodejs.dispose');
const MAX_DELAY = 2 ** 31 - 1;
let heap = new TimerHeap<Entry>();
const scheduled = new SafeMap<number, Entry>();
let lastId = 0;
let lastOrder = 0;
let refedCount = 0;
let running: Entry | undefined;
/** Timers set in one task are ordered from one moment, as in Node, so that the shorter always fires first. */
let taskTime: number | undefined;

function unschedule(entry: Entry): void {
  if (entry.index < 0) return;
  scheduled.delete(entry.id);
  heap.remove(entry);
  if (entry.refed) refedCount--;
  task.dirty = true;
}

function schedule(entry: Entry): void {
  unschedule(entry);
  const now = outer.now();
  // As in Node, the timers that are due run between one round of immediates and the next.
  entry.at = entry.delay === 0 && running?.delay === 0 ? now : (taskTime ??= now) + entry.delay;
  entry.notBefore = now + entry.delay;
  entry.order = ++lastOrder;
  entry.owner = task.owner;
  heap.add(entry);
  scheduled.set(entry.id, entry);
  if (entry.refed) refedCount++;
  task.dirty = true;
}

function clear(entry: Entry | undefined): void {
  if (!entry) return;
  entry.cleared = true;
  unschedule(entry);
}

export class Timeout {
  // Packages read and set these, though Node does not document them.
  _idleTimeout: number;
  _onTimeout: Callback | null;
  _repeat: number | null;
  readonly #entry: Entry;

  constructor(callback: Callback, delay: number, args: unknown[], repeats: boolean) {
    this._idleTimeout = delay;
    this._onTimeout = callback;
    this._repeat = repeats ? delay : null;
    const run = inContext(() => {
      if (this._onTimeout && this._idleTimeout !== -1) apply(this._onTimeout, this, args);
      else this.close();
    });
    this.#entry = {
      index: -1,
      at: 0,
      order: 0,
      notBefore: 0,
      id: ++lastId,
      run,
      delay: delay | 0,
      repeats,
      refed: true,
      cleared: false,
      owner: 0,
    };
    schedule(this.#entry);
  }

  #setRefed(refed: boolean): this {
    if (this.#entry.index >= 0) refedCount += Number(refed) - Number(this.#entry.refed);
    this.#entry.refed = refed;
    return this;
  }

  get _destroyed(): boolean {
    return this.#entry.index < 0 && running !== this.#entry;
  }

  ref(): this {
    return this.#setRefed(true);
  }

  unref(): this {
    return this.#setRefed(false);
  }

  hasRef(): boolean {
    return this.#entry.refed;
  }

  refresh(): this {
    if (!this.#entry.cleared) schedule(this.#entry);
    return this;
  }

  close(): this {
    clear(this.#entry);
    this._idleTimeout = -1;
    this._onTimeout = null;
    return this;
  }

  [dispose](): void {
    this.close();
  }

  [Symbol.toPrimitive](): number {
    return this.#entry.id;
  }
}

function start(callback: Callback, delay: number, args: unknown[], repeats: boolean): Timeout {
  requireAbility('timers');
  return new Timeout(expectType(callback, 'function', 'callback'), delay, args, repeats);
}

function clearTimer(timer?: unknown): void {
  if (timer instanceof Timeout) timer.close();
  else if (typeof timer === 'number' || typeof timer === 'string') clear(scheduled.get(Number(timer)));
}

export const timers = {
  setTimeout: (callback: Callback, delay?: unknown, ...args: unknown[]) => start(callback, clamp(delay), args, false),
  setInterval: (callback: Callback, delay?: unknown, ...args: unknown[]) => start(callback, clamp(delay), args, true),
  setImmediate: (callback: Callback, ...args: unknown[]) => start(callback, 0, args, false),
  clearTimeout: clearTimer,
  clearInterval: clearTimer,
  clearImmediate: clearTimer,
};

function clamp(delay: unknown): number {
  const ms = Number(delay);
  if (ms > MAX_DELAY) {
    const warning = `${ms} does not fit into a 32-bit signed integer.\nTimeout duration was set to 1.`;
    loadNodeModule<NodeJS.Process>('process').emitWarning(warning, 'TimeoutOverflowWarning');
  }
  return ms >= 1 && ms <= MAX_DELAY ? ms : 1;
}

export function queueMicrotask(callback: () => void): void {
  expectType(callback, 'function', 'callback');
  void (async () => {
    await undefined;
    try {
      callback();
    } catch (error) {
      reportError(error);
    }
  })();
}

/** Runs the timers that were due when it began, so that the supervisor's messages get their turn between rounds. */
export function runDueTimers(): void {
  const now = outer.now();
  const newest = lastOrder;
  for (let entry; (entry = heap.first) && entry.notBefore <= now && entry.order <= newest;) {
    // Send the results of earlier timers now, in case this one never returns.
    outer.flush();
    running = entry;
    taskTime = undefined;
    task.owner = entry.owner;
    if (entry.repeats) schedule(entry);
    else unschedule(entry);
    runReporting(entry.run);
    finishTask();
    running = undefined;
  }
}

export function nextTimerAt(): number {
  taskTime = undefined;
  return heap.first?.notBefore ?? -1;
}

export function hasTimers(): boolean {
  return scheduled.size > 0;
}

export function hasRefedTimers(): boolean {
  return refedCount > 0;
}

/** The kinds of timer that a call has set. */
export function timersOf(owner: number): { any: boolean; oneShot: boolean } {
  const found = { any: false, oneShot: false };
  scheduled.forEach((entry) => {
    if (entry.owner !== owner) return;
    found.any = true;
    found.oneShot ||= entry.refed && !entry.repeats;
  });
  return found;
}

export function clearTimersOf(owner: number): void {
  scheduled.forEach((entry) => entry.owner === owner && clear(entry));
}

/** An interruption may have struck in the middle of a change to the heap, so it is built anew. */
export function recoverTimers(): void {
  if (running) running.cleared = true;
  running = undefined;
  heap = new TimerHeap();
  refedCount = 0;
  scheduled.forEach((entry) => {
    entry.index = -1;
    if (entry.cleared) return void scheduled.delete(entry.id);
    heap.add(entry);
    if (entry.refed) refedCount++;
  });
}
