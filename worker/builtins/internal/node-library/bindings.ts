// What Node's library takes from C++, by the names that Node 20 to 26 use.
import {
  callLibrary,
  isOfType,
  loadBuiltin,
  lookInside,
  promiseResult,
  promiseState,
  reportError,
  task,
} from '../../../runtime/api.js';
import { BYTES_BINDINGS } from './bytes-bindings.js';
import { fromJson, SafeMap, type Exports, type Makers } from './library.js';
import { TEXT_BINDINGS } from './text-bindings.js';
import { zlibBinding } from './zlib-binding.js';

const ignore = (): void => {};
const PROMISE_STATES = { pending: 0, unknown: 0, fulfilled: 1, rejected: 2 };

function defineLazily(target: object, key: string, make: () => unknown, enumerable: boolean): void {
  function set(this: object, value: unknown): void {
    Reflect.defineProperty(this, key, {
      value,
      writable: true,
      configurable: true,
      enumerable: enumerable || this !== target,
    });
  }
  const get = (value = make()): unknown => (set.call(target, value), value);
  Object.defineProperty(target, key, { get: () => get(), set, configurable: true, enumerable });
}

/** A copy, since making an existing property read-only has V8 rebuild the object's class each time. */
function asConstants(parsed: Exports): object {
  const constants = Object.create(null) as Exports;
  for (const key of Object.keys(parsed)) {
    const value: unknown = parsed[key];
    if (typeof value === 'object') constants[key] = asConstants(value!);
    else Object.defineProperty(constants, key, { value: value === 'Infinity' ? Infinity : value, enumerable: true });
  }
  return constants;
}

export const structuredClone = (...args: unknown[]): unknown =>
  loadBuiltin<{ structuredClone(...args: unknown[]): unknown }>('web/structured-clone').structuredClone(...args);

