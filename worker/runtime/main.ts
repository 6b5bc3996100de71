// The entry of the guest's realm. It runs before any guest code.
import { Kind, type Message } from '../../src/wire/messages.js';
import type { Runtime } from '../../src/wire/bridge.js';
import { restrict } from './abilities.js';
import { exit } from './base.js';
import {
  abandonCall,
  failNestedCalls,
  hasEarlierWork,
  hasNestedCalls,
  runCall,
  takeInterruptedCalls,
} from './calls.js';
import { output } from './console.js';
import { installGlobals } from './globals.js';
import {
  announceOwner,
  awaitsSupervisor,
  dropWaitsOf,
  handles,
  receiveOutcome,
  receiveRelease,
  sendOutcome,
  sendReleased,
} from './requests.js';
import { recoverModules } from './modules/commonjs.js';
import { importDynamically, initializeImportMeta } from './modules/es-module.js';
import { announceIdle } from './commands.js';
import { fullNode } from './outer.js';
import { stopFollowingCalls } from './owners.js';
import { script } from './scripts.js';
import { settings } from './settings.js';
import { prepareStackTrace } from './stack.js';
import { recoverParts } from './statics.js';
import { dropTicks, finishTask, reportError, reportErrorsTo, task, trackRejection } from './tasks.js';
import { clearTimersOf, hasRefedTimers, nextTimerAt, recoverTimers, runDueTimers } from './timers.js';

function dispatch(message: Message, nested: boolean): void {
  switch (message.kind) {
    case Kind.call:
    case Kind.nestedCall:
      return fullNode ? fullNode.owner.run(message.id, () => runCall(message, nested)) : runCall(message, nested);
    case Kind.reply:
    case Kind.settle:
      return receiveOutcome(message);
    case Kind.wake:
      return runDueTimers();
    case Kind.release:
      return receiveRelease(message);
  }
}

const hasPendingWork = (): boolean => hasRefedTimers() || awaitsSupervisor();

function finishTurn(): void {
  do finishTask();
  while (!hasPendingWork() && announceIdle());
  if (!hasEarlierWork()) stopFollowingCalls();
  sendReleased();
  task.owner = 0;
  task.dirty = false;
}

function abandon(id: number): void {
  abandonCall(id);
  clearTimersOf(id);
  dropWaitsOf(id);
}

reportErrorsTo((error, promise) => {
  try {
    if (settings.handleStrayError?.(error, promise)) return;
  } catch (listenerError) {
    error = listenerError;
  }
  announceOwner();
  sendOutcome(Kind.backgroundError, 0, true, error);
});
if (!fullNode) installGlobals();

export const runtime: Runtime = {
  receive(message) {
    dispatch(message, false);
    finishTurn();
  },
  receiveNested(message) {
    dispatch(message, true);
    // The blocked code's own microtasks stay queued, unless a nested call depends on the queue.
    if (message.kind !== Kind.release && hasNestedCalls()) finishTask();
    if (fullNode && hasNestedCalls() && !awaitsSupervisor()) failNestedCalls();
  },
  hasNestedCalls,
  awaitsPromise: (id) => handles.awaits(id),
  needsTurn: () => task.dirty,
  finishTurn,
  nextTimerAt,
  hasPendingWork: () => !!fullNode || hasPendingWork(),
  recover() {
    const cut = takeInterruptedCalls();
    dropTicks();
    recoverTimers();
    recoverModules();
    recoverParts();
    script.current = undefined;
    task.owner = 0;
    let list = '';
    for (let index = 0; index < cut.length; index++) list += `${cut[index]},`;
    return list;
  },
  abandon,
  restrict,
  reportError,
  output,
  exit,
  hooks: { prepareStackTrace, importDynamically, initializeImportMeta, trackRejection },
};
