import { exportNames } from 'safe-interp:node-facts';
import { codedError } from '../../runtime/api.js';

/** Plain facts that packages read as they load. */
const FACTS: Record<string, object | undefined> = {
  worker_threads: { isMainThread: true, parentPort: null, threadId: 0, workerData: null },
  cluster: { isPrimary: true, isMaster: true, isWorker: false },
};
const HINTS: Record<string, string | undefined> = { http: 'use fetch', https: 'use fetch', http2: 'use fetch' };

/** Gives a module every export that Node's has, so that importing it works and using what is missing says so. */
export function complete(name: string, exports: object | undefined): object {
  const id = name.replace(/^node:/, '');
  const module = (exports ?? { ...FACTS[id] }) as Record<string, unknown>;
  // Packages test for what `process` can do.
  if (id === 'process') return module;
  for (const key of exportNames[id]?.split(' ') ?? []) {
    if (key === '' || key in module) continue;
    const problem = `${id}.${key} is not available in a safe interpreter; ${HINTS[id] ?? 'the host can offer it as an alias'}`;
    const standIn = function (): never {
      throw codedError('ERR_UNSUPPORTED', problem);
    };
    module[key] = exportNames[`${id}/${key}`] ? complete(`${id}/${key}`, undefined) : standIn;
  }
  return module;
}
