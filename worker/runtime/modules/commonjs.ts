import { append, apply, SafeMap } from '../../../src/wire/intrinsics.js';
import { codedError, expectType } from '../errors.js';
import { fullNode } from '../outer.js';
import { settings } from '../settings.js';
import { staticPackage } from '../statics.js';
import { requireEsModule } from './es-module.js';
import { compile, dirname, evaluateSource, resolve, sourceOf, type ModuleFile } from './registry.js';

export interface CommonJsModule {
  id: string;
  filename: string;
  path: string;
  exports: unknown;
  loaded: boolean;
  parent: CommonJsModule | undefined;
  children: CommonJsModule[];
  paths: string[];
  require?: Require;
}

export interface Require {
  (specifier: string): unknown;
  resolve(specifier: string, options?: { paths?: string[] }): string;
  cache: Record<string, CommonJsModule | undefined>;
  extensions: object;
  readonly main: CommonJsModule | undefined;
}

export const cache = Object.create(null) as Require['cache'];
/** Modules whose body is running, for cleaning up after an interruption. */
const loading = new SafeMap<string, true>();
const { parse } = JSON;

export function loadStatic(name: string): unknown {
  return staticPackage(name, (source) => evaluateSource(source, name, 'detect', false));
}

export function runCommonJs(file: ModuleFile, parent: CommonJsModule | undefined, cached: boolean): CommonJsModule {
  const { path } = file;
  const id = path === settings.main ? '.' : path;
  const module: CommonJsModule = {
    id,
    filename: path,
    path: dirname(path),
    exports: {},
    loaded: false,
    parent,
    children: [],
    paths: [],
  };
  const require = makeRequire(() => path, module);
  Object.defineProperty(module, 'require', { value: require, writable: true, configurable: true });
  if (cached) cache[path] = module;
  if (parent) append(parent.children, module);
  loading.set(path, true);
  try {
    if (file.format === 'json') module.exports = parseJson(file);
    else apply(file.body!, module.exports, [module.exports, require, module, path, module.path]);
    module.loaded = true;
  } finally {
    if (cached && !module.loaded) delete cache[path];
    loading.delete(path);
    // A module that is taken out of the cache is read afresh.
    file.body = file.source = undefined;
  }
  return module;
}

function parseJson(file: ModuleFile): unknown {
  const source = sourceOf(file);
  try {
    return parse(source);
  } catch (error) {
    throw new SyntaxError(`${file.path}: ${(error as Error).message}`, { cause: error });
  }
}

export function requireFile(file: ModuleFile, parent?: CommonJsModule): unknown {
  if (file.format === 'static') return loadStatic(file.path);
  const cached = cache[file.path];
  if (cached) return cached.exports;
  compile(file);
  return file.format === 'module' ? requireEsModule(file) : runCommonJs(file, parent, true).exports;
}

export function requirePath(path: string): unknown {
  return requireFile(resolve(path, undefined, 'require'));
}

function resolveFrom(specifier: string, folders: string[]): ModuleFile {
  let failure: unknown = codedError('MODULE_NOT_FOUND', `Cannot find module '${specifier}'`);
  for (const folder of folders) {
    try {
      return resolve(specifier, `${folder}/index.js`, 'require');
    } catch (error) {
      failure = error;
    }
  }
  throw failure;
}

export function makeRequire(referrer: () => string | undefined, parent?: CommonJsModule): Require {
  const find = (specifier: string): ModuleFile => resolve(expectType(specifier, 'string', 'id'), referrer(), 'require');
  function require(specifier: string): unknown {
    if (fullNode && !/^(\.|\/?\$p[(_])/.test(specifier)) return fullNode.requireModule(specifier);
    return requireFile(find(specifier), parent);
  }
  require.resolve = (specifier: string, options?: { paths?: string[] }): string => {
    const file = options?.paths ? resolveFrom(specifier, options.paths) : find(specifier);
    return file.format === 'static' ? specifier : file.path;
  };
  Object.assign(require.resolve, { paths: () => [] });
  require.cache = cache;
  require.extensions = { '.js': undefined, '.json': undefined };
  return Object.defineProperty(require, 'main', { get: () => cache[settings.main ?? ''], enumerable: true }) as Require;
}

export function recoverModules(): void {
  loading.forEach((_loading, path) => delete cache[path]);
  loading.clear();
}
