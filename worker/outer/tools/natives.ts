// The child's own Node, doing work for the built-ins. Primitives and bytes come in; primitives, bytes or JSON go back.
import type { Hash, Hmac } from 'node:crypto';
import type { Gzip } from 'node:zlib';
import { URL_COMPONENTS } from '../../../src/wire/url-components.js';

interface Builtins {
  buffer: typeof import('node:buffer');
  crypto: typeof import('node:crypto');
  url: typeof import('node:url');
  util: typeof import('node:util');
  v8: typeof import('node:v8');
  zlib: typeof import('node:zlib');
}
type Builtin = <Id extends keyof Builtins>(id: Id) => Builtins[Id];
type Native = (builtin: Builtin, ...args: never[]) => unknown;

const PATH = 'normalize join resolve relative dirname basename extname format parse isAbsolute toNamespacedPath';
/** Functions from JSON to JSON that touch nothing outside their arguments. */
const PURE: Record<string, string | undefined> = {
  'path/posix': PATH,
  'path/win32': PATH,
  url: 'parse format resolve domainToASCII domainToUnicode fileURLToPath pathToFileURL',
  querystring: 'parse unescape',
  punycode: 'decode encode toASCII toUnicode',
  util: 'stripVTControlCharacters',
  crypto: 'getHashes',
  net: 'isIP',
  http: 'validateHeaderName validateHeaderValue',
};
const componentsOf = (url: URL): object => Object.fromEntries(URL_COMPONENTS.map((key) => [key, url[key]]));

const CODEC = /^(gzip|gunzip|unzip|(de|in)flate(Raw)?|brotli(Compress|Decompress))$/i;

/** Node's streams need its event loop, so their synchronous core is driven directly. */
interface Engine extends Gzip {
  _handle: { writeSync(...args: [flush: number, Buffer, number, number, Buffer, number, number]): void };
  _writeState: Uint32Array;
  reset(): void;
}

const NATIVES: Record<string, Native> = {
  pure(builtin, module: string, name: string, args: string) {
    if (!Object.hasOwn(PURE, module) || !PURE[module]!.split(' ').includes(name)) throw new TypeError('not a native');
    const exports = builtin(module as 'url') as unknown as Record<string, (...args: unknown[]) => unknown>;
    // JSON has no undefined.
    return [exports[name](...(JSON.parse(args) as unknown[]).map((value) => value ?? undefined))];
  },

  /** The share of the memory limit that is in use, garbage included. */
  memoryUse(builtin) {
    const { used_heap_size, external_memory, heap_size_limit } = builtin('v8').getHeapStatistics();
    return (used_heap_size + external_memory) / heap_size_limit;
  },

  encode: (_builtin, text: string, encoding: BufferEncoding) => Buffer.from(text, encoding),
  decode: (_builtin, bytes: Buffer, encoding: BufferEncoding, start: number, end: number) =>
    bytes.toString(encoding, start, end),
  byteLength: (_builtin, text: string, encoding: BufferEncoding) => Buffer.byteLength(text, encoding),
  write: (_builtin, bytes: Buffer, text: string, encoding: BufferEncoding) => bytes.write(text, encoding),
  isUtf8: (builtin, bytes: Buffer) => builtin('buffer').isUtf8(bytes),
  detach: (_builtin, { buffer }: Buffer<ArrayBuffer>) => void structuredClone(buffer, { transfer: [buffer] }),
  encodeInto: (builtin, text: string, bytes: Buffer) => new (builtin('util').TextEncoder)().encodeInto(text, bytes),
  textDecoder(
    builtin,
    state: { decoder?: InstanceType<typeof TextDecoder> },
    label: string,
    fatal: boolean,
    ignoreBOM: boolean,
  ) {
    return (state.decoder = new (builtin('util').TextDecoder)(label, { fatal, ignoreBOM })).encoding;
  },
  textDecode: (_builtin, state: { decoder: InstanceType<typeof TextDecoder> }, bytes: Buffer, stream: boolean) =>
    state.decoder.decode(bytes, { stream }),

  parseUrl: (builtin, input: string, base: string | undefined) => componentsOf(new (builtin('url').URL)(input, base)),
  changeUrl(builtin, href: string, component: 'href', value: string) {
    if (!URL_COMPONENTS.includes(component)) throw new TypeError('not a part of a URL');
    return componentsOf(Object.assign(new (builtin('url').URL)(href), { [component]: value }));
  },
  parseQuery: (builtin, query: string) => [...new (builtin('url').URLSearchParams)(query)],

  randomFill: (builtin, bytes: Buffer) => void builtin('crypto').randomFillSync(bytes),
  hashStart(
    builtin,
    state: { hash?: Hash | Hmac },
    algorithm: string,
    key: Buffer | undefined,
    outputLength: number | undefined,
  ) {
    state.hash = key
      ? builtin('crypto').createHmac(algorithm, key)
      : builtin('crypto').createHash(algorithm, { outputLength });
  },
  hashUpdate: (_builtin, state: { hash: Hash }, data: Buffer | string, encoding: BufferEncoding) =>
    void state.hash.update(data as string, encoding),
  hashCopy: (_builtin, state: { hash: Hash }, copy: { hash?: Hash }) => void (copy.hash = state.hash.copy()),
  hashDigest: (_builtin, state: { hash: Hash }) => state.hash.digest(),
  timingSafeEqual: (builtin, first: Buffer, second: Buffer) => builtin('crypto').timingSafeEqual(first, second),
  pbkdf2: (builtin, password: Buffer, salt: Buffer, rest: string) =>
    builtin('crypto').pbkdf2Sync(password, salt, ...(JSON.parse(rest) as [number, number, string])),

  zlib(builtin, name: 'gzip', bytes: Buffer, options: string, dictionary: Buffer | undefined) {
    if (!CODEC.test(name)) throw new TypeError('not a native');
    return builtin('zlib')[`${name}Sync`](bytes, { ...(JSON.parse(options) as object), dictionary, info: false });
  },
  zlibOpen(builtin, state: { engine?: Gzip }, name: 'Gzip', options: string, dictionary: Buffer | undefined) {
    if (!CODEC.test(name)) throw new TypeError('not a native');
    const create = builtin('zlib')[`create${name}`];
    state.engine = create({ ...(JSON.parse(options) as object), dictionary }).on('error', () => {});
  },
  zlibWrite(_builtin, { engine }: { engine: Engine }, flush: number, input: Buffer, output: Buffer) {
    // The binding aborts on a flush that it does not know.
    if (![0, 1, 2, 3, 4, 5].includes(flush)) throw new RangeError('not a kind of flush');
    if (!engine.errored) engine._handle.writeSync(flush, input, 0, input.length, output, 0, output.length);
    if (engine.errored) throw engine.errored;
    return [...engine._writeState];
  },
  zlibReset: (_builtin, { engine }: { engine: Engine }) => engine.reset(),
};

export function callNative(name: string, args: unknown[], builtin: (id: string) => unknown): unknown {
  if (!Object.hasOwn(NATIVES, name)) throw new TypeError('not a native');
  return NATIVES[name](builtin as Builtin, ...(args as never[]));
}
