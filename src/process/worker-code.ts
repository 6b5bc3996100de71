// With no fs grant a child cannot read an entry file, so a short script takes the worker from the pipe.
import { assets } from 'safe-interp:assets';
import { INPUT_FD } from '../wire/messages.js';

export interface Worker {
  /** For `node -e`. */
  bootstrap: string;
  bytes: Buffer;
}

export function assembleWorker(name: 'safe' | 'trusted', caches: Uint8Array[] = []): Worker {
  const source = Buffer.from(assets[`worker/${name}`]!(), 'latin1');
  const bytes = Buffer.concat([source, ...caches]);
  const split = source.length + (caches[0]?.length ?? 0);
  const [workerCache, runtimeCache] =
    caches.length > 0 ? [`b.subarray(${source.length},${split})`, `b.subarray(${split})`] : ['undefined', 'undefined'];
  const bootstrap =
    `{const b=Buffer.allocUnsafe(${bytes.length});` +
    `for(let n=0,r;n<b.length;n+=r)if(!(r=require('fs').readSync(${INPUT_FD[name]},b,n,b.length-n)))process.exit(1);` +
    `const s=new(require('vm').Script)(b.latin1Slice(0,${source.length}),{filename:'safe-interp:worker',cachedData:${workerCache}});` +
    `s.runInThisContext()(require,s,${runtimeCache})}`;
  return { bootstrap, bytes };
}

const plain: { safe?: Worker; trusted?: Worker } = {};

export function plainWorker(name: 'safe' | 'trusted'): Worker {
  return (plain[name] ??= assembleWorker(name));
}
