// The contexts and scripts of a guest's `vm`. A context is one more bare realm, with the guards of the first.
//
// Nothing here may run a guest's getter or trap, which V8 could hand objects of this realm. So Node's bindings are called
// with checked primitives, and never with `displayErrors`, under which Node reads and writes what a script throws.
import { types } from 'node:util';
import type { Context, Script } from 'node:vm';
import type { ContextBridge, ContextHooks } from '../../../src/wire/bridge.js';
import { errorCode } from '../../../src/common/error-fields.js';
import { asText } from '../bytes.js';
import type { ContextifyScript, Internals } from '../internals.js';

export interface Surroundings {
  internals: Internals;
  /** Its context is the guest's first realm. */
  target: { context: Context; arrowOf(error: unknown): unknown };
  mask: { checkDynamicCode(source: string, file: string): void };
  tools: { source(bundle: string): string };
  scriptTimeout: { during<T>(ms: number, work: () => T): T };
  hooks: ContextHooks;
  resetUnpacker(): void;
}

type SetUp = (hooks: ContextHooks) => () => boolean;

/** V8 fails without an exception on any other parameter, and Node then aborts. */
const IDENTIFIER = /^[\p{ID_Start}$_][\p{ID_Continue}$\u200c\u200d]*$/u;
/** worker/runtime/modules/import-hooks.ts tells by these what an `import()` in the code does. */
const IMPORT_IDS = { refuse: Symbol('vm:refuse'), callback: Symbol('vm:callback'), load: Symbol('vm:load') };

export function contextBridge(surroundings: Surroundings): ContextBridge {
  const { internals, target, mask, tools, scriptTimeout, hooks, resetUnpacker } = surroundings;
  const main = target.context;
  const vm = internals.builtin<typeof import('node:vm')>('vm');
  const { ContextifyScript, compileFunction } = internals.binding('contextify');
  let setup: Script | undefined;
  /** By the object that the guest knows as the context. */
  const contexts = new WeakMap<object, { context: Context; SyntaxError: unknown }>();
  const globals = new WeakSet<object>([main]);
  const scripts = new WeakMap<object, ContextifyScript>();
  let hasDescriptors: boolean | undefined;

  function contextOf(key: object | undefined): Context {
    return key === undefined ? main : contexts.get(key)!.context;
  }

  function canBeEmptied(sandbox: object): boolean {
    if (types.isProxy(sandbox) || globals.has(sandbox) || vm.isContext(sandbox)) return false;
    const isStuck = (key: PropertyKey): boolean =>
      key in globalThis && !Reflect.getOwnPropertyDescriptor(sandbox, key)!.configurable;
    return Reflect.isExtensible(sandbox) && !Reflect.ownKeys(sandbox).some(isStuck);
  }

  /** Gives the code or the function, or JSON of the syntax error's message and place. */
  function compile<Compiled>(source: string, file: string, attempt: () => Compiled): Compiled | string {
    let compiled: Compiled;
    try {
      compiled = attempt();
    } catch (error) {
      const message = Reflect.getOwnPropertyDescriptor(error as object, 'message')?.value as unknown;
      const arrow = target.arrowOf(error);
      if (typeof message !== 'string' || message.startsWith('Maximum call stack')) throw error;
      return JSON.stringify([message, typeof arrow === 'string' ? arrow : '']);
    }
    mask.checkDynamicCode(source, file);
    return compiled;
  }

  return {
    createContext(given, strings, wasm, ownMicrotasks) {
      setup ??= new vm.Script(
        `((module) => {${tools.source('tools/context-setup')}\nreturn [module.exports.setUp, SyntaxError, globalThis]})({})`,
        { filename: 'safe-interp:context' },
      );
      const forwarder = given === undefined || canBeEmptied(asObject(given)) ? undefined : hooks.blankProxy();
      // A frozen object never changes, so a copy can stand for it, which Node treats better than a proxy.
      const isCopied = forwarder && !types.isProxy(given) && !globals.has(given!) && Object.isFrozen(given);
      const sandbox = forwarder ? forwarder[isCopied ? 'target' : 'proxy'] : given;
      const context = vm.createContext(sandbox ?? vm.constants.DONT_CONTEXTIFY, {
        codeGeneration: { strings: strings === true, wasm: wasm === true },
        microtaskMode: ownMicrotasks === true ? 'afterEvaluate' : undefined,
      });
      const restore = sandbox && empty(sandbox);
      try {
        const made = setup.runInContext(context, { displayErrors: false }) as [SetUp, unknown, object];
        const guardsHold = made[0](hooks);
        if ((sandbox && !removeGuards(sandbox)) || !guardsHold())
          throw new Error('this version of Node does not let a context be guarded');
        globals.add(made[2]);
        contexts.set(given ?? context, { context, SyntaxError: made[1] });
      } finally {
        restore?.();
      }
      if (!isCopied) return forwarder ?? (given ? undefined : context);
      Object.defineProperties(sandbox, Object.getOwnPropertyDescriptors(given));
      return void Object.freeze(Object.setPrototypeOf(sandbox, Reflect.getPrototypeOf(given!)));
    },
    isContext: (key) => contexts.has(key),
    syntaxErrorOf: (key) => contexts.get(key)!.SyntaxError as SyntaxErrorConstructor,

    compileScript(key, source, file, line, column, imports) {
      const place = [asText(source), asText(file), asInteger(line), asInteger(column)] as const;
      const id = importId(imports);
      const script = compile(source, file, () => new ContextifyScript(...place, undefined, false, undefined, id));
      if (typeof script === 'string') return script;
      scripts.set(key, script);
      return undefined;
    },
    sourceMapUrl: (key) => scripts.get(key)!.sourceMapURL,
    compileFunction(source, file, line, column, imports, key, parameters, extensions) {
      const place = [asText(source), asText(file), asInteger(line), asInteger(column)] as const;
      const names = (JSON.parse(asText(parameters)) as unknown[]).map(asText);
      const invalid = names.find((name) => !IDENTIFIER.test(name));
      if (invalid !== undefined) return JSON.stringify([`${JSON.stringify(invalid)} is not a parameter name`, '']);
      const rest = [contextOf(key), ownList(extensions).map(asExtension), names, importId(imports)] as const;
      return compile(source, file, () => compileFunction(...place, undefined, false, ...rest).function);
    },

    canTimeOut() {
      // Node's timer thread needs descriptors, and aborts without them. The `seccomp` mechanism leaves none.
      try {
        if (hasDescriptors === undefined) internals.builtin<NodeJS.Process>('process').memoryUsage.rss();
      } catch (error) {
        if (errorCode(error) === 'EMFILE') hasDescriptors = false;
      }
      return (hasDescriptors ??= true);
    },
    runScript(script, key, timeout) {
      const limit = typeof timeout === 'number' && timeout >= 1 ? Math.floor(timeout) : -1;
      const run = (): unknown => scripts.get(script)!.runInContext(contextOf(key), limit, false, false, false);
      try {
        return limit > 0 ? scriptTimeout.during(limit, run) : run();
      } catch (error) {
        // V8 may have stopped the script anywhere, in our own code too.
        if (limit > 0) {
          resetUnpacker();
          hooks.afterTimeout();
        }
        throw error;
      }
    },
  };
}

