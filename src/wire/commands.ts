// All that the supervisor may ask of a child. It sends a command with `run(name, operands)`, and the child has a
// handler of the same name. What a child may ask is in requests.ts.
import type { Callable, Invocation } from './handles.js';
import type { CacheGroup, CodeCache } from './code-caches.js';
import type { SearchUpdate, Setup } from './messages.js';
import type { StaticPackage } from './requests.js';

/** Gives a pool's tasks. `notify` calls a function of the host's without waiting for it. */
export type TaskWrapper = (exports: object, notify: (fn: Callable, args: unknown[]) => void) => object;

/** Handled inside the guest's realm, by worker/runtime/commands.ts. */
export interface RealmCommands {
  /** `search` is left out for a bare interpreter. */
  setUp(setup: Setup, search: SearchUpdate | undefined): void;
  installBase(search: SearchUpdate): void;
  removeBase(): void;
  setSearchPath(search: SearchUpdate): void;
  /** A parent's `load` into this interpreter. */
  load(name: string, library: Uint8Array | StaticPackage): void;

  eval(code: string, filename: string, strict: boolean): unknown;
  evalFile(code: string, filename: string): unknown;
  /** With `argv`, the module runs as the main program. */
  import(specifier: string, argv: string[] | undefined): unknown;
  /** Loads a pool's module. Its exports stay in the guest, for `callTask`. `wrap` gives other tasks in their place. */
  loadTasks(specifier: string, wrap: TaskWrapper | undefined): unknown;
  /** With `isHeard`, what earlier tasks left behind is kept apart from this one, at a cost to its promises. */
  callTask(exportName: string, args: unknown[], isHeard: boolean): unknown;
  call(globalName: string, args: unknown[]): unknown;
  /** Calls a function that the guest lent. */
  invoke(...invocation: Invocation): unknown;
  get(name: string): unknown;
  /** The value is in a list, so that an error names its place as it would an argument's. */
  set(name: string, value: [unknown]): void;
  idle(): Promise<void>;
  /** Makes this interpreter a worker. The first message on the port says what to run. */
  runThread(threadId: number, controlPort: number): void;
  /** Only for a child that will never have a guest. */
  warmUpBuiltins(group: CacheGroup): void;

  defineAliases(names: string[]): void;
  deleteGlobal(name: string): void;
  share(variables: string[], functions: Record<string, unknown>): void;
  /** Takes the place of a command that was abandoned before it began. Its operands are still decoded, for their handles. */
  drop(): void;
}

/** Handled in the outer realm, by worker/outer/loop.ts, where the guest cannot interfere. */
export interface OuterCommands {
  setMask(denied: string[]): void;
  /** Also while the guest waits in a request, as a worker may do for ever in `Atomics.wait`. */
  setMaskAtOnce(denied: string[]): void;
  allowInterrupts(): void;
  /** V8's compiled code for the worker and for the runtime. */
  makeCodeCaches(): Uint8Array[];
  /** The same for the built-ins and tools that were loaded since the last time. The first time gives none. */
  makeBuiltinCaches(): CodeCache[];
}

export type CommandName = keyof RealmCommands | keyof OuterCommands;
export type Operands<Name extends CommandName> = Parameters<(RealmCommands & OuterCommands)[Name]>;

/** A command with its operands. */
export type Command = { [Name in CommandName]: [name: Name, operands: Operands<Name>] }[CommandName];

/** Whatever can send commands to a child. The result is the child's word, so its type is not known. */
export interface Commander {
  run<Name extends CommandName>(name: Name, operands: Operands<Name>): Promise<unknown>;
  runSync<Name extends CommandName>(name: Name, operands: Operands<Name>): unknown;
}
