// With no fs grant a child cannot read an entry file, so a short script takes the worker from the pipe.
import { assets } from 'safe-interp:assets';
import { PIPE_FD } from '../wire/messages.js';
import type { Child } from './child.js';
import { takeCodeCaches } from './warm-up.js';

export interface Worker {
  /** For `node -e`. */
  bootstrap: string;
  bytes: Buffer;
}

/** Making a code cache costs an extra process, which pays off only for a host that starts many children. */
const STARTS_BEFORE_CACHING = 3;
const MAX_CACHES = 16;

function assemble(name: 'safe' | 'trusted', caches: Uint8Array[] = []): Worker {
  const source = Buffer.from(assets[`worker/${name}`]!(), 'latin1');
  const bytes = Buffer.concat([source, ...caches]);
  const split = source.length + (caches[0]?.length ?? 0);
  const [workerCache, runtimeCache] =
    caches.length > 0 ? [`b.subarray(${source.length},${split})`, `b.subarray(${split})`] : ['undefined', 'undefined'];
  const bootstrap =
    `{const b=Buffer.allocUnsafe(${bytes.length});` +
    `for(let n=0,r;n<b.length;n+=r)if(!(r=require('fs').readSync(${PIPE_FD},b,n,b.length-n)))process.exit(1);` +
    `const s=new(require('vm').Script)(b.latin1Slice(0,${source.length}),{filename:'safe-interp:worker',cachedData:${workerCache}});` +
    `s.runInThisContext()(require,s,${runtimeCache})}`;
  return { bootstrap, bytes };
}

const plain: { safe?: Worker; trusted?: Worker } = {};
const cached = new Map<string, { starts: number; worker?: Worker }>();

export function plainWorker(name: 'safe' | 'trusted'): Worker {
  return (plain[name] ??= assemble(name));
}

/**
 * `startThrowaway` starts a child that only makes the cache, and `caching` settles once that child is gone. `uncount`
 * is for a start that fails, as the probe of a mechanism may.
 */
export function safeWorker(
  key: string,
  startThrowaway: () => Promise<Child>,
): { worker: Worker; caching?: Promise<unknown>; uncount(): void } {
  const entry = cached.get(key) ?? { starts: 0 };
  if (cached.size < MAX_CACHES) cached.set(key, entry);
  const worker = entry.worker ?? plainWorker('safe');
  const uncount = (): void => void entry.starts--;
  if (++entry.starts !== STARTS_BEFORE_CACHING || entry.worker) return { worker, uncount };
  const keep = (caches: Uint8Array[]): void => void (entry.worker = assemble('safe', caches));
  // Without a cache children only start a little later.
  return {
    worker,
    uncount,
    caching: startThrowaway()
      .then(takeCodeCaches)
      .then(keep, () => {}),
  };
}
