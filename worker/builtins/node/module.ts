// The `Module` class, with the undocumented parts that loaders replace: `_load`, `_resolveFilename`, `_extensions` and
// `_compile`. Until one of them is replaced, `require` does not come through here.
import { dirname, extname, resolve as resolvePath } from 'node:path';
import { fileURLToPath } from 'node:url';
import { builtinModules } from 'safe-interp:node-facts';
import { codedError, commonJs, expectType, isTokenPath, makeRequire, settings } from '../../runtime/api.js';
import type { CommonJsModule, Require } from '../../runtime/modules/commonjs.js';

type Parent = Partial<CommonJsModule> | null | undefined;
type Loader = (module: CommonJsModule, filename: string) => void;

const { cache, prototype, hooks, adopt, disown, initialize, nodeModulePaths } = commonJs;
const isBuiltin = (name: string): boolean =>
  typeof name === 'string' &&
  (builtinModules.includes(name.replace(/^node:/, '')) || /^node:(sea|test(\/reporters)?)$/.test(name));

function createRequire(from: string | URL): Require {
  const path = String(from).startsWith('file:') ? fileURLToPath(String(from)) : from;
  if (typeof path !== 'string' || !(path[0] === '/' || isTokenPath(path))) {
    const problem = "The argument 'filename' must be a file URL object, file URL string, or absolute path string";
    throw codedError('ERR_INVALID_ARG_VALUE', problem, TypeError);
  }
  const module = initialize(Object.create(prototype) as CommonJsModule, path, undefined);
  Object.assign(module, { filename: path, paths: nodeModulePaths(module.path) });
  return makeRequire(() => path, module);
}

function resolveFilename(request: string, parent?: Parent, _isMain?: boolean, options?: { paths?: string[] }): string {
  const referrer = parent?.filename ?? parent?.paths?.[0];
  const added = Object.keys(Module._extensions).filter((extension) => !(extension in STANDARD_LOADERS));
  let failure: unknown;
  for (const ending of ['', ...added, ...added.map((extension) => `/index${extension}`)]) {
    try {
      return commonJs.resolveFilename(request + ending, referrer, options);
    } catch (error) {
      if (!ending && (error as { code?: string }).code !== 'MODULE_NOT_FOUND') throw error;
      failure ??= error;
    }
  }
  throw failure;
}

function load(request: string, parent?: Parent, isMain = false): unknown {
  const filename = Module._resolveFilename(request, parent, isMain);
  if (!isTokenPath(filename)) return commonJs.requirePath(filename);
  const cached = cache[filename];
  if (cached) return adopt(parent, cached).exports;
  const module = (cache[filename] = initialize(Object.create(prototype) as CommonJsModule, filename, parent));
  try {
    module.load(filename);
  } catch (error) {
    delete cache[filename];
    disown(parent, module);
    throw error;
  }
  return module.exports;
}

const STANDARD_LOADERS: Record<string, Loader> = {
  '.js': (module, filename) => void module._compile(commonJs.readFile(filename), filename),
  '.json': (module, filename) => void (module.exports = commonJs.parseJson(commonJs.readFile(filename), filename)),
  // The supervisor refuses it, and says why.
  '.node': (_module, filename) => void commonJs.readFile(filename),
};

/** The longest that has a loader, such as `.test.js`. */
function extensionOf(filename: string): string {
  let rest = filename.slice(filename.lastIndexOf('/') + 2);
  for (; rest.includes('.'); rest = rest.slice(1)) if (rest[0] === '.' && Module._extensions[rest]) return rest;
  return Module._extensions[extname(filename)] ? extname(filename) : '.js';
}

const methods = {
  load(this: CommonJsModule, filename: string): void {
    Object.assign(this, { filename, paths: Module._nodeModulePaths(dirname(filename)) });
    Module._extensions[extensionOf(filename)](this, filename);
    this.loaded = true;
  },
  require(this: CommonJsModule, id: string): unknown {
    expectType(id, 'string', 'id');
    return isChanged()
      ? Module._load(id, this, false)
      : commonJs.requireFrom(id, this.filename ?? this.paths?.[0], this);
  },
  _compile(this: CommonJsModule, code: string, filename?: string): unknown {
    return commonJs.runText(this, expectType(code, 'string', 'content'), String(filename ?? ''));
  },
};

const Module = Object.assign(
  function Module(this: CommonJsModule, id = '', parent?: Parent) {
    initialize(this, id, parent);
  },
  {
    _cache: cache,
    _pathCache: Object.create(null) as object,
    _extensions: Object.assign(Object.create(null), STANDARD_LOADERS) as Record<string, Loader>,
    _nodeModulePaths: (dir: string) => nodeModulePaths(resolvePath(settings.cwd, dir)),
    _resolveLookupPaths: (request: string, parent?: Parent) => commonJs.lookupPaths(request, parent?.filename),
    _resolveFilename: resolveFilename,
    _load: load,
    _initPaths(): void {},
    wrapper: ['(function (exports, require, module, __filename, __dirname) { ', '\n});'],
    wrap: (source: string): string => Module.wrapper[0] + source + Module.wrapper[1],
    createRequire,
    builtinModules,
    isBuiltin,
    globalPaths: [],
    findSourceMap: () => undefined,
    syncBuiltinESMExports(): void {},
    // Programs call these first thing, to start faster next time.
    enableCompileCache: () => ({ status: 3 }),
    getCompileCacheDir: () => undefined,
    flushCompileCache(): void {},
  },
);

function isChanged(): boolean {
  const extensions = Object.entries(Module._extensions);
  return (
    Module._load !== load ||
    Module._resolveFilename !== resolveFilename ||
    prototype.load !== methods.load ||
    prototype._compile !== methods._compile ||
    extensions.some(([extension, loader]) => loader !== STANDARD_LOADERS[extension])
  );
}

Object.assign(prototype, methods);
Object.defineProperty(prototype, 'constructor', { value: Module, writable: true, configurable: true });
hooks.resolve = (request, parent, options) => Module._resolveFilename(request, parent, false, options);

export default Object.assign(Module, { Module, prototype });
