// A hook's `this`.
import type { ContextShape, HookAnswer, Loose } from '../../../src/common/plugin-protocol.js';
import type { Values } from '../values.js';
import { withMapMethods } from './bundle.js';
import { ModuleInfos, type SentInfo } from './module-infos.js';

const FS = 'appendFile copyFile mkdir mkdtemp readdir readFile realpath rename rmdir stat lstat unlink writeFile';

export function toLog(log: unknown): Loose {
  const given = (typeof log === 'function' ? log() : log) as Loose | string;
  return typeof given === 'string' ? { message: given } : { ...given, message: given.message };
}

/** Each plugin's entry in `custom` keeps its identity. */
function withKeptCustom(options: Loose | undefined, values: Values): Loose | undefined {
  if (!options?.custom) return options;
  const entries = Object.entries(options.custom).map(([key, value]) => [key, values.keep(value)]);
  return { ...options, custom: Object.fromEntries(entries) };
}

export class Contexts {
  /** The errors that `this.error` threw, with its arguments. */
  readonly raised = new WeakMap<object, HookAnswer['raised']>();
  readonly #values: Values;
  readonly #shapes = new Map<number, ContextShape>();
  /** By Vite's environment. */
  readonly #infos = new Map<unknown, ModuleInfos>();

  constructor(values: Values) {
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
    const [values, infos] = [this.#values, this.infos(shape)];
    const call = (method: string, ...args: unknown[]): unknown => values.call('context', number, method, args);
    const logging = (level: string) => (log: unknown, position: unknown) => call(level, toLog(log), position);
    const special: Record<string, () => unknown> = {
      warn: () => logging('warn'),
      info: () => logging('info'),
      debug: () => logging('debug'),
      error: () => (log: unknown, position: unknown) => {
        const error = log instanceof Error ? log : Object.assign(new Error(), toLog(log));
        this.raised.set(error, [toLog(log), position]);
        throw error;
      },
      // A syntax tree holds no marks, and is too large to search for them.
      parse:
        () =>
        (...args: unknown[]) =>
          values.ask('context', number, 'parse', args),
      resolve: () => (source: string, importer?: string, options?: Loose) =>
        call('resolve', source, importer, withKeptCustom(options, values)),
      load: () => async (options: unknown) => (
        infos.flush(),
        infos.from((await call('load', options)) as SentInfo, number)
      ),
      getModuleInfo: () => (id: string) => infos.from(call('getModuleInfo', id) as SentInfo, number),
      getModuleIds: () => () => (call('getModuleIds') as string[]).values(),
      getCombinedSourcemap: () => () => withMapMethods(call('getCombinedSourcemap')),
      cache: () =>
        Object.fromEntries(
          ['get', 'set', 'has', 'delete'].map((name) => [name, (...args: unknown[]) => call('cache', name, ...args)]),
        ),
      fs: () => {
        const fs = (): Record<string, (...args: unknown[]) => unknown> =>
          process.getBuiltinModule('node:fs/promises') as never;
        return Object.fromEntries(FS.split(' ').map((name) => [name, (...args: unknown[]) => fs()[name](...args)]));
      },
    };
    const context: Loose = environment ? { meta, environment } : { meta };
    for (const name of methods) context[name] = special[name]?.() ?? ((...args: unknown[]) => call(name, ...args));
    return context;
  }
}
