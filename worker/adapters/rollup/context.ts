// A hook's `this`.
import type { Callable, ContextShape, HookAnswer, Loose } from '../../../src/common/plugin-protocol.js';
import type { Values } from '../values.js';
import type { Batches } from './batches.js';
import { withMapMethods } from './bundle.js';
import { ModuleInfos, type SentInfo } from './module-infos.js';

const FS = Object.fromEntries(
  'appendFile copyFile mkdir mkdtemp readdir readFile realpath rename rmdir stat lstat unlink writeFile'
    .split(' ')
    .map((name) => [
      name,
      (...args: unknown[]) =>
        (process.getBuiltinModule('node:fs/promises') as unknown as Record<string, Callable>)[name](...args),
    ]),
);

/** One call of a hook. */
interface Call {
  number: number;
  infos: ModuleInfos;
  values: Values;
  batches: Batches;
}

function toLog(log: unknown): Loose {
  const given = (typeof log === 'function' ? log() : log) as Loose | string;
  return typeof given === 'string' ? { message: given } : { ...given, message: given.message };
}

/** Each plugin's entry in `custom` keeps its identity. */
function withKeptCustom(options: Loose | undefined, values: Values): Loose | undefined {
  if (!options?.custom) return options;
  const entries = Object.entries(options.custom).map(([key, value]) => [key, values.keep(value)]);
  return { ...options, custom: Object.fromEntries(entries) };
}

const inHost = ({ values, number }: Call, method: string, ...args: unknown[]): unknown =>
  values.call('context', number, method, args);
const inBatch = async ({ values, batches, number }: Call, method: string, ...args: unknown[]): Promise<unknown> =>
  values.revive(await batches.request(number, method, values.pack(args)));
const logging = (call: Call, level: string, log: unknown, position: unknown): unknown =>
  inHost(call, level, toLog(log), position);

const cacheOf = (call: Call): Loose => ({
  get: inHost.bind(undefined, call, 'cache', 'get'),
  set: inHost.bind(undefined, call, 'cache', 'set'),
  has: inHost.bind(undefined, call, 'cache', 'has'),
  delete: inHost.bind(undefined, call, 'cache', 'delete'),
});

/** Those that are not simply called in the host. */
const METHODS: Record<string, (call: Call, name: string, ...args: never[]) => unknown> = {
  warn: logging,
  info: logging,
  debug: logging,
  // A syntax tree holds no marks, and is too large to search for them.
  parse: ({ values, number }, name, ...args) => values.ask('context', number, name, args),
  resolve: (call, name, source: string, importer?: string, options?: Loose) =>
    inBatch(call, name, source, importer, withKeptCustom(options, call.values)),
  async load(call, name, options: unknown) {
    call.infos.flush();
    return call.infos.from((await inBatch(call, name, options)) as SentInfo, call.number);
  },
  getModuleInfo: (call, name, id: string) => call.infos.from(inHost(call, name, id) as SentInfo, call.number),
  getModuleIds: (call, name) => (inHost(call, name) as string[]).values(),
  getCombinedSourcemap: (call, name) => withMapMethods(inHost(call, name)),
};

export class Contexts {
  /** The errors that `this.error` threw, with its arguments. */
  readonly raised = new WeakMap<object, HookAnswer['raised']>();
  readonly #values: Values;
  readonly #batches: Batches;
  readonly #shapes = new Map<number, ContextShape>();
  /** By Vite's environment. */
  readonly #infos = new Map<unknown, ModuleInfos>();

  constructor(values: Values, batches: Batches) {
    this.#batches = batches;
    this.#values = values;
  }

  #shape(number: number): ContextShape {
    if (!this.#shapes.has(number)) this.#shapes.set(number, this.#values.call('shape', number) as ContextShape);
    return this.#shapes.get(number)!;
  }

  isRolldown(shape: number): boolean {
    return 'rolldownVersion' in this.#shape(shape).meta;
  }

  infos(shape: number): ModuleInfos {
    const { environment } = this.#shape(shape);
    if (!this.#infos.has(environment)) this.#infos.set(environment, new ModuleInfos(this.#values));
    return this.#infos.get(environment)!;
  }

  make(number: number, shape: number): Loose {
    const { meta, environment, methods } = this.#shape(shape);
    const context: Loose = environment ? { meta, environment } : { meta };
    const call: Call = { number, infos: this.infos(shape), values: this.#values, batches: this.#batches };
    // Each is bound, as plugins pass them around.
    for (const name of methods) {
      if (name === 'error') context.error = this.#error;
      else if (name === 'fs') context.fs = FS;
      else if (name === 'cache') context.cache = cacheOf(call);
      else context[name] = (METHODS[name] ?? inHost).bind(undefined, call, name);
    }
    return context;
  }

  readonly #error = (log: unknown, position: unknown): never => {
    const error = log instanceof Error ? log : Object.assign(new Error(), toLog(log));
    this.raised.set(error, [toLog(log), position]);
    throw error;
  };
}
