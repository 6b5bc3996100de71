import { fileURLToPath } from 'node:url';
import { builtinModules } from 'safe-interp:node-facts';
import { cache, codedError, isTokenPath, makeRequire } from '../../runtime/api.js';

function createRequire(from: string | URL): ReturnType<typeof makeRequire> {
  const path = String(from).startsWith('file:') ? fileURLToPath(String(from)) : from;
  if (typeof path !== 'string' || !(path[0] === '/' || isTokenPath(path))) {
    throw codedError(
      'ERR_INVALID_ARG_VALUE',
      "The argument 'filename' must be a file URL or an absolute path",
      TypeError,
    );
  }
  return makeRequire(() => path);
}

function Module(): never {
  throw codedError('ERR_UNSUPPORTED', 'new Module() is not available in a safe interpreter; use createRequire');
}

export default Object.assign(Module, {
  Module,
  createRequire,
  builtinModules,
  isBuiltin: (name: string) => builtinModules.includes(String(name).replace(/^node:/, '')),
  // Undocumented, but how older packages resolve from another folder.
  _nodeModulePaths: (dir: string) => [dir],
  _resolveFilename: (specifier: string, parent?: { filename?: string }) =>
    createRequire(parent?.filename ?? '/').resolve(specifier),
  _cache: cache,
  _extensions: {},
  globalPaths: [],
  findSourceMap: () => undefined,
  syncBuiltinESMExports() {},
  // Programs call these first thing, to start faster next time.
  enableCompileCache: () => ({ status: 3 }),
  getCompileCacheDir: () => undefined,
  flushCompileCache() {},
});
