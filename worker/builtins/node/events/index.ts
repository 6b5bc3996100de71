import EventEmitter from 'events/';
import { abortError } from '../../abort-error.js';

type Listener = (...args: unknown[]) => void;
type Source = EventEmitter | EventTarget;

/** Returns a function that removes the listener. */
function listen(source: Source | undefined, name: string, listener: Listener): () => void {
  if (source && 'on' in source) source.on(name, listener);
  else source?.addEventListener(name, listener);
  return () =>
    source && 'on' in source ? source.removeListener(name, listener) : source?.removeEventListener(name, listener);
}

function on(
  source: Source,
  name: string,
  { signal, close = [] }: { signal?: AbortSignal; close?: string[] } = {},
): AsyncIterableIterator<unknown[]> {
  if (signal?.aborted) throw abortError(signal);
  const events: unknown[][] = [];
  const waiting: (() => void)[] = [];
  let ending: { error?: unknown } | undefined;
  const wake = (): void => waiting.splice(0).forEach((resume) => resume());
  const end = (how: { error?: unknown }): void => {
    ending ??= how;
    stops.forEach((stop) => stop());
    wake();
  };
  const stops = [
    listen(source, name, (...args) => (events.push(args), wake())),
    listen(name !== 'error' && 'on' in source ? source : undefined, 'error', (error) => end({ error })),
    listen(signal, 'abort', () => end({ error: abortError(signal!) })),
    ...close.map((event) => listen(source, event, () => end({}))),
  ];
  return {
    async next() {
      while (events.length === 0 && !ending) await new Promise<void>((resume) => waiting.push(resume));
      if (events.length > 0) return { value: events.shift()!, done: false };
      const last = ending!;
      ending = {};
      if ('error' in last) throw last.error;
      return { value: undefined, done: true };
    },
    return: async () => (end({}), { value: undefined, done: true }),
    [Symbol.asyncIterator]() {
      return this;
    },
  };
}

// What Node's `events` has and the npm package lacks.
export default Object.assign(EventEmitter, {
  on,
  async once(source: Source, name: string, options?: { signal?: AbortSignal }) {
    const events = on(source, name, options);
    return (await events.next().finally(() => events.return!())).value as unknown[];
  },
  addAbortListener(signal: AbortSignal, listener: Listener) {
    if (signal.aborted) void Promise.resolve().then(listener);
    return { [Symbol.dispose]: listen(signal, 'abort', listener) };
  },
  getEventListeners: (emitter: EventEmitter, name: string) => emitter.listeners?.(name) ?? [],
  getMaxListeners: (emitter: EventEmitter) => emitter.getMaxListeners?.() ?? EventEmitter.defaultMaxListeners,
  setMaxListeners(most: number, ...emitters: EventEmitter[]) {
    if (emitters.length === 0) EventEmitter.defaultMaxListeners = most;
    for (const emitter of emitters) emitter.setMaxListeners?.(most);
  },
  errorMonitor: Symbol('events.errorMonitor'),
  captureRejectionSymbol: Symbol.for('nodejs.rejection'),
});
