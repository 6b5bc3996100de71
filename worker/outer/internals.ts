// Node answers a realm's import(), import.meta, stack traces and rejections with functions of the outer realm, whose
// promises and stack overflows reach the guest as outer objects. No public API replaces those functions, so the child
// starts with --expose-internals, takes what is listed here, and then closes every built-in module to `require`.
import type { Context } from 'node:vm';
import type { PromiseHook, RealmHooks } from '../../src/wire/bridge.js';
import type { SigintBinding } from './interrupts.js';
import type { BlockingSwitch } from './poller.js';

export interface ModuleWrap {
  getModuleRequests?(): { specifier: string }[];
  getStaticDependencySpecifiers?(): string[];
  link(...args: unknown[]): unknown;
  instantiate(): void;
  evaluate(timeout: number, breakOnSigint: boolean): Promise<unknown>;
  getStatus(): number;
  getNamespace(): Record<string, unknown>;
}

export interface ContextifyScript {
  sourceMapURL: string | undefined;
  runInContext(context: Context, timeout: number, displayErrors: false, onSigint: false, onFirstLine: false): unknown;
}

type Text = [source: string, file: string, line: number, column: number, cache: undefined, makeCache: false];

interface Bindings {
  module_wrap: {
    ModuleWrap: new (url: string, context: Context, source: string, line: number, column: number) => ModuleWrap;
    kEvaluating: number;
    setImportModuleDynamicallyCallback(hook: RealmHooks['importDynamically']): void;
    setInitializeImportMetaObjectCallback(hook: RealmHooks['initializeImportMeta']): void;
  };
  errors: {
    setPrepareStackTraceCallback(hook: RealmHooks['prepareStackTrace']): void;
    setMaybeCacheGeneratedSourceMap(hook: (source: unknown) => void): void;
    setSourceMapsEnabled(enabled: boolean): void;
  };
  task_queue: { runMicrotasks(): void; setPromiseRejectCallback(hook: RealmHooks['trackRejection']): void };
  util: {
    getPromiseDetails(promise: unknown): [state: 0 | 1 | 2, result?: unknown];
    privateSymbols: { arrow_message_private_symbol: symbol; host_defined_option_symbol: symbol };
  };
  async_wrap: { setPromiseHooks(...hooks: (PromiseHook | undefined)[]): void };
  contextify: SigintBinding & {
    ContextifyScript: new (...args: [...Text, context: undefined, id: symbol]) => ContextifyScript;
    compileFunction(...args: [...Text, Context, extensions: object[], names: string[], id: symbol]): {
      function: object;
    };
  };
  tty_wrap: { TTY: new (fd: number, failure: object) => BlockingSwitch };
  v8: { setFlagsFromString(flags: string): void };
}

interface BuiltinModules {
  map: Map<string, { compileForInternalLoader(): unknown }>;
  setRealmAllowRequireByUsers(ids: string[]): void;
}

export interface Internals {
  binding<Name extends keyof Bindings>(name: Name): Bindings[Name];
  builtin<Exports>(id: string): Exports;
}

export function takeInternals(require: NodeJS.Require): Internals {
  const { internalBinding } = require('internal/test/binding') as { internalBinding: Internals['binding'] };
  const helpers = require('internal/modules/helpers') as { loadBuiltinModule(id: string): object };
  const builtins = helpers.loadBuiltinModule('fs').constructor as unknown as BuiltinModules;
  const { builtinModules } = require('node:module') as typeof import('node:module');
  for (const name of [...builtinModules, 'require', 'exports', '__filename', '__dirname', 'fetch', 'WebSocket']) {
    Reflect.deleteProperty(globalThis, name);
  }
  builtins.setRealmAllowRequireByUsers([]);
  return {
    binding: internalBinding,
    builtin: <Exports>(id: string) => builtins.map.get(id)!.compileForInternalLoader() as Exports,
  };
}

export function installHooks({ binding }: Internals, hooks: RealmHooks): void {
  binding('errors').setPrepareStackTraceCallback(hooks.prepareStackTrace);
  binding('module_wrap').setImportModuleDynamicallyCallback(hooks.importDynamically);
  binding('module_wrap').setInitializeImportMetaObjectCallback(hooks.initializeImportMeta);
  binding('task_queue').setPromiseRejectCallback(hooks.trackRejection);
}
