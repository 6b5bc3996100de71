// Fetches a bundle of worker/builtins from the supervisor and runs it, at first use.
import { append, apply, hasOwn, SafeMap, stringSlice } from '../../src/wire/intrinsics.js';
import { fullNode, outer } from './outer.js';

interface Bundle {
  exports: unknown;
}

const started = new SafeMap<string, Bundle>();
const finished = new SafeMap<string, true>();
let runtimeApi: object;

/** Sets what a bundle gets when it imports api.ts. */
export function setRuntimeApi(api: object): void {
  runtimeApi = api;
}

/** `name` is the path within worker/builtins, such as `web/fetch`. */
export function loadBuiltin<Exports>(name: string): Exports {
  let module = started.get(name);
  if (!module) {
    const body = outer.compileBuiltin(name);
    started.set(name, (module = { exports: {} }));
    try {
      apply(body, undefined, [module.exports, requireInBundle, module]);
    } catch (error) {
      started.delete(name);
      throw error;
    }
    finished.set(name, true);
  }
  return exported(module) as Exports;
}

/** One of Node's modules, for the runtime and the built-ins themselves: the `statics` option does not apply. */
export function loadNodeModule<Exports>(name: string): Exports {
  return fullNode ? (fullNode.requireModule(`node:${name}`) as Exports) : loadBuiltin(`node/${name}`);
}

export const isLoaded = (name: string): boolean => finished.has(name);
export const isLoading = (name: string): boolean => started.has(name) && !finished.has(name);

const recoveries: (() => void)[] = [];

/** For a bundle that loads modules of its own, and must forget one that was cut short. */
export const whenInterrupted = (recover: () => void): void => append(recoveries, recover);

/** After an interruption: a bundle that was cut short runs again at its next use. */
export function recoverBuiltins(): void {
  started.forEach((_module, name) => finished.has(name) || started.delete(name));
  for (let index = 0; index < recoveries.length; index++) recoveries[index]();
}

function exported({ exports }: Bundle): unknown {
  return hasOwn(exports as object, '__esModule') ? ((exports as { default?: unknown }).default ?? exports) : exports;
}

/** scripts/build/child-bundles.js rewrites a bundle's imports to these forms. */
function requireInBundle(id: string): unknown {
  if (id === 'runtime') return runtimeApi;
  if (stringSlice(id, 0, 7) === 'bundle:') return loadBuiltin(stringSlice(id, 7));
  return loadNodeModule(stringSlice(id, 0, 5) === 'node:' ? stringSlice(id, 5) : id);
}
