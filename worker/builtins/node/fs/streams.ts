import { Buffer } from 'node:buffer';
import type * as Streams from 'node:stream';
import { loadNodeModule } from '../../../runtime/api.js';
import { withCallback } from '../../callback-style.js';
import { optionsOf, type PathLike } from './basics.js';
import { closeSync, openSync, readSync, writeSync } from './descriptors.js';

interface Options {
  flags?: string;
  mode?: number;
  fd?: number | { fd: number };
  start?: number;
  end?: number;
  autoClose?: boolean;
  highWaterMark?: number;
}

interface FileStream extends Streams.Duplex {
  path: PathLike | undefined;
  fd: number | null;
  pending: boolean;
  bytesRead: number;
  bytesWritten: number;
}

type Done = (error?: Error | null) => void;

/** Opens at once, so that the policy in force where the stream was made is the one that applies. */
function lifecycle(stream: FileStream, path: PathLike, options: Options, flags: string): object {
  let failure: Error | undefined;
  const given = typeof options.fd === 'object' ? options.fd?.fd : options.fd;
  Object.assign(stream, { path, fd: null, pending: true });
  try {
    stream.fd = given ?? openSync(path, options.flags ?? flags, options.mode);
  } catch (error) {
    failure = error as Error;
  }
  return {
    autoDestroy: options.autoClose !== false,
    construct(done: Done): void {
      stream.pending = false;
      done(failure);
      if (!failure && given === undefined) for (const event of ['open', 'ready']) stream.emit(event, stream.fd);
    },
    destroy(error: Error | null, done: Done): void {
      const { fd } = stream;
      stream.fd = null;
      if (fd === null || fd <= 2) done(error);
      else withCallback(closeSync)(fd, (closeError: Error | null) => done(error ?? closeError));
    },
  };
}

function close(this: FileStream, callback?: () => void): void {
  if (callback) this.once('close', callback);
  if (this.writable) this.end();
  else this.destroy();
}

/** Old-style constructors, since graceful-fs and its like call them on objects of their own. */
export function makeStreamClasses(): Record<
  'ReadStream' | 'WriteStream',
  new (path: PathLike, options?: Options | string) => FileStream
> {
  const { Readable, Writable } = loadNodeModule<typeof Streams>('stream');

  function ReadStream(this: FileStream, path: PathLike, given?: Options | string): void {
    const options = optionsOf(given);
    const { start, end = Infinity, highWaterMark = 65536, encoding } = options;
    this.bytesRead = 0;
    const read = (size: number): void => {
      const bytes = Buffer.alloc(Math.max(0, Math.min(size, end + 1 - (start ?? 0) - this.bytesRead)));
      withCallback(readSync)(
        this.fd,
        bytes,
        { position: start === undefined ? null : start + this.bytesRead },
        (error: Error | null, count: number) => {
          if (error) return void this.destroy(error);
          this.bytesRead += count;
          this.push(count > 0 ? bytes.subarray(0, count) : null);
        },
      );
    };
    Reflect.apply(Readable, this, [{ ...lifecycle(this, path, options, 'r'), highWaterMark, encoding, read }]);
  }

  function WriteStream(this: FileStream, path: PathLike, given?: Options | string): void {
    const options = optionsOf(given);
    const { start, highWaterMark, encoding } = options;
    this.bytesWritten = 0;
    const write = (chunk: Buffer, _encoding: string, done: Done): void =>
      withCallback(writeSync)(
        this.fd,
        chunk,
        { position: start === undefined ? null : start + this.bytesWritten },
        (error: Error | null, count = 0) => {
          this.bytesWritten += count;
          done(error);
        },
      );
    Reflect.apply(Writable, this, [
      { ...lifecycle(this, path, options, 'w'), highWaterMark, defaultEncoding: encoding, write },
    ]);
  }

  for (const [Stream, Base] of [
    [ReadStream, Readable],
    [WriteStream, Writable],
  ] as const) {
    Object.assign(Object.setPrototypeOf(Stream.prototype, Base.prototype) as object, { close });
  }
  return { ReadStream, WriteStream } as never;
}
