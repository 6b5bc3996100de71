// The entry of a safe interpreter's process.
import process from 'node:process';
import { setImmediate } from 'node:timers';
import { Script } from 'node:vm';
import { realmSource } from 'safe-interp:realm';
import { errorMessage } from '../src/common/error-fields.js';
import { resetUnpacker } from '../src/wire/frames.js';
import { INPUT_FD, Kind } from '../src/wire/messages.js';
import type { Bridge, ContextBridge, LibraryBridge, Runtime, StartRuntime } from '../src/wire/bridge.js';
import { asText } from './outer/bytes.js';
import { now } from './outer/clock.js';
import { assembleWorker } from './outer/assemble.js';
import { esModules } from './outer/es-modules.js';
import { createGuestContext } from './outer/guest-context.js';
import { installHooks, takeInternals } from './outer/internals.js';
import { nodeLibrary } from './outer/library.js';
import { exitProcess } from './outer/pipe.js';
import { Poller } from './outer/poller.js';

const PROMISE_STATES = ['pending', 'fulfilled', 'rejected'] as const;
/**
 * Node's event loop must turn for finalizers and V8's own tasks, but a turn after every message would slow calls by a
 * tenth.
 */
const MS_BETWEEN_LOOP_TURNS = 8;

export function main(require: NodeJS.Require, ownScript: Script, cachedData: Buffer | undefined): void {
  // Nobody reads the stack of an outer error, and polling throws many.
  Error.stackTraceLimit = 0;
  const internals = takeInternals(require);
  const { binding, builtin } = internals;
  const { getPromiseDetails, privateSymbols } = binding('util');
  const { runMicrotasks } = binding('task_queue');
  const { context, transfer } = createGuestContext(internals);
  const arrowOf = (error: unknown): unknown =>
    (error as Record<symbol, unknown>)[privateSymbols.arrow_message_private_symbol];
  const target = { context, scriptOptions: {}, arrowOf };
  const Bytes = context.Uint8Array as Uint8ArrayConstructor;
  const { pipe, loop, mask, tools, code, callLibrary, bridge } = assembleWorker({
    target,
    inputFd: INPUT_FD.safe,
    Bytes,
    transfer,
    builtin,
    binding,
    sigint: () => binding('contextify'),
    // Only a stream's handle can switch a descriptor's blocking. Unlike a socket's, a terminal's needs no grant of the
    // network on Node 26. Nothing is read or written through it.
    poller:
      process.platform === 'linux' ? new Poller(() => new (binding('tty_wrap').TTY)(INPUT_FD.safe, {})) : undefined,
  });

  let contexts: ContextBridge | undefined;
  const fullBridge: Bridge & LibraryBridge = {
    ...bridge,
    ...nodeLibrary(internals, context, code, callLibrary),
    ...esModules(internals, target, mask),
    contexts(name, ...args) {
      const { scriptTimeout } = loop;
      contexts ??= tools
        .load('contexts')
        .contextBridge({ internals, target, mask, tools, scriptTimeout, hooks: runtime.contextHooks, resetUnpacker });
      if (!Object.hasOwn(contexts, asText(name))) throw new TypeError('not a function of vm');
      return Reflect.apply(contexts[name], undefined, args) as never;
    },
    drain: () => runMicrotasks(),
    hookPromises: (made, before, after) => binding('async_wrap').setPromiseHooks(made, before, after, undefined),
    promiseState: (promise) => PROMISE_STATES[getPromiseDetails(promise)[0]],
    promiseResult: (promise) => getPromiseDetails(promise)[1],
  };
  const runtimeScript = new Script(realmSource, { filename: 'safe-interp:runtime', cachedData });
  const runtime: Runtime = (runtimeScript.runInContext(context) as StartRuntime)(fullBridge);
  loop.codeCaches = () => [ownScript.createCachedData(), runtimeScript.createCachedData()];
  loop.builtinCaches = () => code.takeCaches();
  installHooks(internals, runtime.hooks);
  process.on('uncaughtException', runtime.reportError);

  // The runtime vets code from strings, but a guest may have kept the real `eval` from before the mask changed. V8
  // shows each such text to this hook, which cannot refuse it, only end the process.
  mask.onRestricted = () => {
    binding('errors').setMaybeCacheGeneratedSourceMap((source) => {
      try {
        if (typeof source === 'string') mask.checkCompiling(source);
      } catch (error) {
        pipe.send({ tokens: [Kind.trapped, 0, errorMessage(error).slice(0, 200)], blobs: [] });
        pipe.flush();
        exitProcess();
      }
    });
    binding('errors').setSourceMapsEnabled(true);
  };

  function cycle(): void {
    setImmediate(cycle);
    loop.catchUp();
    const until = now() + MS_BETWEEN_LOOP_TURNS;
    do loop.step();
    while (now() < until);
    // Handle a message that has already arrived before yielding to V8's tasks, such as a garbage collection.
    if (pipe.hasInput) loop.step();
  }
  loop.start(runtime);
  setImmediate(cycle);
}
