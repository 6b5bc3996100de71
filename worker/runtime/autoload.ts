// Auto-loading: each name in a jsIndex is a global whose first read sources the file that defines it.
import { define, defineProperty, getOwnPropertyDescriptor, SafeMap } from '../../src/wire/intrinsics.js';
import type { SearchUpdate } from '../../src/wire/messages.js';

type Source = (path: string) => unknown;
const globals = globalThis as unknown as Record<string, unknown>;

interface Autoload {
  path: string;
  get(): unknown;
  /** What the file defined, once it has been sourced. */
  loaded?: { value: unknown };
}

const autoloads = new SafeMap<string, Autoload>();

const isWaiting = (name: string, entry: Autoload): boolean =>
  getOwnPropertyDescriptor(globals, name)?.get === entry.get;

function defineGetter(name: string, entry: Autoload): void {
  const set = (value: unknown): void => define(globals, name, value);
  defineProperty(globals, name, { get: entry.get, set, enumerable: false, configurable: true });
}

function autoload(name: string, path: string, source: Source): unknown {
  const fromFile = new SafeMap<string, Autoload>();
  autoloads.forEach((entry, other) => entry.path === path && isWaiting(other, entry) && fromFile.set(other, entry));
  fromFile.forEach((_entry, other) => delete globals[other]);
  let exports: unknown;
  try {
    exports = source(path);
  } catch (error) {
    fromFile.forEach((entry, other) => defineGetter(other, entry));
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

/** Replaces the names that are not loaded yet. With `reset`, also those that were loaded and not changed since. */
export function updateAutoloads(index: SearchUpdate[1], reset: SearchUpdate[2], source: Source): void {
  autoloads.forEach((entry, name) => {
    const untouched = isWaiting(name, entry) || (reset && entry.loaded && globals[name] === entry.loaded.value);
    if (untouched) delete globals[name];
    if (untouched || reset) autoloads.delete(name);
  });
  for (let position = 0; position < index.length; position++) {
    const { 0: name, 1: file } = index[position];
    if (name in globals) continue;
    const entry: Autoload = { path: file, get: () => autoload(name, file, source) };
    autoloads.set(name, entry);
    defineGetter(name, entry);
  }
}
