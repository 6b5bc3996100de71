// A stream crosses as one function, which the receiver calls for each read or write. It waits for each answer before it
// asks again, and that is the backpressure. Nothing is read, and no lock is taken, until it asks.
import type { Duplex, Readable, Writable } from 'node:stream';
import type { Callable } from './handles.js';

export type Streams = typeof import('node:stream');
type Steps = Record<string, (argument: never) => unknown>;
/** The function, and what to do if the receiver dies. */
export type Lent = [step: Callable, abandon: () => Promise<unknown> | undefined];

const ignore = (): void => {};
const asError = (reason: unknown): Error | undefined =>
  reason == null || reason instanceof Error ? (reason ?? undefined) : new Error('the stream was destroyed');

/** A receiver that does not wait could otherwise fill the sender's memory. `stop` is allowed at any time. */
function oneAtATime(steps: Steps): Callable {
  const busy = { reading: false, writing: false };
  return async (name, argument) => {
    if (typeof name !== 'string' || !Object.hasOwn(steps, name)) throw new TypeError('not a step of this stream');
    if (name === 'stop') return void (await steps.stop(argument as never));
    const lane = name === 'read' ? 'reading' : 'writing';
    if (busy[lane]) throw new TypeError(`the stream is busy ${lane}`);
    busy[lane] = true;
    try {
      return await steps[name](argument as never);
    } finally {
      busy[lane] = false;
    }
  };
}

/** A chunk is in a list, so that it is never awaited. The end is an empty list. */
const asList = ({ done, value }: { done?: boolean; value?: unknown }): unknown[] => (done ? [] : [value]);

async function readFrom(step: Callable): Promise<unknown[]> {
  const list = await step('read');
  if (!Array.isArray(list)) throw new TypeError('the stream sent no chunk');
  return list;
}

const ask = async (step: Callable, name: string, argument?: unknown): Promise<void> =>
  void (await step(name, argument));

/** A reason that cannot cross is left out, so that the stream still stops. */
const stop = (step: Callable, reason: unknown): Promise<void> =>
  ask(step, 'stop', reason)
    .catch(() => ask(step, 'stop'))
    .catch(ignore);

/** So that code written for an async iterator works on the stream too. */
function asIteratorToo<T extends AsyncIterable<unknown>>(stream: T): T {
  let iterator: AsyncIterator<unknown> | undefined;
  for (const name of ['next', 'return', 'throw'] as const) {
    const value = async (argument?: unknown): Promise<unknown> => {
      iterator ??= stream[Symbol.asyncIterator]();
      return iterator[name] ? iterator[name](argument) : Promise.reject(argument as Error);
    };
    Object.defineProperty(stream, name, { value, writable: true, configurable: true });
  }
  return stream;
}

export function lendWebReadable(stream: ReadableStream<unknown>): Lent {
  let reader: ReadableStreamDefaultReader<unknown> | undefined;
  const step = oneAtATime({
    read: async () => asList(await (reader ??= stream.getReader()).read()),
    stop: (reason: unknown) => (reader ?? stream).cancel(reason),
  });
  return [step, () => reader?.cancel()];
}

export function borrowWebReadable(Type: typeof ReadableStream, step: Callable): ReadableStream<unknown> {
  async function pull(controller: ReadableStreamDefaultController<unknown>): Promise<void> {
    const list = await readFrom(step);
    if (list.length > 0) controller.enqueue(list[0]);
    else controller.close();
  }
  return asIteratorToo(new Type({ pull, cancel: (reason) => stop(step, reason) }, { highWaterMark: 0 }));
}

export function lendWebWritable(stream: WritableStream<unknown>): Lent {
  let writer: WritableStreamDefaultWriter<unknown> | undefined;
  const step = oneAtATime({
    write: ([chunk]: unknown[]) => (writer ??= stream.getWriter()).write(chunk),
    end: () => (writer ?? stream).close(),
    stop: (reason: unknown) => (writer ?? stream).abort(reason),
  });
  return [step, async () => writer?.releaseLock()];
}

export function borrowWebWritable(Type: typeof WritableStream, step: Callable): WritableStream<unknown> {
  return new Type({
    write: (chunk) => ask(step, 'write', [chunk]),
    close: () => ask(step, 'end'),
    abort: (reason) => stop(step, reason),
  });
}

/** Settles when the stream calls back, or when it fails or closes without doing so. */
function calledBack(stream: Writable, act: (done: (error?: Error | null) => void) => void): Promise<void> {
  return new Promise((resolve, reject) => {
    if (stream.writableEnded || stream.destroyed) throw stream.errored ?? new Error('the stream is closed');
    const closed = (): void =>
      done(stream.writableFinished ? null : (stream.errored ?? new Error('the stream is closed')));
    function done(error?: Error | null): void {
      stream.off('close', closed);
      if (error) reject(error);
      else resolve();
    }
    act(done);
    stream.once('close', closed);
  });
}

export function lendNodeStream(stream: Duplex, reads: boolean, writes: boolean): Lent {
  let iterator: AsyncIterator<unknown> | undefined;
  // The receiver hears of an error, and must not be able to end this process with one that nobody else hears.
  const heard = (): Duplex => (stream.listeners('error').includes(ignore) ? stream : stream.on('error', ignore));
  const steps: Steps = { stop: (reason: unknown) => void heard().destroy(asError(reason)) };
  if (reads) {
    steps.read = async () => {
      iterator ??= heard().iterator?.({ destroyOnReturn: !writes }) ?? stream[Symbol.asyncIterator]();
      return asList(await iterator.next());
    };
  }
  if (writes) {
    steps.write = ([chunk]: unknown[]) => calledBack(heard(), (done) => stream.write(chunk, done));
    steps.end = () => calledBack(heard(), (done) => stream.end(done));
  }
  return [oneAtATime(steps), async () => iterator && stream.destroy()];
}

export interface StreamModes {
  readsObjects: boolean;
  writesObjects: boolean;
  encoding: BufferEncoding | undefined;
}

export function borrowNodeStream(
  streams: Streams,
  type: 'Readable' | 'Writable' | 'Duplex',
  { readsObjects, writesObjects, encoding }: StreamModes,
  step: Callable,
): Readable | Writable {
  const finished = { reading: type === 'Writable', writing: type === 'Readable' };
  const stream: Duplex = new (streams[type] as typeof Duplex)({
    ...(type === 'Duplex'
      ? { readableObjectMode: readsObjects, writableObjectMode: writesObjects }
      : { objectMode: type === 'Readable' ? readsObjects : writesObjects }),
    // Objects may be large, and each costs a call.
    ...(readsObjects && { [type === 'Duplex' ? 'readableHighWaterMark' : 'highWaterMark']: 1 }),
    encoding,
    read() {
      readFrom(step)
        .then((list) => {
          finished.reading = list.length === 0;
          stream.push(finished.reading ? null : list[0], encoding);
        })
        .catch((error: Error) => stream.destroy(error));
    },
    write: (chunk, _encoding, done) => void ask(step, 'write', [chunk]).then(() => done(), done),
    final: (done) => void ask(step, 'end').then(() => ((finished.writing = true), done()), done),
    destroy(error, done) {
      if (finished.reading && finished.writing) return done(error);
      // Leaving a `for await` loop early is no failure of the source.
      void stop(step, error?.name === 'AbortError' ? undefined : error).then(() => done(error));
    },
  });
  // The other side decides when a stream fails, so that must not be an uncaught error here.
  stream.on('error', ignore);
  return type === 'Writable' ? stream : asIteratorToo(stream);
}
