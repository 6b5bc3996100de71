// The whole contract between the outer realm and the guest's. Arguments and results are primitives, values of the
// guest's own realm, or prototype-less messages that the runtime only reads.
import type { Brand } from './format.js';
import type { Ability } from './mask.js';
import type { Encoded, Message } from './messages.js';
import type { ObjectOperations } from './outer-objects.js';
import type { Atomic, AtomicResult, Integer, WaitOutcome } from './shared-memory.js';

/** `program` may use top-level `await` and `return`. `library` declares its names as deletable globals. */
export type ScriptKind = 'plain' | 'program' | 'strict program' | 'library';

export type PromiseState = 'pending' | 'fulfilled' | 'rejected' | 'unknown';

export type PromiseHook = (promise: object) => void;

export interface Bridge {
  send(frame: Encoded): void;
  flush(): void;
  /** Sends a request and waits for its reply. If `blocking`, nested calls run meanwhile. */
  request(frame: Encoded, blocking: boolean): Message;
  /** Runs the queued microtasks. Does nothing when called from within one. */
  drain(): void;
  now(): number;
  /** Tells the supervisor whose code runs from now on, and the CPU time so far. */
  announceRunning(callId: number): void;
  /** Has V8 call these when a promise is made, and before and after a reaction that settles it. */
  hookPromises(made?: PromiseHook, before?: PromiseHook, after?: PromiseHook): void;

  brandOf(value: object): Brand;
  utf8Length(text: string): number;
  readText(bytes: Uint8Array, start: number, end: number, wide: boolean): string;
  promiseState(promise: Promise<unknown>): PromiseState;
  promiseResult(promise: Promise<unknown>): unknown;
  /** Has the child's own Node do some work: calls a function of worker/outer/tools/natives.ts. */
  native(name: string, a?: unknown, b?: unknown, c?: unknown, d?: unknown): unknown;
  /** Uses the classes and functions that worker/outer/tools/objects offers. */
  outerObjects<Name extends keyof ObjectOperations>(
    operation: Name,
    ...args: Parameters<ObjectOperations[Name]>
  ): ReturnType<ObjectOperations[Name]>;
  /** Calls a function of worker/outer/tools/shared-memory. */
  sharedMemory<Name extends keyof MemoryBridge>(
    name: Name,
    ...args: Parameters<MemoryBridge[Name]>
  ): ReturnType<MemoryBridge[Name]>;

  /**
   * Gives a number for `runScript`. Compiling is a separate step, so that a syntax error can be told from one that the
   * script throws.
   */
  compileScript(source: string, filename: string, kind: ScriptKind): number;
  runScript(script: number): unknown;
  compileCommonJs(source: string, filename: string, masked: boolean): (...args: unknown[]) => unknown;
  /** Fetches a bundle of worker/builtins. The function takes `exports`, `require` and `module`. */
  compileBuiltin(name: string): (...args: unknown[]) => unknown;
  /** Throws unless this text may be run by `eval` or a function constructor. */
  checkDynamicCode(source: string): void;
  /** JSON of `{ code, map }`. */
  stripTypes(source: string, filename: string): string;
  /** JSON of `{ exports, reexports }`. */
  commonJsExports(source: string): string;

  /** `prologue` is an import declaration, which is left out if the module declares the same name. */
  compileModule(source: string, filename: string, masked: boolean, prologue?: string): number;
  /** JSON of the specifiers. */
  moduleRequests(module: number): string;
  /** `dependencies` is JSON of their numbers, in the order of the specifiers. */
  linkModule(module: number, dependencies: string): void;
  instantiateModule(module: number): void;
  isEvaluating(module: number): boolean;
  evaluateModule(module: number): Promise<unknown>;
  moduleNamespace(module: number): Record<string, unknown>;
  /** Frees the module's number. The module itself lives for as long as any of its code can run. */
  releaseModule(module: number): void;

  /** Calls a function of worker/outer/tools/contexts.ts. */
  contexts<Name extends keyof ContextBridge>(
    name: Name,
    ...args: Parameters<ContextBridge[Name]>
  ): ReturnType<ContextBridge[Name]>;
}

/** For the SharedArrayBuffers that threads share, each known by the supervisor's number for it. */
export interface MemoryBridge {
  setMessageBytes(bytes: number): void;
  /** Keeps the buffer in step from now on. Whatever in it is not zero counts as written by this thread. */
  attach(id: number, buffer: SharedArrayBuffer): void;
  /** Gives nothing once the guest's object is collected. */
  find(id: number): SharedArrayBuffer | undefined;
  /** Gives up the buffers that the guest can no longer reach, if there may be many or if it is urgent. */
  tidy(isUrgent: boolean): void;
  perform(...atomic: Atomic): AtomicResult;
  /** Never returns once the `timeout` of a running script has passed, as V8 is about to stop that. */
  stopIfOverdue(): void;
}

/** `Atomics` on the buffers that threads share. The arguments are already checked and coerced. */
export interface SharedAtomics {
  has(array: unknown): boolean;
  perform(this: void, name: Atomic[0], array: object, index: number, a: Integer, b: Integer): AtomicResult;
  sleep(this: void, ticket: number): WaitOutcome;
  sleepAsync(this: void, ticket: number, resolve: LocalWait['resolve'], reject: LocalWait['reject']): void;
}

