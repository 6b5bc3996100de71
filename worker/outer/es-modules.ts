import type { Context } from 'node:vm';
import type { Bridge } from '../../src/wire/bridge.js';
import { asText } from './bytes.js';
import type { Target } from './compiler.js';
import type { Internals, ModuleWrap } from './internals.js';
import type { Mask } from './mask.js';
import { fromCompiler } from './source-error.js';

export type ModuleBridge = Pick<
  Bridge,
  | 'compileModule'
  | 'moduleRequests'
  | 'linkModule'
  | 'instantiateModule'
  | 'isEvaluating'
  | 'evaluateModule'
  | 'moduleNamespace'
  | 'releaseModule'
>;

/** V8's own modules, linked synchronously so that `require` can load them. The guest's realm knows each by number. */
export function esModules(internals: Internals, target: Target & { context: Context }, mask: Mask): ModuleBridge {
  const { ModuleWrap, kEvaluating } = internals.binding('module_wrap');
  const { host_defined_option_symbol: idSymbol } = internals.binding('util').privateSymbols;
  const modules = new Map<number, ModuleWrap>();
  // Node needs the wrapper to fill in `import.meta`. A module's code holds its id, and so keeps the wrapper alive.
  const released = new WeakMap<object, ModuleWrap>();
  const at = (id: number): ModuleWrap => modules.get(id)!;
  let lastModule = 0;
  let cachesCompilations = true;
  let linksByPairs: boolean | undefined;

  function link(module: ModuleWrap, dependencies: ModuleWrap[]): void {
    const specifiers = specifiersOf(module);
    if (!module.getModuleRequests) {
      module.link((specifier: string) => Promise.resolve(dependencies[specifiers.indexOf(specifier)]));
    } else if ((linksByPairs ??= takesPairs(internals))) module.link(specifiers, dependencies);
    else module.link(dependencies);
  }

  function compile(source: string, filename: string, prologue: string | undefined): ModuleWrap {
    try {
      // The prologue goes first, so that V8 stops at a clash of names without parsing the rest.
      if (prologue)
        return new ModuleWrap(filename, target.context, `${prologue}\n${source.replace(/^#!/, '//')}`, -1, 0);
    } catch {
      // Either the module declares the name, or it has an error of its own, which is reported below.
    }
    try {
      return new ModuleWrap(filename, target.context, source, 0, 0);
    } catch (error) {
      throw fromCompiler(error, filename, target.arrowOf(error));
    }
  }

  return {
    compileModule(source, filename, masked, prologue) {
      const module = compile(asText(source), asText(filename), prologue === undefined ? undefined : asText(prologue));
      if (masked) mask.check(source, filename, 'module');
      modules.set(++lastModule, module);
      return lastModule;
    },
    releaseModule(id) {
      // In Node 24, V8's cache of compiled texts holds every module for good, even when memory runs out.
      if (cachesCompilations) internals.binding('v8').setFlagsFromString('--no-compilation-cache');
      cachesCompilations = false;
      const module = at(id);
      modules.delete(id);
      released.set((module as unknown as Record<symbol, object>)[idSymbol], module);
    },
    moduleRequests: (id) => JSON.stringify(specifiersOf(at(id))),
    linkModule: (id, dependencies) => link(at(id), (JSON.parse(asText(dependencies)) as number[]).map(at)),
    instantiateModule(id) {
      try {
        at(id).instantiate();
      } catch (error) {
        const arrow = target.arrowOf(error);
        throw fromCompiler(error, /^(.*):\d+\n/.exec(typeof arrow === 'string' ? arrow : '')?.[1] ?? '', arrow);
      }
    },
    isEvaluating: (id) => at(id).getStatus() === kEvaluating,
    evaluateModule: (id) => at(id).evaluate(-1, false),
    moduleNamespace: (id) => at(id).getNamespace(),
  };
}

function specifiersOf(module: ModuleWrap): string[] {
  return module.getModuleRequests?.().map(({ specifier }) => specifier) ?? module.getStaticDependencySpecifiers!();
}

/** `link` changed its arguments in minor releases and aborts on the wrong ones, so see how Node itself calls it. */
function takesPairs({ builtin }: Internals): boolean {
  return /\.link\(specifiers\b/.test(
    String(builtin<{ SourceTextModule: unknown }>('internal/vm/module').SourceTextModule),
  );
}
