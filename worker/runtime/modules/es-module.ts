// Links and evaluates graphs of ES modules.
import { append, promiseThen, SafeMap } from '../../../src/wire/intrinsics.js';
import { codedError } from '../errors.js';
import { outer, ownError } from '../outer.js';
import { cache } from './commonjs.js';
import { compileFacade, type LoadStatic } from './facades.js';
import { REQUIRE_SPECIFIER, requireBinding } from './global-require.js';
import { compile, resolveAll, type ModuleFile } from './registry.js';

type Namespace = Record<string, unknown>;

const { parse, stringify } = JSON;
const requireViews = new SafeMap<ModuleFile, Namespace>();

function dependenciesOf({ module, path }: ModuleFile): ModuleFile[] {
  const specifiers = parse(outer.moduleRequests(module!)) as string[];
  if (specifiers[0] !== REQUIRE_SPECIFIER) return resolveAll(specifiers, path, 'import');
  const binding: ModuleFile = {
    path: REQUIRE_SPECIFIER,
    format: 'module',
    source: '',
    module: requireBinding(),
    dependencies: [],
  };
  return [binding, ...resolveAll(specifiers.slice(1), path, 'import')];
}

/** Loads the whole graph before it links any of it, so that a failure leaves nothing half linked. */
function link(root: ModuleFile, loadStatic: LoadStatic): ModuleFile[] {
  const graph = [root];
  const found = new SafeMap<ModuleFile, ModuleFile[] | undefined>();
  found.set(root, undefined);
  for (let index = 0; index < graph.length; index++) {
    const file = graph[index];
    if (!file.dependencies) {
      if (!cache[file.path]) compile(file);
      file.module ??= compileFacade(file, loadStatic);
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
export function evaluateEsModule(file: ModuleFile, loadStatic: LoadStatic): Namespace | Promise<Namespace> {
  if (!file.evaluation) {
    // V8 aborts if it is asked to evaluate a module from within that module.
    if (link(file, loadStatic).some(({ module }) => outer.isEvaluating(module!))) {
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

export function requireEsModule(file: ModuleFile, loadStatic: LoadStatic): unknown {
  const namespace = evaluateEsModule(file, loadStatic);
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