/**
 * Takes an object's properties and prototype away, and gives a function that puts them back. While it has them, they
 * hide the context's own globals from the set-up.
 */
function empty(sandbox: object): () => void {
  const prototype = Reflect.getPrototypeOf(sandbox);
  if (!Reflect.setPrototypeOf(sandbox, null)) throw new TypeError('this object cannot be contextified');
  const hides = Reflect.ownKeys(sandbox).some((key) => key in globalThis);
  // All of them or none, so that they keep their order.
  const taken = Reflect.ownKeys(sandbox).map((key) => [key, Reflect.getOwnPropertyDescriptor(sandbox, key)!] as const);
  if (hides) for (const [key] of taken) Reflect.deleteProperty(sandbox, key);
  return () => {
    removeGuards(sandbox);
    if (hides) for (const [key, descriptor] of taken) Reflect.defineProperty(sandbox, key, descriptor);
    Reflect.setPrototypeOf(sandbox, prototype);
  };
}

/** The set-up's writes to the global object go to the contextified one too. */
function removeGuards(sandbox: object): boolean {
  return ['eval', 'Function', 'Date', 'Proxy'].every((name) => Reflect.deleteProperty(sandbox, name));
}

function importId(name: unknown): symbol {
  if (!Object.hasOwn(IMPORT_IDS, asText(name))) throw new TypeError('not a way to import');
  return IMPORT_IDS[name as keyof typeof IMPORT_IDS];
}

function asObject(value: unknown): object {
  if (typeof value !== 'object' || value === null) throw new TypeError('expected an object');
  return value;
}

/** V8 fails without an exception on a proxy. */
function asExtension(value: unknown): object {
  if (types.isProxy(value)) throw new TypeError('a proxy cannot be one of contextExtensions');
  return asObject(value);
}

function asInteger(value: unknown): number {
  if (typeof value !== 'number') throw new TypeError('expected a number');
  return value | 0;
}

function ownList(list: unknown): unknown[] {
  if (types.isProxy(list) || !Array.isArray(list)) throw new TypeError('expected an array');
  return Array.from(
    { length: list.length },
    (_, index) => Reflect.getOwnPropertyDescriptor(list, index)?.value as unknown,
  );
}
