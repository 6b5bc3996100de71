// `require`, for a module of any format. The formats load one another, so commonjs.ts and es-module.ts are handed the
// function of this file that they call back.
import type { ModuleFormat } from '../../../src/wire/messages.js';
import { isTokenPath } from '../../../src/wire/token-form.js';
import { codedError, expectType } from '../errors.js';
import { fullNode, outer } from '../outer.js';
import { settings } from '../settings.js';
import { cache, runCommonJs, type CommonJsModule, type Require } from './commonjs.js';
import { evaluateEsModule, requireEsModule } from './es-module.js';
import { compile, resolve, type ModuleFile } from './registry.js';
import { staticPackage } from './static-packages.js';

export function requireFile(file: ModuleFile, parent?: CommonJsModule): unknown {
  if (file.format === 'static') return loadStatic(file.path);
  const cached = cache[file.path];
  if (cached) return cached.exports;
  compile(file);
  return file.format === 'module'
    ? requireEsModule(file, loadStatic)
    : runCommonJs(file, parent, true, makeRequire).exports;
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
    if (fullNode && !/^\./.test(specifier) && !isTokenPath(specifier)) return fullNode.requireModule(specifier);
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

export function loadStatic(name: string): unknown {
  return staticPackage(name, (source) => evaluateSource(source, name, 'detect', false));
}

/** Runs a text as a module of its own, outside the cache. Gives its exports, or a promise of them if it awaits. */
export function evaluateSource(source: string, path: string, format: ModuleFormat, masked = true): unknown {
  const file: ModuleFile = { path, suffix: undefined, format, source, masked };
  compile(file);
  if (file.format !== 'module') return runCommonJs(file, undefined, false, makeRequire).exports;
  try {
    return evaluateEsModule(file, loadStatic);
  } finally {
    outer.releaseModule(file.module!);
  }
}
