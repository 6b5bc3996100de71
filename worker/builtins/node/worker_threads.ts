// Packages load this to read `isMainThread`, so the classes are loaded only when they are read.
import { ask, defineLazy, loadBuiltin, settings } from '../../runtime/api.js';

const environment = (): Map<unknown, unknown> => (settings.environmentData ??= new Map());

const threads = {
  isMainThread: true,
  threadId: 0,
  parentPort: null,
  workerData: null,
  resourceLimits: {},
  SHARE_ENV: Symbol.for('nodejs.worker_threads.SHARE_ENV'),
  getEnvironmentData: (key: unknown): unknown => environment().get(key),
  setEnvironmentData(key: unknown, value: unknown): void {
    if (value === undefined) environment().delete(key);
    else environment().set(key, value);
  },
};

const BUNDLES = {
  MessageChannel: 'web/messaging',
  MessagePort: 'web/messaging',
  BroadcastChannel: 'web/messaging',
  receiveMessageOnPort: 'web/messaging',
  markAsUntransferable: 'web/structured-clone',
};
for (const [name, bundle] of Object.entries(BUNDLES))
  defineLazy(threads, name, () => loadBuiltin<Record<string, unknown>>(bundle)[name], true);
// Packages test for this class, and do without if it is not there.
const workerClass = (): unknown =>
  ask('threadsAllowed') ? loadBuiltin<{ Worker: unknown }>('internal/threads').Worker : undefined;
defineLazy(threads, 'Worker', workerClass, true);

export default threads;
