// Starts the runtime, and gives the outer realm the functions by which it drives the guest.
import { Kind, type Message } from '../../src/wire/messages.js';
import type { Runtime } from '../../src/wire/bridge.js';
import { restrict } from './abilities.js';
import * as api from './api.js';
import { recoverBuiltins, setRuntimeApi } from './builtin-loader.js';
import { setBuiltins, type Builtins } from './builtins.js';
import { exit } from './safe-base.js';
import {
  abandonCall,
  failNestedCalls,
  failSyncCall,
  hasEarlierWork,
  hasNestedCalls,
  reviewSyncCall,
  runCall,
  takeInterruptedCalls,
} from './calls.js';
import { consoleState, labelNodeConsole, output } from './console.js';
import { contextHooks } from './context-hooks.js';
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
import { importDynamically, initializeImportMeta } from './modules/import-hooks.js';
import { forgetAhead } from './modules/registry.js';
import { recoverStaticPackages } from './modules/static-packages.js';
import { announceIdle } from './commands.js';
import { fullNode } from './outer.js';
import { stopFollowingCalls } from './owners.js';
import { script } from './scripts.js';
import { settings } from './settings.js';
import { prepareStackTrace } from './stack.js';
import {
  dropTicks,
  finishTask,
  noteRunning,
  reportError,
  reportErrorsTo,
  setMetered,
  task,
  trackRejection,
} from './tasks.js';
import { clearTimersOf, hasRefedTimers, nextTimerAt, recoverTimers, runDueTimers } from './timers.js';

export function startRuntime(builtins: Builtins): Runtime {
  setBuiltins(builtins);
  // A copy, as each read of the namespace itself calls a getter.
  setRuntimeApi({ ...api });
  reportErrorsTo(reportStrayError);
  if (fullNode) labelNodeConsole();
  else installGlobals();
  return runtime;
}

function dispatch(message: Message, nested: boolean): void {
  switch (message.kind) {
    case Kind.call:
    case Kind.nestedCall:
    case Kind.syncCall:
    case Kind.nestedSyncCall:
      return fullNode ? fullNode.owner.run(message.id, () => runCall(message, nested)) : runCall(message, nested);
    case Kind.reply:
    case Kind.settle:
      receiveOutcome(message);
      return noteRunning();
    case Kind.wake:
      return runDueTimers();
    case Kind.meter:
      return setMetered(message.id === 1);
    case Kind.release:
      return receiveRelease(message);
  }
}

const hasPendingWork = (): boolean => hasRefedTimers() || awaitsSupervisor();

function finishTurn(): void {
  do finishTask();
  while (!hasPendingWork() && announceIdle());
  if (!hasEarlierWork()) stopFollowingCalls();
  forgetAhead();
  sendReleased();
  task.owner = 0;
  task.dirty = false;
}

function abandon(id: number): void {
  abandonCall(id);
  clearTimersOf(id);
  dropWaitsOf(id);
}

function reportStrayError(error: unknown, promise?: Promise<unknown>): void {
  try {
    if (settings.handleStrayError?.(error, promise)) return;
  } catch (listenerError) {
    error = listenerError;
  }
  announceOwner();
  sendOutcome(Kind.backgroundError, 0, true, error);
}

const runtime: Runtime = {
  receive(message) {
    dispatch(message, false);
    finishTurn();
  },
  receiveNested(message) {
    dispatch(message, true);
    // The blocked code's own microtasks stay queued, unless a nested call depends on the queue.
    if (message.kind === Kind.meter) return;
    if (message.kind !== Kind.release && hasNestedCalls()) finishTask();
    if (fullNode && hasNestedCalls() && !awaitsSupervisor()) failNestedCalls();
  },
  hasNestedCalls,
  awaitsPromise: (id) => handles.awaits(id),
  reviewSyncCall,
  withdraw: failSyncCall,
  needsTurn: () => task.dirty,
  finishTurn,
  nextTimerAt,
  hasPendingWork: () => !!fullNode || hasPendingWork(),
  recover() {
    const cut = takeInterruptedCalls();
    dropTicks();
    recoverTimers();
    recoverModules();
    recoverStaticPackages();
    recoverBuiltins();
    script.current = undefined;
    consoleState.method = undefined;
    task.owner = 0;
    let list = '';
    for (let index = 0; index < cut.length; index++) list += `${cut[index]},`;
    return list;
  },
  abandon,
  restrict,
  reportError,
  output: (stream, text) => output(stream, text, consoleState.method),
  exit,
  contextHooks,
  hooks: { prepareStackTrace, importDynamically, initializeImportMeta, trackRejection },
};
