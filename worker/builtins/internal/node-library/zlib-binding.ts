import { callLibrary, Timeout } from '../../../runtime/api.js';
import { asBytes, type Exports } from './library.js';

type Write = [
  flush: number,
  input: Uint8Array | null,
  at: number,
  length: number,
  output: Uint8Array,
  at: number,
  length: number,
];

const UNSET = 0xffffffff;
const [ZSTD_COMPRESS, ZSTD_DECOMPRESS] = [10, 11];

const window = (bytes: Uint8Array | null, at: number, length: number): Uint8Array =>
  bytes ? new Uint8Array(bytes.buffer, bytes.byteOffset + at, length) : new Uint8Array(0);
const paramsOf = (values: Uint32Array): object =>
  Object.fromEntries([...values.entries()].filter(([, value]) => value !== UNSET));

/** The object itself is the key to its engine in the outer realm. */
class Engine {
  declare onerror: (message: string, errno: number, code: string) => void;
  readonly #mode: number;
  #left!: Uint32Array;
  #written!: () => void;
  #isWriting = false;
  #isClosed = false;

  constructor(mode: number) {
    this.#mode = mode;
  }

  protected open(options: object, left: Uint32Array, written: () => void, dictionary?: ArrayBufferView): boolean {
    [this.#left, this.#written] = [left, written];
    callLibrary('zlibOpen', this, this.#mode, JSON.stringify(options), dictionary && asBytes(dictionary));
    return true;
  }

  #run(name: string, ...args: unknown[]): boolean {
    const failure = callLibrary(name, this, ...args) as string | undefined;
    if (failure) this.onerror(...(JSON.parse(failure) as [string, number, string]));
    return !failure;
  }

  /** Packages that drive the handle themselves take any result for the counts. */
  writeSync(...args: Write): void {
    this.#write(...args);
  }

  #write(...[flush, input, inputAt, inputLength, output, outputAt, outputLength]: Write): boolean {
    return this.#run(
      'zlibWrite',
      flush,
      window(input, inputAt, inputLength),
      window(output, outputAt, outputLength),
      this.#left,
    );
  }

  /** In a later turn, as Node's thread pool would. */
  write(...args: Write): void {
    this.#isWriting = true;
    const work = (): void => {
      this.#isWriting = false;
      const isClosing = this.#isClosed;
      if (this.#write(...args)) this.#written();
      if (isClosing) this.close();
    };
    new Timeout(work, 0, [], false);
  }

  params(level: number, strategy: number): void {
    this.#run('zlibParams', level, strategy);
  }

  reset(): void {
    this.#run('zlibReset');
  }

  close(): void {
    this.#isClosed = true;
    if (!this.#isWriting) callLibrary('zlibClose', this);
  }
}

type Rest = [left: Uint32Array, written: () => void, dictionary?: ArrayBufferView, rejectGarbageAfterEnd?: boolean];

class Zlib extends Engine {
  init(
    windowBits: number,
    level: number,
    memLevel: number,
    strategy: number,
    ...[left, written, dictionary, rejectGarbageAfterEnd]: Rest
  ): boolean {
    return this.open({ windowBits, level, memLevel, strategy, rejectGarbageAfterEnd }, left, written, dictionary);
  }
}

class Brotli extends Engine {
  init(params: Uint32Array, ...[left, written, dictionary]: Rest): boolean {
    return this.open({ params: paramsOf(params) }, left, written, dictionary);
  }
}

const zstd = (mode: number): unknown =>
  class extends Engine {
    constructor() {
      super(mode);
    }

    init(
      params: Uint32Array,
      pledgedSrcSize: number | undefined,
      ...[left, written, dictionary, rejectGarbageAfterEnd]: Rest
    ): boolean {
      return this.open({ params: paramsOf(params), pledgedSrcSize, rejectGarbageAfterEnd }, left, written, dictionary);
    }
  };

const checksum = (name: string) => (data: string | ArrayBufferView, value: number) =>
  callLibrary('checksum', name, typeof data === 'string' ? data : asBytes(data), value);

export const zlibBinding = (): Exports => ({
  Zlib,
  BrotliEncoder: Brotli,
  BrotliDecoder: Brotli,
  ZstdCompress: zstd(ZSTD_COMPRESS),
  ZstdDecompress: zstd(ZSTD_DECOMPRESS),
  crc32: checksum('crc32'),
  crc32c: checksum('crc32c'),
});
