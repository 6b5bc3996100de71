// Runs Node's own JavaScript library in the guest's realm, from the source that the child's binary carries. So a guest
// gets the very streams, buffers, URLs and errors of the Node that it runs on. What the library takes from C++, and the
// few modules that belong to a process as a whole, are replaced by the tables beside this file.
import { callLibrary, compileLibrary, intrinsics, unsupported, whenInterrupted } from '../../../runtime/api.js';
import { BINDINGS } from './bindings.js';
import { requireFor } from './deferred.js';
import { orUnsupported, type Exports, type Library } from './library.js';
import { libraryProcess } from './process.js';
import { PREPARE, REPLACEMENTS } from './replacements.js';

const { Object, Proxy, Reflect, Symbol } = intrinsics as typeof globalThis;
const { apply } = Reflect;
const table = <T>(): Record<string, T | undefined> => ({ __proto__: null }) as never;
const modules = table<{ exports: unknown; isLoaded: boolean }>();
const bindings = table<Exports>();
type Makers = Record<string, ((library: Library) => unknown) | undefined>;
const makers: Record<'bindings' | 'modules', Makers> = {
  bindings: Object.assign(table(), BINDINGS),
  modules: Object.assign(table(), REPLACEMENTS),
};

function compile(id: string, parameters: string): (...args: unknown[]) => unknown {
  const body = compileLibrary(id, parameters);
  if (!body) throw unsupported(`Node's module ${id}`);
  return body;
}

/** The library's own copies of the language's built-ins, from before the guest could replace the globals. */
const primordials = table();
const PARAMETERS = 'exports primordials globalThis Proxy Reflect';
apply(compile('internal/per_context/primordials', PARAMETERS), undefined, [
  {},
  primordials,
  intrinsics,
  Proxy,
  Reflect,
]);

/** Each name gets a symbol when it is first read. */
function symbols(make: (name: string) => unknown = () => undefined): Record<string, symbol> {
  const made = table<symbol>();
  return new Proxy(
    {},
    {
      get: (_target, name: string) =>
        (made[name] ??= (make(name) as symbol | undefined) ?? Symbol(name.replace(/(_private)?_symbol$/, ''))),
    },
  );
}

const library: Library = {
  require: requireNode,
  binding: internalBinding,
  symbols: symbols(),
  privateSymbols: symbols((name) => callLibrary('privateSymbol', name)),
  runPerContext(id) {
    const exports = {};
    const body = compile(id, 'exports primordials privateSymbols perIsolateSymbols');
    apply(body, undefined, [exports, primordials, library.privateSymbols, library.symbols]);
    return exports;
  },
};
const process = libraryProcess();

export function internalBinding(name: string): Exports {
  return (bindings[name] ??= orUnsupported(
    `Node's binding ${name}`,
    (makers.bindings[name]?.(library) ?? {}) as Exports,
  ));
}

/** Runs Node's own module anew, even one that the rest of the library knows by a replacement. */
export function runNodeModule(id: string, module = { exports: {} as unknown }): Exports {
  const body = compile(id, 'exports require module process internalBinding primordials');
  apply(body, undefined, [module.exports, requireFor(id, requireNode), module, process, internalBinding, primordials]);
  PREPARE[id]?.(module.exports as Exports, library);
  return module.exports as Exports;
}

/** One of Node's modules, public or internal, by its name in Node's source. */
export function requireNode<T = Exports>(id: string): T {
  if (modules[id]) return modules[id].exports as T;
  const module = (modules[id] = { exports: {} as unknown, isLoaded: false as boolean });
  try {
    const replace = makers.modules[id];
    if (replace) module.exports = replace(library);
    else runNodeModule(id, module);
  } catch (error) {
    delete modules[id];
    throw error;
  }
  module.isLoaded = true;
  return module.exports as T;
}

/** For a bundle that brings bindings or replacements of its own, such as `net`. Call it before they are first needed. */
export function extendLibrary(more: Partial<typeof makers>): void {
  Object.assign(makers.bindings, more.bindings);
  // A module may have imported one, and got an empty stand-in, with no need of it then.
  for (const name in more.bindings) delete bindings[name];
  Object.assign(makers.modules, more.modules);
}

whenInterrupted(() => {
  for (const id in modules) if (!modules[id]!.isLoaded) delete modules[id];
});
