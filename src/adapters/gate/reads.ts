// Vite reads files that are no modules: assets, stylesheets, the sources of a map. It asks no plugin first, so the check
// sits in `node:fs` itself. It applies only to what runs within `onBehalf`.
import { AsyncLocalStorage } from 'node:async_hooks';
import fs from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';
import { resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import type { Callable } from '../../common/plugin-protocol.js';

/** Throws if the file may not be read. `isText` is true of a synchronous read with an encoding. */
export type ReadCheck = (file: string, isText: boolean) => void;

const checks = new AsyncLocalStorage<Map<object, ReadCheck> | undefined>();
let isInstalled = false;

function check(name: string, [path, options]: unknown[]): void {
  const all = checks.getStore();
  if (!all || !(typeof path === 'string' || path instanceof URL || Buffer.isBuffer(path))) return;
  const spelled = path instanceof URL ? fileURLToPath(path) : String(path);
  const isText =
    name === 'readFileSync' && !!(typeof options === 'object' ? (options as { encoding?: string })?.encoding : options);
  offBehalf(() => {
    if (!fs.existsSync(spelled)) return;
    const file = spelled.includes('..') ? fs.realpathSync.native(spelled) : resolve(spelled);
    for (const each of all.values()) each(file, isText);
  });
}

function guard(holder: object, name: string, fails: 'throw' | 'reject' | 'callback'): void {
  const original = Reflect.get(holder, name) as Callable;
  function guarded(this: unknown, ...args: unknown[]): unknown {
    try {
      check(name, args);
    } catch (error) {
      const callback = args.at(-1);
      if (fails === 'reject') return Promise.reject(error);
      if (fails === 'throw' || typeof callback !== 'function') throw error;
      return process.nextTick(callback, error);
    }
    // Node's `readFileSync` goes on through `openSync`, which would be judged again with less to go on.
    return fails === 'throw' && checks.getStore()
      ? offBehalf(() => original.apply(this, args))
      : original.apply(this, args);
  }
  Reflect.set(holder, name, Object.defineProperties(guarded, Object.getOwnPropertyDescriptors(original)));
}

function install(): void {
  isInstalled = true;
  for (const name of ['readFile', 'open', 'copyFile', 'cp']) {
    guard(fs, `${name}Sync`, 'throw');
    guard(fs, name, 'callback');
    guard(fs.promises, name, 'reject');
  }
  syncBuiltinESMExports();
}

/** Runs `work` so that all that it reads, now or later, passes the check. It replaces any earlier check of `owner`. */
export function onBehalf<T>(owner: object, readCheck: ReadCheck, work: () => T): T {
  if (!isInstalled) install();
  return checks.run(new Map(checks.getStore()).set(owner, readCheck), work);
}

export function offBehalf<T>(work: () => T): T {
  return checks.getStore() ? checks.run(undefined, work) : work();
}

export const currentCheck = (owner: object): ReadCheck | undefined => checks.getStore()?.get(owner);