export const BINDINGS: Makers = {
  ...BYTES_BINDINGS,
  ...TEXT_BINDINGS,
  zlib: zlibBinding,
  symbols: ({ symbols }) => new Proxy(symbols, { has: () => true }),
  config: () => ({
    hasIntl: true,
    hasSmallICU: false,
    hasInspector: false,
    hasOpenSSL: true,
    hasTracing: false,
    fipsMode: false,
    noBrowserGlobals: false,
    isDebugBuild: false,
    bits: 64,
  }),
  types: () =>
    Object.fromEntries(
      fromJson<string[]>('typeTests').map((test) => [
        test,
        { [test]: (value: unknown) => isOfType(test, value) }[test],
      ]),
    ),
  messaging: (library) => ({ ...library.runPerContext('internal/per_context/domexception'), structuredClone }),
  // Packages test for this class, and bring their own if it is not there.
  url_pattern: () => ({ URLPattern: undefined }),
  trace_events: () => ({
    trace: ignore,
    getCategoryEnabledBuffer: () => new Uint8Array(1),
    available: false,
    usePerfetto: false,
  }),
  diagnostics_channel: () => ({
    // These counts tell C++ whether to publish, and nothing here reads them. So all channels can share one.
    subscribers: new Uint32Array(1),
    getOrCreateChannelIndex: () => 0,
    notifyChannelActive: ignore,
    notifyChannelInactive: ignore,
    linkNativeChannel: ignore,
  }),

  async_context_frame: () => ({
    getContinuationPreservedEmbedderData: () => task.context,
    setContinuationPreservedEmbedderData: (context: unknown) => void (task.context = context),
  }),

  constants() {
    const groups = {};
    for (const name of ['os', 'fs', 'zlib', 'crypto', 'trace', 'internal'])
      defineLazily(
        groups,
        name,
        () => asConstants(JSON.parse((callLibrary('constants', name) as string) ?? '{}')),
        true,
      );
    return groups;
  },

  uv() {
    let errors: Map<number, [string, string]> | undefined;
    const getErrorMap = (): Map<number, [string, string]> => (errors ??= new SafeMap(fromJson<[]>('systemErrors')));
    const describe = (index: number) => (code: number) =>
      getErrorMap().get(code)?.[index] ?? `Unknown system error ${code}`;
    return {
      ...fromJson('numbers', 'uv'),
      errmap: undefined,
      getErrorMap,
      errname: describe(0),
      getErrorMessage: describe(1),
    };
  },

  errors: () => ({
    triggerUncaughtException: (error: unknown) => reportError(error),
    noSideEffectsToString: (value: unknown) => Object.prototype.toString.call(value),
    exitCodes: { kNoFailure: 0, kGenericUserError: 1 },
    getErrorSourcePositions(error: object) {
      const [sourceLine, scriptResourceName, lineNumber, startColumn] = lookInside('position', error) ?? [];
      return { sourceLine, scriptResourceName, lineNumber, startColumn };
    },
  }),

  util: ({ privateSymbols, require }) => ({
    privateSymbols,
    constants: {
      ALL_PROPERTIES: 0,
      ONLY_ENUMERABLE: 2,
      kPending: 0,
      kFulfilled: 1,
      kRejected: 2,
      kDisallowCloneAndTransfer: 0,
      kTransferable: 1,
      kCloneable: 2,
    },
    getOwnNonIndexProperties: (value: object, filter: number) => lookInside('keys', value, filter),
    getConstructorName: (value: object) => lookInside('className', value)![0],
    getPromiseDetails(promise: Promise<unknown>) {
      const state = PROMISE_STATES[promiseState(promise)];
      return state === 0 ? [state] : [state, promiseResult(promise)];
    },
    getProxyDetails(value: object, withHandler = true) {
      const details = isOfType('isProxy', value) ? lookInside('proxy', value) : undefined;
      return withHandler ? details : details?.[0];
    },
    previewEntries(value: object, ...more: unknown[]) {
      const entries = lookInside('entries', value);
      const hasKeys = entries?.shift();
      return entries && more.length > 0 ? [entries, hasKeys] : entries;
    },
    // Node warns of old usage only outside node_modules, which a token does not show.
    isInsideNodeModules: () => true,
    isConstructor: (value: Exports) => typeof value === 'function' && !!value.prototype,
    isArrayBufferDetached(buffer: ArrayBuffer) {
      try {
        return isOfType('isArrayBuffer', buffer) && buffer.byteLength === 0 && !new Uint8Array(buffer);
      } catch {
        return true;
      }
    },
    markPromiseAsHandled: (promise: Promise<unknown>) => void promise.then(undefined, ignore),
    constructSharedArrayBuffer: (length: number) => new SharedArrayBuffer(length),
    getSharedArrayBufferGrowable: (buffer: SharedArrayBuffer) => buffer.growable,
    guessHandleType: () => 4,
    parseEnv: (text: string) => fromJson('parseEnv', text),
    defineLazyProperties(target: object, source: string | Record<string, string>, keys: string[], enumerable = true) {
      // A table names a module for each key, which is that module's whole export.
      const read = (key: string): unknown => (typeof source === 'string' ? require(source)[key] : require(source[key]));
      for (const key of keys) defineLazily(target, key, () => read(key), enumerable);
    },
    getCallSites(count: number) {
      const { prepareStackTrace, stackTraceLimit } = Error;
      Object.assign(Error, { prepareStackTrace: (_error: Error, sites: unknown) => sites, stackTraceLimit: count + 4 });
      const sites = new Error().stack as unknown as NodeJS.CallSite[];
      Object.assign(Error, { prepareStackTrace, stackTraceLimit });
      return sites.slice(0, count).map((site) => {
        const [lineNumber, columnNumber] = [site.getLineNumber(), site.getColumnNumber()];
        const scriptName = site.getFileName() ?? '';
        return {
          functionName: site.getFunctionName() ?? '',
          scriptId: '0',
          scriptName,
          lineNumber,
          columnNumber,
          column: columnNumber,
        };
      });
    },
  }),
};
