// Runs CommonJS and JSON modules, and holds `require.cache`.
import { append, apply, SafeMap } from '../../../src/wire/intrinsics.js';
import { settings } from '../settings.js';
import { dirname, sourceOf, type ModuleFile } from './registry.js';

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

export function runCommonJs(
  file: ModuleFile,
  parent: CommonJsModule | undefined,
  cached: boolean,
  makeRequire: (referrer: () => string, module: CommonJsModule) => Require,
): CommonJsModule {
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

export function recoverModules(): void {
  loading.forEach((_loading, path) => delete cache[path]);
  loading.clear();
}
