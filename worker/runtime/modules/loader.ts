// `require`, for a module of any format. The formats load one another, so commonjs.ts and es-module.ts are handed the
// function of this file that they call back.
import type { ModuleFormat } from '../../../src/wire/messages.js';
import { isTokenPath } from '../../../src/wire/token-form.js';
import { loadNodeModule } from '../builtin-loader.js';
import { codedError, expectType } from '../errors.js';
import { fullNode, outer } from '../outer.js';
import { settings } from '../settings.js';
import {
  adopt,
  cache,
  nodeModulePaths,
  prototype,
  runCommonJs,
  type CommonJsModule,
  type Parent,
  type Require,
} from './commonjs.js';
import { evaluateEsModule, requireEsModule } from './es-module.js';
import { compile, dirname, resolve, unmasked, type ModuleFile } from './registry.js';
import { staticPackage } from './static-packages.js';

/** Node's `module` sets it as it loads, as a guest may then replace `Module._resolveFilename`. */
export const hooks: { resolve?: (specifier: string, parent: Parent, options?: { paths?: string[] }) => string } = {
  resolve: undefined,
};

export function requireFile(file: ModuleFile, parent?: Parent): unknown {
  if (file.format === 'static') return loadStatic(file.path);
  const cached = cache[file.path];
  if (cached) return adopt(parent, cached).exports;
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

export function resolveFilename(specifier: string, referrer?: string | null, options?: { paths?: string[] }): string {
  const file = options?.paths ? resolveFrom(specifier, options.paths) : resolve(specifier, referrer ?? '', 'require');
  return file.format === 'static' ? specifier : file.path;
}

export function requireFrom(specifier: string, referrer: string | null | undefined, parent: Parent): unknown {
  expectType(specifier, 'string', 'id');
  if (fullNode && !/^\./.test(specifier) && !isTokenPath(specifier)) return fullNode.requireModule(specifier);
  return requireFile(resolve(specifier, referrer ?? '', 'require'), parent);
}

prototype.require = function require(this: CommonJsModule, specifier: string): unknown {
  return requireFrom(specifier, this.filename, this);
};

const nodeModule = (): typeof import('node:module') & { _extensions: object } => loadNodeModule('module');

export function lookupPaths(specifier: string, referrer: string | null | undefined): string[] | null {
  if (nodeModule().isBuiltin(expectType(specifier, 'string', 'request'))) return null;
  const dir = dirname(referrer ?? '');
  return /^\.\.?(\/|$)/.test(specifier) ? [dir] : nodeModulePaths(dir);
}

/** With no `module`, it is the interpreter's global `require`. */
export function makeRequire(referrer: () => string | undefined, module?: CommonJsModule): Require {
  const parent = (): CommonJsModule => module ?? ({ __proto__: prototype, filename: referrer() } as never);
  function require(specifier: string): unknown {
    return module || hooks.resolve ? parent().require(specifier) : requireFrom(specifier, referrer(), undefined);
  }
  function resolve(specifier: string, options?: { paths?: string[] }): string {
    expectType(specifier, 'string', 'request');
    return hooks.resolve?.(specifier, parent(), options) ?? resolveFilename(specifier, referrer(), options);
  }
  resolve.paths = (specifier: string) => lookupPaths(specifier, referrer());
  require.resolve = resolve;
  require.cache = cache;
  return Object.defineProperties(require, {
    main: { get: () => cache[settings.main ?? ''], enumerable: true },
    extensions: { get: () => nodeModule()._extensions, enumerable: true },
  }) as unknown as Require;
}

export function loadStatic(name: string): unknown {
  return staticPackage(name, (source) => evaluateSource(source, name, 'detect', false));
}

/** Runs a text as a module of its own, outside the cache. Gives its exports, or a promise of them if it awaits. */
export function evaluateSource(source: string, path: string, format: ModuleFormat, masked = true): unknown {
  const file: ModuleFile = { path, suffix: undefined, format, source };
  if (!masked) unmasked.set(file, source);
  compile(file);
  if (file.format !== 'module') return runCommonJs(file, undefined, false, makeRequire).exports;
  try {
    return evaluateEsModule(file, loadStatic);
  } finally {
    outer.releaseModule(file.module!);
  }
}
