// Which bundle supplies each global, and each service that the runtime needs. Only this file is loaded at a child's
// start, so it imports nothing but types from the built-ins.
//
// Each file or folder in node/, web/, safe-base/ and internal/ is a bundle, fetched at first use and named by its path,
// and so is each `*.lazy.ts` within such a folder. The files beside this one are helpers, copied into the bundles that
// import them, so they must hold no state.
import { apply, SafeMap } from '../../src/wire/intrinsics.js';
import { isLoaded, isLoading, loadBuiltin, loadNodeModule } from '../runtime/builtin-loader.js';
import type { Builtins } from '../runtime/builtins.js';
import { fullNode } from '../runtime/outer.js';
import { settings } from '../runtime/settings.js';
import type * as DataUrl from './internal/data-url.js';
import type * as MaskGuards from './internal/mask-guards.js';
import type * as MissingExports from './internal/missing-exports.js';
import type * as Library from './internal/node-library/index.js';
import type * as SourceMap from './internal/source-map.js';
import type * as StandardValues from './internal/standard-values.js';
import type * as Threads from './internal/threads/index.js';
import type * as WarmUp from './internal/warm-up.js';
import type * as Inspect from './node/util/inspect.lazy.js';
import type * as Load from './safe-base/load.js';
import type * as FromLibrary from './web/from-library.js';

/** A polyfill tests for the globals that it is about to supply, so they read as undefined while its bundle loads. */
function exportOf(bundle: string): (name: string) => unknown {
  return (name) => (isLoading(bundle) ? undefined : loadBuiltin<Record<string, unknown>>(bundle)[name]);
}

const FROM_LIBRARY =
  'TextEncoder TextDecoder atob btoa Event CustomEvent EventTarget AbortController AbortSignal DOMException Blob File URL ' +
  'URLSearchParams ReadableStream WritableStream TransformStream TextEncoderStream TextDecoderStream CompressionStream ' +
  'DecompressionStream ReadableStreamDefaultReader ReadableStreamBYOBReader ReadableStreamBYOBRequest ' +
  'ReadableByteStreamController ReadableStreamDefaultController TransformStreamDefaultController ' +
  'WritableStreamDefaultWriter WritableStreamDefaultController ByteLengthQueuingStrategy CountQueuingStrategy';

type Exports = Record<string, unknown>;

const standardGlobal = new SafeMap<string, (name: string) => unknown>();
const bufferClass = (): typeof Buffer => loadNodeModule<typeof import('node:buffer')>('buffer').Buffer;

export const builtins: Builtins = {
  standardGlobals: {
    [FROM_LIBRARY]: (name) => loadBuiltin<typeof FromLibrary>('web/from-library').webGlobal(name as 'URL'),
    structuredClone: exportOf('web/structured-clone'),
    'MessageChannel MessagePort MessageEvent BroadcastChannel': exportOf('web/messaging'),
    performance: exportOf('web/performance'),
    'crypto Crypto CryptoKey SubtleCrypto': exportOf('web/crypto'),
    'fetch Request Response Headers FormData WebSocket CloseEvent': exportOf('web/fetch'),
    Buffer: bufferClass,
    process: () => loadNodeModule('process'),
  },
  interpGlobals: {
    interp: exportOf('safe-base/interp'),
    channel: exportOf('safe-base/channel'),
    restrict: exportOf('safe-base/restrict'),
  },
  safeBaseGlobals: {
    file: exportOf('safe-base/file'),
    encoding: exportOf('safe-base/encoding'),
    load: exportOf('safe-base/load'),
  },

  builtinClass(module, name) {
    if (fullNode) return (module ? loadNodeModule<Exports>(module) : (globalThis as Exports))[name];
    if (!module) return standardGlobal.get(name)?.(name);
    // No value can be an instance of a class that was never loaded.
    return isLoaded(`node/${module}`) ? loadNodeModule<Exports>(module)[name] : undefined;
  },
  standardCodec: () => loadBuiltin<typeof StandardValues>('internal/standard-values').codec,
  bufferClass,
  loadedBufferClass: () => (fullNode ? bufferClass() : settings.Buffer),
  invalidType(name, type, value) {
    if (fullNode) return new TypeError(`The "${name}" argument must be of type ${type}`);
    const { codes } = loadBuiltin<typeof Library>('internal/node-library').requireNode('internal/errors');
    return new codes.ERR_INVALID_ARG_TYPE(name, type === 'function' ? 'Function' : type, value) as Error;
  },
  format: (args) => apply(loadBuiltin<typeof Inspect>('node/util/inspect').format, undefined, args) as string,
  callConsole: (method, args) =>
    loadBuiltin<Record<string, (...args: unknown[]) => void>>('web/console')[method](...args),
  installMaskGuards: () => loadBuiltin<typeof MaskGuards>('internal/mask-guards').installGuards(),
  mapperFor: (file, source, map) => loadBuiltin<typeof SourceMap>('internal/source-map').mapperFor(file, source, map),
  readDataUrl: (url) => loadBuiltin<typeof DataUrl>('internal/data-url').readDataUrl(url),
  addMissingExports: (module, exports) =>
    loadBuiltin<typeof MissingExports>('internal/missing-exports').addMissingExports(module, exports),
  openLibrary: (name, library) => loadBuiltin<typeof Load>('safe-base/load').openLibrary(name, library),
  runThread: (...args) => loadBuiltin<typeof Threads>('internal/threads').runThread(...args),
  warmUp: (group) => loadBuiltin<typeof WarmUp>('internal/warm-up').warmUp(group),
};

for (const [names, make] of Object.entries(builtins.standardGlobals))
  for (const name of names.split(' ')) standardGlobal.set(name, make);
