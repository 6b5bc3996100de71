import { bytes, integer, type Table } from './table.js';

/** By Node's number for the mode. */
const CLASSES =
  ' Deflate Inflate Gzip Gunzip DeflateRaw InflateRaw Unzip BrotliDecompress BrotliCompress ZstdCompress ZstdDecompress'.split(
    ' ',
  );

/** Node's streams need its event loop, so one is made for its checks, and its synchronous core is driven directly. */
interface Engine {
  _writeState: Uint32Array;
  _handle: {
    onerror(...failure: unknown[]): void;
    writeSync(...args: [flush: number, Buffer, number, number, Buffer, number, number]): void;
    params(level: number, strategy: number): void;
    reset(): void;
    close(): void;
  };
}

interface State {
  engine?: Engine;
  mode: number;
  failure?: unknown[];
}

export const ZLIB: Table = {
  zlibOpen({ builtin }, state: State, mode: number, options: string, dictionary: Buffer | undefined) {
    const Type = Reflect.get(builtin('zlib'), CLASSES[integer(mode, 1, 11)]) as new (options: object) => Engine;
    state.mode = mode;
    state.engine = new Type({ ...(JSON.parse(options) as object), dictionary, chunkSize: 64 });
    state.engine._handle.onerror = (...failure) => void (state.failure = failure);
  },
  /** Gives the failure's message, number and code, if there is one. `left` gets what was not used of output and input. */
  zlibWrite(_tools, state: State, flush: number, input: Buffer, output: Buffer, left: Buffer) {
    const { _handle: handle, _writeState: counts } = state.engine!;
    state.failure = undefined;
    handle.writeSync(
      integer(flush, 0, state.mode < 8 ? 5 : 3),
      bytes(input),
      0,
      input.length,
      bytes(output),
      0,
      output.length,
    );
    left.set(new Uint8Array(counts.buffer, counts.byteOffset, 8));
    return state.failure;
  },
  zlibParams(_tools, state: State, level: number, strategy: number) {
    state.failure = undefined;
    state.engine!._handle.params(integer(level, -1, 9), integer(strategy, 0, 4));
    return state.failure;
  },
  zlibReset(_tools, state: State) {
    state.failure = undefined;
    state.engine!._handle.reset();
    return state.failure;
  },
  zlibClose(_tools, state: State) {
    state.engine?._handle.close();
    state.engine = undefined;
  },
  checksum: ({ builtin }, name: string, data: Buffer, value: number) =>
    builtin('zlib')[(name === 'crc32c' ? name : 'crc32') as 'crc32'](data, value),
};
