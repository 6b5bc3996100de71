import { timers, type Timeout } from '../../runtime/api.js';
import { abortError } from '../abort-error.js';

interface Options {
  signal?: AbortSignal;
  ref?: boolean;
}

function wait<T>(start: (done: () => void) => Timeout, value: T, { signal, ref = true }: Options = {}): Promise<T> {
  return new Promise((resolve, reject) => {
    if (signal?.aborted) throw abortError(signal);
    const abort = (): void => (timer.close(), reject(abortError(signal!)));
    const timer = start(() => (signal?.removeEventListener('abort', abort), resolve(value)));
    if (!ref) timer.unref();
    signal?.addEventListener('abort', abort);
  });
}

const setTimeout = <T>(ms?: number, value?: T, options?: Options) =>
  wait((done) => timers.setTimeout(done, ms), value, options);
const setImmediate = <T>(value?: T, options?: Options) => wait(timers.setImmediate, value, options);

async function* setInterval<T>(ms?: number, value?: T, options?: Options): AsyncGenerator<T | undefined> {
  for (;;) yield await setTimeout(ms, value, options);
}

const scheduler = {
  wait: (ms: number, options?: Options) => setTimeout(ms, undefined, options),
  yield: () => setImmediate(),
};

export default { ...timers, promises: { setTimeout, setImmediate, setInterval, scheduler } };
