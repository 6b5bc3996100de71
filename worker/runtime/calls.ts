// Runs the supervisor's calls and sends their results.
import { Unsendable } from '../../src/wire/format.js';
import { append, apply, getPrototypeOf, SafeMap } from '../../src/wire/intrinsics.js';
import { Kind, type Message } from '../../src/wire/messages.js';
import { awaitsSupervisor, awaitsSupervisorFor, sendFault, sendOutcome, valueOf } from './requests.js';
import { commands, Exports } from './commands.js';
import { fullNode, outer } from './outer.js';
import { followOverlappingCalls } from './owners.js';
import { canRunMicrotasks, noteRunning, task } from './tasks.js';
import { hasRefedTimers, hasTimers, timersOf } from './timers.js';

/** Calls whose promise is pending, and whether each is nested. */
const waiting = new SafeMap<number, boolean>();
/** Calls whose function has not returned. More than one only while nesting. */
let running: number[] = [];
let nestedCount = 0;
let lastWaiting = 0;

const DEADLOCK =
  'this call returned a promise while the guest waits in a blocking call that it made after an `await`, where no ' +
  'promise can settle; make the function synchronous, or define the alias without `blocking`';

function answer(id: number, threw: boolean, value: unknown): void {
  if (id === 0) return;
  if (Exports.is(value)) sendOutcome(Kind.result, id, threw, value.copy, value);
  else sendOutcome(Kind.result, id, threw, value);
}

function forget(id: number): boolean {
  if (waiting.get(id)) nestedCount--;
  return waiting.delete(id);
}

async function answerLater(id: number, thenable: unknown): Promise<void> {
  let threw = false;
  let value: unknown;
  try {
    value = await thenable;
  } catch (error) {
    threw = true;
    value = error;
  }
  if (forget(id)) answer(id, threw, value);
}

function isThenable(value: unknown): boolean {
  const isObject = (typeof value === 'object' && value !== null) || typeof value === 'function';
  return (
    isObject &&
    (getPrototypeOf(value) === Promise.prototype || typeof (value as PromiseLike<unknown>).then === 'function')
  );
}

export function runCall(message: Message, nested: boolean): void {
  const { id, name } = message;
  if (!fullNode && hasEarlierWork()) followOverlappingCalls(waiting.size > 0 ? lastWaiting : 0, id);
  task.owner = id;
  task.context = undefined;
  noteRunning();
  append(running, id);
  let value: unknown;
  let outcome: 'returned' | 'threw' | 'promised';
  try {
    const args = valueOf(message) as unknown[];
    value = apply(commands[name as keyof typeof commands], undefined, args);
    outcome = isThenable(value) ? 'promised' : 'returned';
  } catch (error) {
    value = error;
    outcome = 'threw';
  }
  if (outcome === 'promised') {
    waiting.set((lastWaiting = id), nested);
    if (nested) nestedCount++;
    void answerLater(id, value);
    if (nested && !canRunMicrotasks() && forget(id)) answerWithoutMicrotasks(id, value as Promise<unknown>);
  } else answer(id, outcome === 'threw', value);
  running.length--;
}

function answerWithoutMicrotasks(id: number, promise: Promise<unknown>): void {
  const state = outer.brandOf(promise) === 'promise' ? outer.promiseState(promise) : 'unknown';
  if (state === 'fulfilled' || state === 'rejected') answer(id, state === 'rejected', outer.promiseResult(promise));
  else sendFault(Kind.result, id, new Unsendable('ERR_DEADLOCK', DEADLOCK));
}

/**
 * Fails the nested calls that a trusted guest cannot finish: its timers and I/O need Node's event loop, which is
 * blocked.
 */
export function failNestedCalls(): void {
  const problem = "this call waits for Node's event loop, which stands still while the guest is in a blocking call";
  const fault = new Unsendable('ERR_DEADLOCK', `${problem}; define the alias without \`blocking\``);
  waiting.forEach((nested, id) => nested && forget(id) && sendFault(Kind.result, id, fault));
}

const NEEDS_HOST =
  "this synchronous call waits for a promise that cannot settle while the host's event loop stands still, such as " +
  "an async alias's or the network's; use eval, call or import";

/** Answers a call with ERR_DEADLOCK. What it has begun goes on in the background. */
export function failSyncCall(id: number): void {
  if (forget(id)) sendFault(Kind.result, id, new Unsendable('ERR_DEADLOCK', NEEDS_HOST));
}

/** A trusted guest's synchronous calls that are to fail once Node's event loop has nothing left to wait for. */
const failWhenIdle = new SafeMap<number, true>();
let isAwaitingIdle = false;

/** Fails a synchronous call unless one of the guest's own timers may yet finish it. Gives whether it still waits. */
export function reviewSyncCall(id: number): boolean {
  if (!waiting.has(id)) return (failWhenIdle.delete(id), false);
  if (fullNode && !waiting.get(id)) failOnceIdle(id);
  else if (fullNode || !hasTimerFor(id)) failSyncCall(id);
  return waiting.has(id);
}

/** Which promise a call awaits cannot be seen. One that has asked the host for something is taken to await that. */
function hasTimerFor(id: number): boolean {
  const { any, oneShot } = timersOf(id);
  return awaitsSupervisorFor(id) ? oneShot : any || hasRefedTimers();
}

function failOnceIdle(id: number): void {
  failWhenIdle.set(id, true);
  if (isAwaitingIdle) return;
  isAwaitingIdle = true;
  void fullNode!.whenIdle().then(() => {
    isAwaitingIdle = false;
    failWhenIdle.forEach((_, call) => failSyncCall(call));
    failWhenIdle.clear();
  });
}

/** Whether code of an earlier call may still run. */
export function hasEarlierWork(): boolean {
  return waiting.size > 0 || hasTimers() || awaitsSupervisor();
}

export function hasNestedCalls(): boolean {
  return nestedCount > 0;
}

export function abandonCall(id: number): void {
  forget(id);
}

/** After an interruption: the calls that were cut short. */
export function takeInterruptedCalls(): number[] {
  const cut = running;
  running = [];
  if (waiting.has(task.owner)) append(cut, task.owner);
  return cut;
}
