// The Safe Base: source, load, exit, require, and auto-loading.
import { define, defineProperty, getOwnPropertyDescriptor, SafeMap } from '../../src/wire/intrinsics.js';
import type { StaticPackage } from '../../src/wire/requests.js';
import type { SearchUpdate } from '../../src/wire/messages.js';
import type { ScriptKind } from '../../src/wire/bridge.js';
import { codedError, expectType } from './errors.js';
import { defineLazy } from './globals.js';
import { ask, askBlocking } from './requests.js';
import { makeRequire, requirePath } from './modules/commonjs.js';
import { defineGlobalRequire } from './modules/global-require.js';
import { forgetResolutions, textOf } from './modules/registry.js';
import { fullNode } from './outer.js';
import { runFile, script } from './scripts.js';
import { forgetStaticGrants, part } from './statics.js';
import { defineGlobal } from './variables.js';

type LoadPart = typeof import('../statics/globals/load.js');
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
  // Never answered. The delete hook may still call in.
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
  for (const name of ['file', 'encoding', 'load']) {
    defineLazy(globalThis, name, () => part<Record<string, unknown>>(name)[name]);
  }
  setSearchPath(search);
}

/** After a rehearsal, as the child may become a bare interpreter. */
export function removeBase(): void {
  for (const name of 'source exit requirePackage require file encoding load autoPath library'.split(' '))
    delete globals[name];
}

export function loadFromParent(name: string, library: Uint8Array | StaticPackage): void {
  defineGlobal(name.replace(/^node:/, ''), part<LoadPart>('load').openLibrary(name, library));
}

interface Autoload {
  path: string;
  get(): unknown;
  /** What the file defined, once it has been sourced. */
  loaded?: { value: unknown };
}

const autoloads = new SafeMap<string, Autoload>();

const isWaiting = (name: string, entry: Autoload): boolean =>
  getOwnPropertyDescriptor(globals, name)?.get === entry.get;

function arm(name: string, entry: Autoload): void {
  const set = (value: unknown): void => define(globals, name, value);
  defineProperty(globals, name, { get: entry.get, set, enumerable: false, configurable: true });
}

function autoload(name: string, path: string): unknown {
  const fromFile = new SafeMap<string, Autoload>();
  autoloads.forEach((entry, other) => entry.path === path && isWaiting(other, entry) && fromFile.set(other, entry));
  fromFile.forEach((_entry, other) => delete globals[other]);
  let exports: unknown;
  try {
    exports = sourceAs(path, 'library');
  } catch (error) {
    fromFile.forEach((entry, other) => arm(other, entry));
    throw error;
  }
  fromFile.forEach((entry, other) => {
    const exported = (exports as Record<string, unknown> | undefined)?.[other];
    if (!(other in globals) && exported !== undefined) define(globals, other, exported);
    entry.loaded = { value: globals[other] };
  });
  if (!(name in globals))
    throw new ReferenceError(`${name} is not defined: ${path} is its file in jsIndex, but lacks it`);
  return globals[name];
}

export function setSearchPath({ 0: path, 1: index, 2: reset }: SearchUpdate): void {
  if (path.autoPath) define(globals, 'autoPath', path.autoPath, false);
  define(globals, 'library', path.library, false);
  forgetResolutions();
  forgetStaticGrants();
  autoloads.forEach((entry, name) => {
    const untouched = isWaiting(name, entry) || (reset && entry.loaded && globals[name] === entry.loaded.value);
    if (untouched) delete globals[name];
    if (untouched || reset) autoloads.delete(name);
  });
  for (let position = 0; position < index.length; position++) {
    const { 0: name, 1: file } = index[position];
    if (name in globals) continue;
    const entry: Autoload = { path: file, get: () => autoload(name, file) };
    autoloads.set(name, entry);
    arm(name, entry);
  }
}
