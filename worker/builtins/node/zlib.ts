// The child's own zlib does the work. The classes have the inner shape of Node's, which packages build on.
import { Buffer } from 'node:buffer';
import type * as Streams from 'node:stream';
import { zlib as constants } from 'safe-interp:node-facts';
import { loadNodeModule, native } from '../../runtime/api.js';
import { withCallback } from '../callback-style.js';
import { lazily } from '../lazy-function.js';
import { bytesOf } from '../bytes.js';
import { nativeJson } from '../native-calls.js';

interface Options {
  dictionary?: unknown;
  chunkSize?: number;
  flush?: number;
  finishFlush?: number;
}

interface Engine extends Streams.Transform {
  _handle: {
    writeSync(
      flush: number,
      input: Uint8Array,
      inAt: number,
      inLength: number,
      output: Uint8Array,
      outAt: number,
      outLength: number,
    ): void;
  };
  /** After a write: the free bytes of the output buffer, and the unread bytes of the input. */
  _writeState: Uint32Array;
  _chunkSize: number;
  _defaultFlushFlag: number;
  _finishFlushFlag: number;
  bytesWritten: number;
}

const CODECS = [
  'gzip',
  'gunzip',
  'unzip',
  'deflate',
  'inflate',
  'deflateRaw',
  'inflateRaw',
  'brotliCompress',
  'brotliDecompress',
];
const NOTHING = new Uint8Array(0);
/** A flush is queued as an empty write, so that it keeps its order among the writes. */
const flushKinds = new WeakMap<Uint8Array, number>();

const nativeOptions = ({ dictionary, ...rest }: Options = {}): [string, Uint8Array | undefined] => [
  JSON.stringify(rest),
  dictionary ? bytesOf(dictionary) : undefined,
];

function convertChunk(engine: Engine, chunk: Uint8Array, flush: number): Buffer[] {
  const outputs: Buffer[] = [];
  for (let left = chunk.length, room = 0; room === 0;) {
    const output = Buffer.alloc(engine._chunkSize);
    engine._handle.writeSync(flush, chunk, chunk.length - left, left, output, 0, output.length);
    engine.bytesWritten += left - engine._writeState[1];
    [room, left] = engine._writeState;
    if (room < output.length) outputs.push(output.subarray(0, output.length - room));
  }
  return outputs;
}

function feed(engine: Engine, chunk: Uint8Array, flush: number, done: (error?: Error) => void): void {
  let outputs;
  try {
    outputs = convertChunk(engine, chunk, flush);
  } catch (error) {
    return done(error as Error);
  }
  for (const output of outputs) engine.push(output);
  done();
}

/** An old-style constructor, since packages call it on objects of their own. */
function makeClass(className: string): new (options?: Options) => Engine {
  const { Transform } = loadNodeModule<typeof Streams>('stream');
  const isBrotli = className.startsWith('Brotli');

  function Codec(this: Engine | undefined, options: Options = {}): unknown {
    if (!(this instanceof Transform)) return Reflect.construct(Codec, [options]);
    Reflect.apply(Transform, this, []);
    const state = {};
    native('zlibOpen', state, className, ...nativeOptions(options));
    const writeSync: Engine['_handle']['writeSync'] = (flush, input, inAt, inLength, output, outAt, outLength) =>
      this._writeState.set(
        nativeJson(
          'zlibWrite',
          state,
          flush,
          input.subarray(inAt, inAt + inLength),
          output.subarray(outAt, outAt + outLength),
        ),
      );
    const chunkSize = options.chunkSize ?? constants.Z_DEFAULT_CHUNK;
    return Object.assign(this, {
      _handle: { writeSync, close() {}, reset: () => native('zlibReset', state) },
      _writeState: new Uint32Array(2),
      _chunkSize: chunkSize,
      _outBuffer: Buffer.alloc(chunkSize),
      _outOffset: 0,
      _defaultFlushFlag: options.flush ?? constants.Z_NO_FLUSH,
      _finishFlushFlag: options.finishFlush ?? (isBrotli ? constants.BROTLI_OPERATION_FINISH : constants.Z_FINISH),
      bytesWritten: 0,
    });
  }

  Object.assign(Object.setPrototypeOf(Codec.prototype, Transform.prototype) as object, {
    _transform(this: Engine, chunk: Buffer, _encoding: string, done: () => void): void {
      const isLast = this.writableEnded && this.writableLength === chunk.length;
      feed(this, chunk, isLast ? this._finishFlushFlag : (flushKinds.get(chunk) ?? this._defaultFlushFlag), done);
    },
    _flush(this: Engine, done: () => void): void {
      feed(this, NOTHING, this._finishFlushFlag, done);
    },
    _processChunk(this: Engine, chunk: Uint8Array, flush: number): Buffer {
      return Buffer.concat(convertChunk(this, chunk, flush));
    },
    flush(this: Engine, ...args: unknown[]): void {
      const mark = Buffer.alloc(0);
      flushKinds.set(
        mark,
        typeof args[0] === 'number' ? args[0] : isBrotli ? constants.BROTLI_OPERATION_FLUSH : constants.Z_FULL_FLUSH,
      );
      this.write(mark, args.find((value) => typeof value === 'function') as () => void);
    },
    reset(this: { _handle: { reset(): void } }): void {
      this._handle.reset();
    },
    close(this: Engine, callback?: () => void): void {
      if (callback) this.once('close', callback);
      this.destroy();
    },
  });
  return Codec as never;
}

const zlib: Record<string, unknown> = { ...constants, constants };
for (const name of CODECS) {
  const convert = (data: unknown, options?: Options): Buffer =>
    Buffer.from((native('zlib', name, bytesOf(data, null, 'buffer'), ...nativeOptions(options)) as Uint8Array).buffer);
  const className = name[0].toUpperCase() + name.slice(1);
  let made: ReturnType<typeof makeClass> | undefined;
  const Codec = lazily(() => (made ??= makeClass(className)));
  Object.assign(zlib, {
    [name]: withCallback(convert),
    [`${name}Sync`]: convert,
    [className]: Codec,
    [`create${className}`]: (options?: Options) => new Codec(options),
  });
}

export default zlib;
