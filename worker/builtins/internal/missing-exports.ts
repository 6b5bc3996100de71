import { exportNames } from 'safe-interp:node-facts';
import { unsupported } from '../../runtime/api.js';

/** Values that packages read as they load, from modules that are otherwise unsupported. */
const FACTS: Record<string, object | undefined> = {
  worker_threads: { isMainThread: true, parentPort: null, threadId: 0, workerData: null },
  cluster: { isPrimary: true, isMaster: true, isWorker: false },
};
const HINTS: Record<string, string | undefined> = { http2: 'use http or fetch' };

/** Adds a stub that throws for each export that Node's module has and ours lacks, so that importing it still works. */
export function addMissingExports(name: string, exports: object | undefined): object {
  const id = name.replace(/^node:/, '');
  const module = (exports ?? { ...FACTS[id] }) as Record<string, unknown>;
  // Packages test which methods `process` has, and a stub would mislead them.
  if (id === 'process') return module;
  // It has what the child's own Node has.
  if (id === 'crypto') return module;
  for (const key of exportNames[id]?.split(' ') ?? []) {
    if (key === '' || key in module) continue;
    const standIn = function (): never {
      throw unsupported(`${id}.${key}`, HINTS[id]);
    };
    module[key] = exportNames[`${id}/${key}`] ? addMissingExports(`${id}/${key}`, undefined) : standIn;
  }
  return module;
}
