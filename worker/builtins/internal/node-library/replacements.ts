// The modules of Node's library that belong to a process as a whole, or that the guest has in another form.
import {
  builtinClass,
  compileLibrary,
  intrinsics,
  loadNodeModule,
  now,
  queueMicrotask,
  requireAbility,
  settings,
  stackHooks,
  task,
  timers,
  Timeout,
} from '../../../runtime/api.js';
import { mayUse } from '../../may-use.js';
import { structuredClone } from './bindings.js';
import { orUnsupported, SafeMap, type Exports, type Library, type Makers } from './library.js';

type Callable = (...args: unknown[]) => unknown;

const ignore = (): void => {};
const no = (): boolean => false;

/** The values of Node's command-line options. Any other is off. */
const OPTIONS: Record<string, unknown> = {
  __proto__: null,
  '--max-http-header-size': 16_384,
  '--network-family-autoselection': true,
  '--network-family-autoselection-attempt-timeout': 250,
  '--experimental-global-webcrypto': true,
  '--experimental-global-customevent': true,
  '--warnings': true,
  '--deprecation': true,
  '--disable-warning': [],
};

/** Loads the guest's own module when a function of it is first called, as most that are imported never are. */
function onDemand(name: string): Exports {
  const real = (): Exports => loadNodeModule(name);
  return new Proxy(
    {},
    {
      get: (_target, key: string) =>
        /^(promises|constants|[A-Z].*)$/.test(key)
          ? (real()[key] as unknown)
          : (...args: unknown[]) => real()[key](...args) as unknown,
    },
  );
}

function asyncHooks({ symbols }: Library): Exports {
  let lastId = 1;
  const { async_id_symbol, trigger_async_id_symbol, owner_symbol, resource_symbol } = symbols;
  return {
    symbols: { async_id_symbol, trigger_async_id_symbol, owner_symbol, resource_symbol },
    newAsyncId: () => ++lastId,
    getOrSetAsyncId: (object: Record<symbol, number>) => (object[async_id_symbol] ??= ++lastId),
    defaultTriggerAsyncIdScope: (_id: number, work: Callable, ...args: unknown[]) => work(...args),
    ...Object.fromEntries(
      ['getDefaultTriggerAsyncId', 'executionAsyncId', 'triggerAsyncId'].map((name) => [name, () => 0]),
    ),
    ...Object.fromEntries(
      ['enabledHooksExist', 'initHooksExist', 'afterHooksExist', 'destroyHooksExist', 'hasAsyncIdStack'].map((name) => [
        name,
        no,
      ]),
    ),
    ...Object.fromEntries(
      ['emitInit', 'emitBefore', 'emitAfter', 'emitDestroy', 'registerDestroyHook'].map((name) => [name, ignore]),
    ),
  };
}

/** The guest's timers queue in its runtime, which knows the call that each belongs to. */
function internalTimers({ require }: Library): Exports {
  const TIMEOUT_MAX = 2 ** 31 - 1;
  function start(callback: Callable, after: number, args: unknown[] = [], repeats = false, isRefed = true): object {
    const timer = timers[repeats ? 'setInterval' : 'setTimeout'](callback, after, ...args);
    return isRefed ? timer : timer.unref();
  }
  function startUnrefed(callback: Callable, after: number, ...args: unknown[]): object {
    requireAbility('timers');
    return new Timeout(callback, Math.max(1, after), args, false).unref();
  }
  return {
    TIMEOUT_MAX,
    kTimeout: Symbol('timeout'),
    Timeout: function (...args: Parameters<typeof start>) {
      return start(...args);
    },
    Immediate: function (callback: Callable, args: unknown[] = []) {
      return timers.setImmediate(callback, ...args);
    },
    insert: ignore,
    setUnrefTimeout: startUnrefed,
    reuseOrCreateUnrefTimeout: (_old: unknown, callback: Callable, after: number, argument: unknown) =>
      startUnrefed(callback, after, argument),
    getTimerDuration(ms: number, name: string) {
      require('internal/validators').validateNumber(ms, name);
      if (ms < 0 || !Number.isFinite(ms))
        throw new (require('internal/errors').codes.ERR_OUT_OF_RANGE)(name, 'a non-negative finite number', ms);
      if (ms <= TIMEOUT_MAX) return ms;
      const warning = `${ms} does not fit into a 32-bit signed integer.\nTimer duration was truncated to ${TIMEOUT_MAX}.`;
      loadNodeModule<NodeJS.Process>('process').emitWarning(warning, 'TimeoutOverflowWarning');
      return TIMEOUT_MAX;
    },
  };
}

/** Defined by web/crypto. */
const KEY_OBJECT = Symbol.for('safe-interp.keyObject');

function isInstance(value: unknown, module: string, name: string): boolean {
  if (typeof value !== 'object' || !value || (value as Record<symbol, unknown>)[Symbol.toStringTag] !== name)
    return false;
  const Type = builtinClass(module, name);
  return typeof Type === 'function' && value instanceof Type;
}

