import type * as Streams from 'node:stream';
import { CHUNK_BYTES } from '../../../../src/wire/requests.js';
import { askAsync, loadNodeModule, nextTick, requireAbility, type Asked } from '../../../runtime/api.js';
import { printerTo } from '../../printer.js';

type Done = (error?: Error | null) => void;

const streams = (): typeof Streams => loadNodeModule('stream');

/** Most guests only call `write`. So it becomes a Writable, and loads `stream`, when anything else is asked of it. */
export function makeOutput(fd: 1 | 2): Streams.Writable {
  const print = printerTo(fd === 1 ? 'stdout' : 'stderr');
  let Writable: typeof Streams.Writable | undefined;

  function write(chunk: unknown, ...rest: unknown[]): boolean {
    // A throw from inside a Writable would leave it waiting for ever.
    requireAbility('print');
    const isSimple =
      (typeof chunk === 'string' || chunk instanceof Uint8Array) && rest.every((value) => typeof value === 'function');
    if (Writable || !isSimple) return Reflect.apply(complete().prototype.write, stream, [chunk, ...rest]) as boolean;
    print(chunk);
    if (rest[0]) nextTick(() => (rest[0] as Done)(null));
    return true;
  }

  function complete(): typeof Streams.Writable {
    if (Writable) return Writable;
    Writable = streams().Writable;
    Object.setPrototypeOf(methods, Writable.prototype);
    const options: Streams.WritableOptions = {
      decodeStrings: false,
      write(chunk: string | Uint8Array, encoding, done) {
        const isEncoded = typeof chunk === 'string' && !/^utf-?8$/i.test(encoding);
        print(isEncoded ? loadNodeModule<typeof import('node:buffer')>('buffer').Buffer.from(chunk, encoding) : chunk);
        done();
      },
      // As in Node, a standard stream cannot be closed.
      destroy(error, done) {
        done(error);
        (stream as unknown as { _undestroy(): void })._undestroy();
      },
    };
    Reflect.apply(Writable, stream, [options]);
    return Writable;
  }

  const completing = new Proxy(
    {},
    {
      get: (_target, key) => (key === 'then' ? undefined : (complete(), Reflect.get(stream, key) as unknown)),
      has: (_target, key) => (complete(), key in stream),
      getPrototypeOf: () => complete().prototype,
    },
  );
  const methods = { __proto__: completing, write, isTTY: false, columns: undefined, rows: undefined };
  const stream = { __proto__: methods, fd, _isStdio: true } as unknown as Streams.Writable;
  return stream;
}

export function makeInput(): Streams.Readable {
  let pending: Asked<Uint8Array | null> | undefined;
  let isRefed = true;
  // As in Node, a paused input does not keep the program running.
  const updateRef = (isPaused: boolean): void => pending?.setRefed(isRefed && !isPaused && !stream.destroyed);
  const stream: Streams.Readable = new (streams().Readable)({
    read() {
      pending = askAsync('stdinRead', CHUNK_BYTES);
      updateRef(stream.isPaused() && stream.listenerCount('readable') === 0);
      pending.then(
        (chunk) => stream.push(chunk),
        (error: Error) => stream.destroy(error),
      );
    },
    destroy: (error, done) => (updateRef(true), done(error)),
  });
  stream.on('pause', () => updateRef(true)).on('resume', () => updateRef(false));
  const setRefed = (refed: boolean) => (): Streams.Readable => ((isRefed = refed), updateRef(false), stream);
  return Object.assign(stream, { fd: 0, ref: setRefed(true), unref: setRefed(false) });
}
