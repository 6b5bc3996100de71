// Installs the Safe Base: source, exit, require and the search path. Its lazy globals are in worker/builtins/safe-base.
import type { ScriptKind } from '../../src/wire/bridge.js';
import { define } from '../../src/wire/intrinsics.js';
import type { SearchUpdate } from '../../src/wire/messages.js';
import type { StaticPackage } from '../../src/wire/requests.js';
import { updateAutoloads } from './autoload.js';
import { builtins } from './builtins.js';
import { codedError, expectType } from './errors.js';
import { defineLazyGlobals } from './lazy-globals.js';
import { defineGlobalRequire } from './modules/global-require.js';
import { makeRequire, requirePath } from './modules/loader.js';
import { forgetResolutions, textOf } from './modules/registry.js';
import { forgetStaticGrants } from './modules/static-packages.js';
import { fullNode } from './outer.js';
import { ask, askBlocking } from './requests.js';
import { runFile, script } from './scripts.js';
import { defineGlobal } from './variables.js';

const globals = globalThis as unknown as Record<string, unknown>;

function sourceAs(path: string, kind: ScriptKind): unknown {
  const file = ask<{ path: string; source: Uint8Array }>('source', path);
  try {
    return runFile(textOf(file.source), file.path, kind);
  } catch (error) {
    const message = (error as Error | null)?.message as unknown;
    ask('reportFailure', file.path, typeof message === 'string' ? message.slice(0, 200) : 'an exception');
    throw error;
  }
}

function source(...args: unknown[]): unknown {
  if (args.length !== 1) throw new TypeError('wrong # args: should be source(fileName)');
  return sourceAs(expectType(args[0] as string, 'string', 'fileName'), 'program');
}

export function exit(code: unknown = 0): never {
  const status = typeof code === 'string' && code !== '' ? Number(code) : (code ?? 0);
  if (!Number.isSafeInteger(status))
    throw codedError('ERR_INVALID_ARG_TYPE', 'the exit code must be an integer', TypeError);
  // The supervisor never replies. The wait serves calls, as the host's delete hook may still make some.
  return askBlocking('exit', status);
}

function requirePackage(name: string, range = '*'): unknown {
  const path = ask<string>('findPackage', name, range, globals.autoPath ?? []);
  return requirePath(path);
}

export function installBase(search: SearchUpdate): void {
  const base = { source, exit, requirePackage };
  if (!fullNode) defineGlobalRequire(makeRequire(() => script.current));
  for (const [name, value] of Object.entries(base)) define(globalThis, name, value, false);
  defineLazyGlobals(builtins.safeBaseGlobals);
  setSearchPath(search);
}

/** Undoes `installBase` after a spare child's warm-up, as it may yet become a bare interpreter. */
export function removeBase(): void {
  for (const name of 'source exit requirePackage require file encoding load autoPath library'.split(' '))
    delete globals[name];
}

export function loadFromParent(name: string, library: Uint8Array | StaticPackage): void {
  defineGlobal(name.replace(/^node:/, ''), builtins.openLibrary(name, library));
}

export function setSearchPath({ 0: path, 1: index, 2: reset }: SearchUpdate): void {
  if (path.autoPath) define(globals, 'autoPath', path.autoPath, false);
  define(globals, 'library', path.library, false);
  forgetResolutions();
  forgetStaticGrants();
  updateAutoloads(index, reset, (file) => sourceAs(file, 'library'));
}