const INTERNAL: Makers = {
  'internal/options': () => ({
    getOptionValue: (name: string) => OPTIONS[name],
    getEmbedderOptions: () => ({}),
    getAllowUnauthorized: no,
  }),
  'internal/async_hooks': asyncHooks,
  'internal/timers': internalTimers,
  'internal/process/task_queues': () => ({ queueMicrotask }),
  'internal/process/permission': () => ({ isEnabled: no, has: () => true }),
  'internal/process/per_thread': () => ({ platform: 'linux' }),
  'internal/process/execution': () => ({ tryGetCwd: () => settings.cwd }),
  'internal/process/warning': () => ({
    emitWarningSync: (...args: [string]) => loadNodeModule<NodeJS.Process>('process').emitWarning(...args),
  }),
  'internal/source_map/source_map_cache': () => ({
    getSourceMapsSupport: () => ({ enabled: false }),
    findSourceMap: ignore,
  }),
  'internal/v8/startup_snapshot': () => ({
    namespace: { isBuildingSnapshot: no, addSerializeCallback: ignore, addDeserializeCallback: ignore },
  }),
  'internal/bootstrap/realm': () => ({
    BuiltinModule: { exists: (id: string) => /^[\w/-]+$/.test(id) && !!compileLibrary(id, '_'), map: new SafeMap() },
  }),
  // Every event takes its `timeStamp` from this, and an abort must not need the clock.
  'internal/perf/utils': () => ({ now: () => (mayUse('clock') ? now() : 0), getTimeOriginTimestamp: () => 0 }),
  'internal/perf/observe': () => ({ hasObserver: no, startPerf: ignore, stopPerf: ignore, enqueue: ignore }),
  'internal/worker/io': () => ({
    get MessageChannel() {
      return builtinClass('', 'MessageChannel');
    },
  }),
  'internal/worker/js_transferable': ({ symbols }) => ({
    JSTransferable: class JSTransferable {},
    makeTransferable: (object: object) => object,
    markTransferMode: ignore,
    structuredClone,
    kClone: symbols.messaging_clone_symbol,
    kDeserialize: symbols.messaging_deserialize_symbol,
    kTransfer: symbols.messaging_transfer_symbol,
    kTransferList: symbols.messaging_transfer_list_symbol,
  }),
  'internal/crypto/random': () => ({
    randomUUID: () => loadNodeModule<typeof import('node:crypto')>('crypto').randomUUID(),
  }),
  'internal/crypto/keys': () => ({
    isKeyObject: (value: unknown) => isInstance(value, 'crypto', 'KeyObject'),
    isCryptoKey: (value: unknown) => isInstance(value, '', 'CryptoKey'),
    getKeyObjectHandle: (key: object) => key,
    getKeyObjectType: (key: Exports) => key.type as string,
    // For deep equality, from Node 24. Before that it reads kKeyObject.
    getCryptoKeyHandle: (key: Exports) => Reflect.get(key, KEY_OBJECT),
    getCryptoKeyType: (key: Exports) => key.type,
    getCryptoKeyExtractable: (key: Exports) => key.extractable,
    getCryptoKeyAlgorithm: (key: Exports) => key.algorithm,
    getCryptoKeyUsagesMask: (key: Exports) => String(key.usages),
    getCryptoKeySecondaryHandle: () => undefined,
    getCryptoKeySeedData: () => undefined,
  }),
  'internal/crypto/util': () => ({ kKeyObject: KEY_OBJECT }),
};

export const REPLACEMENTS: Makers = {
  ...Object.fromEntries(
    Object.entries(INTERNAL).map(([id, make]) => [
      id,
      (library: Library) => orUnsupported(`Node's module ${id}`, make(library) as Exports),
    ]),
  ),
  ...Object.fromEntries(['fs', 'os', 'tty'].map((name) => [name, () => onDemand(name)])),
  ...Object.fromEntries(
    ['async_hooks', 'crypto', 'v8', 'worker_threads'].map((name) => [name, () => loadNodeModule(name)]),
  ),
  timers: () => timers,
  // The library makes a context only to have built-ins that nobody has changed.
  vm: () => ({ runInNewContext: () => intrinsics }),
  'internal/async_context_frame': () => ({
    enabled: true,
    current: () => task.context,
    set: (context: unknown) => void (task.context = context),
    exchange(context: unknown) {
      const previous = task.context;
      task.context = context;
      return previous;
    },
  }),
};

/** What Node does to a module as it starts. */
export const PREPARE: Record<string, ((exports: Exports, library: Library) => void) | undefined> = {
  'internal/errors'({ kIsNodeError, overrideStackTrace }) {
    stackHooks.isNodeError = (error) => (kIsNodeError as symbol) in error;
    stackHooks.takeOverride = (error) => {
      const format = overrideStackTrace.get(error) as Callable | undefined;
      overrideStackTrace.delete(error);
      return format;
    };
  },
  buffer: ({ Buffer }) => void (settings.Buffer = Buffer as never),
  'internal/util'(util, { require }) {
    util.isInsideNodeModules = () => true;
    for (const name of ['setTimeout', 'setImmediate'] as const)
      Reflect.defineProperty(timers[name], util.promisify.custom as symbol, {
        enumerable: true,
        get: () => require('timers/promises')[name] as unknown,
      });
  },
  'internal/url': ({ installObjectURLMethods }) => installObjectURLMethods?.() as void,
  'internal/util/debuglog': ({ initializeDebugEnv }) => initializeDebugEnv(settings.env.NODE_DEBUG) as void,
};
Object.setPrototypeOf(PREPARE, null);
