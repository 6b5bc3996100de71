import { append, getter, promiseThen, SafeMap } from '../../../src/wire/intrinsics.js';
import { codedError } from '../errors.js';
import { outer, ownError } from '../outer.js';
import { settings } from '../settings.js';
import { cache, loadStatic, requireFile } from './commonjs.js';
import { REQUIRE_SPECIFIER, requireBinding } from './global-require.js';
import { compile, dirname, resolve, resolveAll, sourceOf, splitModuleName, type ModuleFile } from './registry.js';

type Namespace = Record<string, unknown>;

const { parse, stringify } = JSON;
const descriptionOf = getter<string>(Symbol.prototype, 'description');
const FACADE = 'safe-interp:facade:';
const facades = new SafeMap<string, ModuleFile>();
const requireViews = new SafeMap<ModuleFile, Namespace>();

/** The names that Node's lexer finds, without running the module. */
function commonJsNames(file: ModuleFile, names: Set<string>, seen: Set<ModuleFile>): void {
  seen.add(file);
  const found = parse(outer.commonJsExports(sourceOf(file))) as { exports: string[]; reexports: string[] };
  for (const name of found.exports) names.add(name);
  for (const specifier of found.reexports) {
    try {
      const target = resolve(specifier, file.path, 'require');
      if (!seen.has(target) && (target.format === 'commonjs' || target.format === 'detect')) {
        commonJsNames(target, names, seen);
      }
    } catch {
      // It may stand in a branch that never runs.
    }
  }
}

/** A module that loads a CommonJS, JSON or static one when its turn comes, and exports what that gives. */
function compileFacade(file: ModuleFile): number {
  const names = new Set<string>();
  if (file.format === 'static')
    for (const name of Object.keys(Object(loadStatic(file.path)) as object)) names.add(name);
  else if (file.format !== 'json') commonJsNames(file, names, new Set());
  const exportsDefault = file.format === 'static' && names.has('default');
  names.delete('default');
  let code = `const { exports, read } = import.meta; export default exports${exportsDefault ? '.default' : ''};`;
  [...names]
    .filter((name) => name.isWellFormed())
    .forEach((name, index) => {
      code += `const _${index} = read(${stringify(name)}); export { _${index} as ${stringify(name)} };`;
    });
  facades.set(FACADE + file.path, file);
  return outer.compileModule(code, FACADE + file.path, false);
}

function dependenciesOf({ module, path }: ModuleFile): ModuleFile[] {
  const specifiers = parse(outer.moduleRequests(module!)) as string[];
  if (specifiers[0] !== REQUIRE_SPECIFIER) return resolveAll(specifiers, path, 'import');
  const binding: ModuleFile = {
    path: REQUIRE_SPECIFIER,
    format: 'module',
    source: '',
    masked: false,
    module: requireBinding(),
    dependencies: [],
  };
  return [binding, ...resolveAll(specifiers.slice(1), path, 'import')];
}

/** Loads the whole graph before it links any of it, so that a failure leaves nothing half linked. */
function link(root: ModuleFile): ModuleFile[] {
  const graph = [root];
  const found = new SafeMap<ModuleFile, ModuleFile[] | undefined>();
  found.set(root, undefined);
  for (let index = 0; index < graph.length; index++) {
    const file = graph[index];
    if (!file.dependencies) {
      if (!cache[file.path]) compile(file);
      file.module ??= compileFacade(file);
    }
    const dependencies = file.dependencies ?? dependenciesOf(file);
    found.set(file, dependencies);
    for (let position = 0; position < dependencies.length; position++) {
      if (found.has(dependencies[position])) continue;
      found.set(dependencies[position], undefined);
      append(graph, dependencies[position]);
    }
  }
  found.forEach((dependencies, file) => {
    if (file.dependencies) return;
    outer.linkModule(file.module!, stringify(dependencies!.map(({ module }) => module)));
    file.dependencies = dependencies;
  });
  return graph;
}

/** Gives the namespace, or a promise of it if the graph awaits. */
export function evaluateEsModule(file: ModuleFile): Namespace | Promise<Namespace> {
  if (!file.evaluation) {
    // V8 aborts if it is asked to evaluate a module from within that module.
    if (link(file).some(({ module }) => outer.isEvaluating(module!))) {
      throw codedError('ERR_REQUIRE_CYCLE_MODULE', `Cannot require() ES Module ${file.path} in a cycle`);
    }
    outer.instantiateModule(file.module!);
    file.evaluation = outer.evaluateModule(file.module!);
    void promiseThen(file.evaluation, undefined, () => {});
  }
  const state = outer.promiseState(file.evaluation);
  if (state === 'rejected') throw ownError(outer.promiseResult(file.evaluation));
  const namespace = outer.moduleNamespace(file.module!);
  return state === 'fulfilled' ? namespace : namespaceLater(file.evaluation, namespace);
}

async function namespaceLater(evaluation: Promise<unknown>, namespace: Namespace): Promise<Namespace> {
  try {
    await evaluation;
  } catch (error) {
    throw ownError(error);
  }
  return namespace;
}

export function requireEsModule(file: ModuleFile): unknown {
  const namespace = evaluateEsModule(file);
  if (namespace instanceof Promise) {
    void promiseThen(namespace, undefined, () => {});
    throw codedError('ERR_REQUIRE_ASYNC_MODULE', `${file.path} uses top-level await; load it with import()`);
  }
  if ('module.exports' in namespace) return namespace['module.exports'];
  if (!('default' in namespace) || '__esModule' in namespace) return namespace;
  // As in Node: transpiled importers look for this mark before they take `default`.
  if (!requireViews.has(file)) {
    const code = `export * from 'it'; export { default } from 'it'; export const __esModule = true;`;
    const view = outer.compileModule(code, 'safe-interp:view', false);
    outer.linkModule(view, `[${file.module}]`);
    outer.instantiateModule(view);
    void outer.evaluateModule(view);
    requireViews.set(file, outer.moduleNamespace(view));
  }
  return requireViews.get(file);
}

/** V8 passes an id, the specifier, in newer versions a phase, the attributes, and last the referrer's name. */
export async function importDynamically(...args: unknown[]): Promise<unknown> {
  const specifier = args[1] as string;
  const referrer = args[args.length - 1];
  await undefined;
  const from = typeof referrer === 'string' ? splitModuleName(referrer).path.split('?shifts=')[0] : undefined;
  return evaluateEsModule(resolve(specifier, from, 'import'));
}

function toUrl(path: string): string {
  return `file://${path.startsWith('/') ? '' : '/'}${encodeURI(path.toWellFormed()).replace(/[?#]/g, encodeURIComponent)}`;
}

export function initializeImportMeta(id: symbol, meta: object): void {
  const { path, suffix = '' } = splitModuleName(descriptionOf(id));
  const wrapped = facades.get(path);
  if (wrapped) {
    const exports = requireFile(wrapped) as Namespace;
    const read = (name: string): unknown => {
      try {
        return Object.hasOwn(exports, name) ? exports[name] : undefined;
      } catch {
        return undefined;
      }
    };
    return void Object.assign(meta, { exports, read });
  }
  const url = toUrl(path) + suffix;
  const resolveUrl = (specifier: string): string => {
    if (/^\.{0,2}\//.test(specifier)) return new globalThis.URL(specifier, url).href;
    const file = resolve(specifier, path, 'import');
    return file.format === 'static' ? file.path : toUrl(file.path) + (file.suffix ?? '');
  };
  Object.assign(meta, {
    dirname: dirname(path),
    filename: path,
    main: path === settings.main,
    resolve: resolveUrl,
    url,
  });
}
