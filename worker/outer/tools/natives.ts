// The child's own Node, doing work for the built-ins. Primitives and bytes come in; primitives, bytes or JSON go back.

interface Builtins {
  url: typeof import('node:url');
  process: NodeJS.Process;
  v8: typeof import('node:v8');
}
type Builtin = <Id extends keyof Builtins>(id: Id) => Builtins[Id];
type Native = (builtin: Builtin, ...args: never[]) => unknown;

/** Functions from JSON to JSON that touch nothing outside their arguments. */
const PURE: Record<string, string | undefined> = {
  'path/posix': 'join',
};

/**
 * What ICU takes for the name of a zone. For anything else, such as one of POSIX's rules, it would use the machine's own
 * zone, which `localtime` names too. With no dot and no leading slash, the C library cannot take it for any other file.
 */
const TIME_ZONE = /^(?!.*localtime):?([A-Za-z][A-Za-z_/+-]*\d{0,2}|PST8PDT|MST7MDT|CST6CDT|EST5EDT)$/;

const NATIVES: Record<string, Native> = {
  pure(builtin, module: string, name: string, args: string) {
    if (!Object.hasOwn(PURE, module) || !PURE[module]!.split(' ').includes(name)) throw new TypeError('not a native');
    const exports = builtin(module as 'url') as unknown as Record<string, (...args: unknown[]) => unknown>;
    // JSON has no undefined.
    return [exports[name](...(JSON.parse(args) as unknown[]).map((value) => value ?? undefined))];
  },

  heapFacts(builtin, name: 'getHeapStatistics') {
    if (!/^(cachedDataVersionTag|getHeap(Space|Code)?Statistics)$/.test(name)) throw new TypeError('not a native');
    return [builtin('v8')[name]()];
  },

  /** Node tells V8 and ICU when this variable is set. */
  setTimeZone(builtin, name: unknown) {
    builtin('process').env.TZ = typeof name === 'string' && name.length <= 255 && TIME_ZONE.test(name) ? name : 'UTC';
  },
  release: (builtin) => ({ versions: builtin('process').versions, lts: builtin('process').release.lts }),
  cpuUsage: (builtin) => builtin('process').cpuUsage(),

  /** The share of the memory limit that is in use, garbage included. */
  memoryUse(builtin) {
    const { used_heap_size, external_memory, heap_size_limit } = builtin('v8').getHeapStatistics();
    return (used_heap_size + external_memory) / heap_size_limit;
  },

  encode: (_builtin, text: string, encoding: BufferEncoding) => Buffer.from(text, encoding),
  decode: (_builtin, bytes: Buffer, encoding: BufferEncoding, start: number, end: number) =>
    bytes.toString(encoding, start, end),
  detach: (_builtin, { buffer }: Buffer<ArrayBuffer>) => void structuredClone(buffer, { transfer: [buffer] }),
};

export function callNative(name: string, args: unknown[], builtin: (id: string) => unknown): unknown {
  if (!Object.hasOwn(NATIVES, name)) throw new TypeError('not a native');
  return NATIVES[name](builtin as Builtin, ...(args as never[]));
}
