import { define, defineProperty } from '../../src/wire/intrinsics.js';
import { hideFunctionConstructors } from './abilities.js';
import { replaceBackgroundWork } from './background-work.js';
import { builtins } from './builtins.js';
import { installConsole } from './console.js';
import { defineLazyGlobals } from './lazy-globals.js';
import { queueMicrotask, timers } from './timers.js';

export function installGlobals(): void {
  // Twice V8's default, as the runtime's frames count against the limit and are then left out.
  Error.stackTraceLimit = 20;
  hideFunctionConstructors();
  installConsole();
  replaceBackgroundWork();
  for (const [name, value] of Object.entries({ ...timers, queueMicrotask, global: globalThis })) {
    define(globalThis, name, value, false);
  }
  for (const name of ['dispose', 'asyncDispose']) {
    if (!(name in Symbol)) defineProperty(Symbol, name, { value: Symbol.for(`nodejs.${name}`) });
  }
  defineProperty(globalThis, Symbol.toStringTag, { value: 'global', configurable: true });
  defineLazyGlobals(builtins.standardGlobals);
}
