import { define, defineProperty } from '../../src/wire/intrinsics.js';
import { guardAtomics } from '../guards/atomics.js';
import { replaceBackgroundWork } from '../guards/background-work.js';
import { guardCallableProxies } from '../guards/proxies.js';
import { guardDynamicCode } from './abilities.js';
import { builtins } from './builtins.js';
import { installConsole } from './console.js';
import { atomicsHooks } from './context-hooks.js';
import { defineLazy, defineLazyGlobals } from './lazy-globals.js';
import { intrinsics } from './library.js';
import { queueMicrotask, timers } from './timers.js';

export function installGlobals(): void {
  // Twice V8's default, as the runtime's frames count against the limit and are then left out.
  Error.stackTraceLimit = 20;
  guardDynamicCode();
  guardCallableProxies();
  // A getter of the guest's on the global object can get hold of `intrinsics`.
  intrinsics.Proxy = globalThis.Proxy;
  installConsole();
  replaceBackgroundWork();
  let isGuarded = false;
  defineLazy(globalThis, 'Atomics', () => {
    // On a frozen global object this runs at every read.
    if (!isGuarded) guardAtomics(Atomics, atomicsHooks);
    isGuarded = true;
    return Atomics;
  });
  for (const [name, value] of Object.entries({ ...timers, queueMicrotask, global: globalThis })) {
    define(globalThis, name, value, false);
  }
  for (const name of ['dispose', 'asyncDispose']) {
    if (!(name in Symbol)) defineProperty(Symbol, name, { value: Symbol.for(`nodejs.${name}`) });
  }
  defineProperty(globalThis, Symbol.toStringTag, { value: 'global', configurable: true });
  defineLazyGlobals(builtins.standardGlobals);
}