/** An `Atomics.waitAsync` on a buffer that no other thread has yet. */
export interface LocalWait {
  array: object;
  index: number;
  /** Ends V8's own waits on the element, and gives their number. */
  wakeAll(): number;
  resolve: (outcome: WaitOutcome) => void;
  reject: (error: unknown) => void;
}

/** What the stand-ins for `Atomics` in all of a guest's realms have in common. */
export interface AtomicsHooks {
  /** Set when the first buffer is shared. */
  shared: SharedAtomics | undefined;
  /** Oldest first, each with its deadline on the clock of `now`. */
  localWaits: Map<LocalWait, number>;
  now(): number;
  /** Has the child woken now and then, until the function that it gives is called. */
  keepAwake(refed: boolean): () => void;
}

/** A proxy with no traps, over an empty object. */
export interface BlankProxy {
  proxy: object;
  target: object;
  handler: ProxyHandler<object>;
}

/** What an `import()` does in code that `vm` compiled: fail for want of a callback or of a flag, or load the module. */
export type VmImports = 'refuse' | 'callback' | 'load';
export type VmSource = [source: string, filename: string, lineOffset: number, columnOffset: number, imports: VmImports];

/**
 * For `vm`. A context or a script is known by an object of the guest's; no context means the guest's first realm. A syntax
 * error comes back as JSON of its message and of Node's "arrow" to its place.
 */
export interface ContextBridge {
  /**
   * With no `sandbox`, gives the new global object. If the sandbox could interfere with the context's set-up, gives the
   * proxy that was contextified in its place, for the caller to connect to it.
   */
  createContext(
    sandbox: object | undefined,
    strings: boolean,
    wasm: boolean,
    ownMicrotasks: boolean,
  ): object | undefined;
  isContext(object: object): boolean;
  syntaxErrorOf(context: object): SyntaxErrorConstructor;
  compileScript(script: object, ...source: VmSource): string | undefined;
  sourceMapUrl(script: object): string | undefined;
  /** `parameters` is JSON of their names. */
  compileFunction(
    ...args: [...VmSource, context: object | undefined, parameters: string, extensions: object[]]
  ): object | string;
  canTimeOut(): boolean;
  runScript(script: object, context: object | undefined, timeout: number | undefined): unknown;
}

/** Functions of the guest's first realm, on which the guards of each further one depend. */
export interface ContextHooks {
  requireAbility(ability: Ability): void;
  watchesCode(): boolean;
  checkDynamicCode(source: string): void;
  atomics: AtomicsHooks;
  blankProxy(): BlankProxy;
  afterTimeout(): void;
}

/** The rest of a safe interpreter's bridge: what Node's own library needs to run in the guest's realm. */
export interface LibraryBridge {
  /** `parameters` are separated by spaces. Gives nothing if this Node has no such module. */
  compileLibrary(id: string, parameters: string): ((...args: unknown[]) => unknown) | undefined;
  /** As `native`, for a function of worker/outer/tools/library. */
  library(name: string, ...args: unknown[]): unknown;
  /** `test` is a name in `util.types`. */
  isOfType(test: string, value: unknown): boolean;
  /** Hands `add` what only V8 can see of a value, item by item. Gives false if there is nothing of that kind. */
  lookInside(what: string, value: object, option: unknown, add: (item: unknown) => void): boolean;
}

/** What a trusted interpreter takes from Node in place of the runtime's own. */
export interface FullNode {
  importModule(specifier: string): Promise<Record<string, unknown>>;
  requireModule(specifier: string): unknown;
  whenIdle(): Promise<void>;
  /** Node's timers and I/O carry the id of the call along. */
  owner: { run(id: number, work: () => void): void; getStore(): number | undefined };
}

export interface Runtime {
  /** Handles one message, and runs the microtasks that follow from it. */
  receive(message: Message): void;
  receiveNested(message: Message): void;
  /** Whether a nested call is waiting for a timer or a reply. */
  hasNestedCalls(): boolean;
  awaitsPromise(id: number): boolean;
  /** Fails a synchronous call that can only go on with the host's event loop. Gives whether it is still waiting. */
  reviewSyncCall(id: number): boolean;
  /** Answers a call that the host no longer waits for, if it has begun. */
  withdraw(id: number): void;
  /** Whether guest code that V8 ran between turns, such as a finalizer, left anything to do. */
  needsTurn(): boolean;
  finishTurn(): void;
  /** On the clock of `now`; -1 if there is no timer. */
  nextTimerAt(): number;
  hasPendingWork(): boolean;
  /** After an interruption: drops the work in progress, and gives the ids of its calls, each before a comma. */
  recover(): string;
  abandon(id: number): void;
  /** `denied` is a comma-separated list. */
  restrict(denied: string, tainted: boolean): void;
  reportError(error: unknown): void;
  output(stream: string, text: string): void;
  exit(code: number): void;
  hooks: RealmHooks;
  contextHooks: ContextHooks;
}

/** Functions of the guest's realm that V8 calls directly, in place of Node's. */
export interface RealmHooks {
  prepareStackTrace(global: unknown, error: unknown, sites: NodeJS.CallSite[]): unknown;
  importDynamically(...args: unknown[]): Promise<unknown>;
  initializeImportMeta(id: symbol, meta: object): void;
  trackRejection(event: number, promise: Promise<unknown>, reason: unknown): void;
}

export type StartRuntime = (outer: Bridge, fullNode?: FullNode) => Runtime;
