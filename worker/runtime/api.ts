// What the bundles in worker/builtins may use of the runtime. The guest's own modules cannot import it.
import { builtins } from './builtins.js';
import { fullNode, outer } from './outer.js';

export { isTokenPath } from '../../src/wire/token-form.js';
export { requireAbility } from './abilities.js';
export { exit } from './safe-base.js';
export { consoleState, output, printLine } from './console.js';
export { atomicsHooks } from './context-hooks.js';
export { codedError, expectType } from './errors.js';
export { defineLazy } from './lazy-globals.js';
export {
  ask,
  askAsync,
  askBlocking,
  askWith,
  beforeNextRequest,
  limits,
  setRequestRefed,
  tell,
  type Asked,
} from './requests.js';
export * as commonJs from './modules/module-api.js';
export { evaluateSource, loadStatic, makeRequire } from './modules/loader.js';
export { openPackage } from './modules/static-packages.js';
export { settings } from './settings.js';
export { isLoaded, loadBuiltin, loadNodeModule, whenInterrupted } from './builtin-loader.js';
export { followPromises } from './owners.js';
export { finishTask, nextTick, reportError, runReporting, task } from './tasks.js';
export { intrinsics, lookInside, unguardedWasm } from './library.js';
export { stackHooks } from './stack.js';
export { queueMicrotask, Timeout, timers } from './timers.js';
export { unsupported } from './unsupported.js';

export const {
  brandOf,
  checkDynamicCode,
  compileLibrary,
  isOfType,
  library: callLibrary,
  native,
  now,
  outerObjects,
  promiseResult,
  promiseState,
  sharedMemory,
} = outer;

export const callContexts = outer.contexts;

export const isTrusted = fullNode !== undefined;
export const builtinClass = (module: string, name: string): unknown => builtins.builtinClass(module, name);

export const startedAt = Date.now() - outer.now();
