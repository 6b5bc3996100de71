// Imports that nearly every guest would pay for, and few use. Plain Node has these modules in its snapshot.
import { intrinsics } from '../../../runtime/api.js';
import type { Exports, Library } from './library.js';

const { Proxy, Reflect } = intrinsics as typeof globalThis;
const { apply, construct } = Reflect;

/** By `importer>module`: the one export that the importer takes as it loads, and later only calls or constructs. */
const DEFERRED = {
  __proto__: null,
  'fs>internal/blob': 'createBlobFromFilePath',
  'internal/fs/promises>internal/fs/recursive_watch': 'FSWatcher',
  'internal/fs/promises>internal/readline/interface': 'Interface',
} as unknown as Record<string, string | undefined>;

/** The `require` for one of Node's modules. Reading any other export of a deferred module loads it. */
export function requireFor(importer: string, require: Library['require']): (id: string) => unknown {
  return (id) => {
    const name = DEFERRED[`${importer}>${id}`];
    if (!name) return require(id);
    function forward(...args: unknown[]): unknown {
      const real = require(id)[name!] as () => unknown;
      return new.target ? construct(real, args) : apply(real, undefined, args);
    }
    return new Proxy({} as Exports, {
      get: (_target, key: string): unknown => (key === name ? forward : require(id)[key]),
    });
  };
}
