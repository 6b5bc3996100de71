// Packages load this to read `isMainThread`, so the classes are loaded only when they are read.
import { defineLazy, loadBuiltin } from '../../runtime/api.js';

const environment = new Map<unknown, unknown>();

const threads = {
  isMainThread: true,
  threadId: 0,
  parentPort: null,
  workerData: null,
  resourceLimits: {},
  SHARE_ENV: Symbol.for('nodejs.worker_threads.SHARE_ENV'),
  // An interpreter has one thread. Packages test for this class, and do without if it is not there.
  Worker: undefined,
  getEnvironmentData: (key: unknown): unknown => environment.get(key),
  setEnvironmentData(key: unknown, value: unknown): void {
    if (value === undefined) environment.delete(key);
    else environment.set(key, value);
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

export default threads;
