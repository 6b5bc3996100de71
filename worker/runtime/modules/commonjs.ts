// Runs CommonJS and JSON modules, and holds `require.cache`.
import { append, apply, define, SafeMap } from '../../../src/wire/intrinsics.js';
import { loadNodeModule } from '../builtin-loader.js';
import { defineLazy } from '../lazy-globals.js';
import { settings } from '../settings.js';
import { dirname, sourceOf, type ModuleFile } from './registry.js';

export interface CommonJsModule {
  id: string;
  filename: string | null;
  path: string;
  exports: unknown;
  loaded: boolean;
  parent: Parent;
  children: CommonJsModule[];
  paths: string[];
  require(id: string): unknown;
  load(filename: string): void;
  _compile(code: string, filename: string): unknown;
}

/** A guest may pass any object as one. */
export type Parent = Partial<CommonJsModule> | null | undefined;

export interface Require {
  (specifier: string): unknown;
  resolve(specifier: string, options?: { paths?: string[] }): string;
  cache: Record<string, CommonJsModule | undefined>;
  readonly extensions: object;
  readonly main: CommonJsModule | undefined;
}

export const cache = Object.create(null) as Require['cache'];
/** Modules whose body is running, for cleaning up after an interruption. */
const loading = new SafeMap<string, true>();
const { parse } = JSON;
const { create } = Object;

/** `Module.prototype`. Node's `module` fills it in as it loads. */
export const prototype = {} as CommonJsModule;
for (const name of ['constructor', 'load', '_compile'])
  defineLazy(prototype, name, () => loadNodeModule<{ prototype: Record<string, unknown> }>('module').prototype[name]);

export function nodeModulePaths(dir: string): string[] {
  const paths: string[] = [];
  for (; dir !== '/'; dir = dirname(dir)) if (!dir.endsWith('/node_modules')) append(paths, `${dir}/node_modules`);
  append(paths, '/node_modules');
  return paths;
}

export function adopt(parent: Parent, module: CommonJsModule): CommonJsModule {
  if (parent?.children && !parent.children.includes(module)) append(parent.children, module);
  return module;
}

export function disown(parent: Parent, module: CommonJsModule): void {
  const index = parent?.children?.indexOf(module) ?? -1;
  if (index >= 0) parent!.children!.splice(index, 1);
}

/** What `new Module(id, parent)` does. */
export function initialize(module: CommonJsModule, id: string, parent: Parent): CommonJsModule {
  module.id = id;
  module.path = id ? dirname(id) : '.';
  module.exports = {};
  module.filename = null;
  module.loaded = false;
  module.children = [];
  define(module, 'parent', parent, false);
  return adopt(parent, module);
}

export function runCommonJs(
  file: ModuleFile,
  parent: Parent,
  cached: boolean,
  makeRequire: (referrer: () => string, module: CommonJsModule) => Require,
): CommonJsModule {
  const { path } = file;
  const module = initialize(create(prototype) as CommonJsModule, path, path === settings.main ? null : parent);
  if (path === settings.main) module.id = '.';
  module.filename = path;
  module.paths = nodeModulePaths(module.path);
  const require = makeRequire(() => path, module);
  if (cached) cache[path] = module;
  loading.set(path, true);
  try {
    if (file.format === 'json') module.exports = parseJson(sourceOf(file), path);
    else apply(file.body!, module.exports, [module.exports, require, module, path, module.path]);
    module.loaded = true;
  } finally {
    if (cached && !module.loaded) delete cache[path];
    if (!module.loaded) disown(parent, module);
    loading.delete(path);
    // A module that is taken out of the cache is read afresh.
    file.body = file.source = undefined;
  }
  return module;
}

export function parseJson(source: string, path: string): unknown {
  try {
    return parse(source);
  } catch (error) {
    throw new SyntaxError(`${path}: ${(error as Error).message}`, { cause: error });
  }
}

export function recoverModules(): void {
  loading.forEach((_loading, path) => delete cache[path]);
  loading.clear();
}
