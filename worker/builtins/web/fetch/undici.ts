// Loads the undici of the child's binary, which is Node's `fetch`. It speaks HTTP itself, over the guest's `net` and `tls`.
import { Buffer } from 'node:buffer';
import net, { type NetConnectOpts } from 'node:net';
import type { ConnectionOptions } from 'node:tls';
import { builtinClass, compileLibrary, loadNodeModule, queueMicrotask, unsupported } from '../../../runtime/api.js';
import { requireNode } from '../../internal/node-library/index.js';
import { fromJson, type Exports } from '../../internal/node-library/library.js';
import { mayUse } from '../../may-use.js';
import { webGlobal } from '../from-library.js';
import { withRoom } from './idle-sockets.js';
import { MASKED_GLOBALS, performance, withoutRandomness } from './masked-globals.js';

const crypto = (): Exports => loadNodeModule('crypto');
const later = (...names: string[]): Exports =>
  Object.fromEntries(names.map((name) => [name, (...args: unknown[]) => crypto()[name](...args) as unknown]));

/** undici only tests for instances, which should not load the real class. */
class MessagePort {
  static [Symbol.hasInstance](value: unknown): boolean {
    const Port = builtinClass('', 'MessagePort');
    return typeof Port === 'function' && value instanceof Port;
  }
}

/** What undici gets for a module that it would load in vain, or that the guest has only in part. */
const MODULES: Record<string, (() => unknown) | undefined> = {
  crypto: () => ({
    ...later('createHash', 'hash', 'randomBytes', 'randomFillSync'),
    getHashes: () => ['sha256', 'sha384', 'sha512'],
    randomInt: (...range: number[]) =>
      mayUse('random') ? (crypto().randomInt(...range) as number) : withoutRandomness() % range.at(-1)!,
  }),
  http2: () => ({ constants: {} }),
  perf_hooks: () => ({ performance }),
  net: () => ({ __proto__: net, connect: (options: NetConnectOpts) => withRoom(() => net.connect(options)) }),
  tls: () => ({
    // HTTP/2 is not offered to the server.
    connect: (options: ConnectionOptions) =>
      withRoom(() =>
        loadNodeModule<typeof import('node:tls')>('tls').connect({ ...options, ALPNProtocols: ['http/1.1'] }),
      ),
  }),
  'util/types': () => requireNode('util').types as unknown,
  worker_threads: () => ({ markAsUncloneable() {}, MessagePort }),
};

function require(specifier: string): unknown {
  const id = specifier.replace(/^node:/, '');
  return MODULES[id]?.() ?? loadNodeModule(id);
}

/** Taken from their modules, as the guest may have replaced the globals. */
const CLASSES = [
  'URL',
  'URLSearchParams',
  'AbortController',
  'AbortSignal',
  'Event',
  'EventTarget',
  'TextDecoder',
  'TextEncoder',
] as const;

function load(): Exports {
  const module = { exports: {} };
  // undici chooses its ways by the version of Node that it runs on.
  const versions = fromJson('versions');
  const process: unknown = Object.create(loadNodeModule('process'), {
    versions: { value: versions },
    version: { value: `v${versions.node}` },
  });
  const scope = {
    ...{ module, exports: module.exports, require, Buffer, queueMicrotask, MessagePort },
    ...{ process, global: globalThis },
    ...Object.fromEntries(CLASSES.map((name) => [name, webGlobal(name)])),
    ...MASKED_GLOBALS,
  };
  const body = compileLibrary('internal/deps/undici/undici', Object.keys(scope).join(' '));
  if (!body) throw unsupported('fetch, which this build of Node lacks,');
  Reflect.apply(body, undefined, Object.values(scope));
  return module.exports;
}

export const undici = load();
