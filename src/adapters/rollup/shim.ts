type Callable = (...args: unknown[]) => unknown;
type Loose = Record<string, unknown>;

/** Calls a method of the bundler's plugin context. */
export type Host = (method: string, args: unknown[]) => unknown;

export interface Facts {
  meta: Loose;
  environment?: Loose;
  /** The methods that this hook's context has. */
  methods: string[];
  /** Which argument to send back, as the hook may change it. */
  watched?: number;
}

export interface GuestPlugin {
  /** `name`, `enforce` and the like. */
  fields: Loose;
  /** Each hook's `order`, `filter` and the like. */
  hooks: Record<string, Loose>;
  run(
    hook: string,
    args: unknown[],
    host: Host,
    facts: Facts,
  ): Promise<{ result?: unknown; changed?: unknown; raised?: [Loose, unknown] }>;
}

/** Runs in the guest, so it may use nothing from outside itself. */
export async function shim(made: unknown): Promise<GuestPlugin[]> {
  const flatten = async (value: unknown): Promise<Loose[]> => {
    const settled = await value;
    return Array.isArray(settled)
      ? (await Promise.all(settled.map(flatten))).flat()
      : settled
        ? [settled as Loose]
        : [];
  };
  const toLog = (log: unknown): Loose => {
    const given = (typeof log === 'function' ? log() : log) as Loose | string;
    return typeof given === 'string' ? { message: given } : { ...given, message: given.message };
  };
  const raisedBy = new WeakMap<object, [Loose, unknown]>();
  /** Plugins keep state in a module's `meta`, and count on meeting the same object again. */
  const metas = new Map<string, Loose>();
  const keepMeta = (id: string, meta: unknown): Loose =>
    metas.set(id, { ...(meta as Loose), ...metas.get(id) }).get(id)!;

  function makeContext(host: Host, { meta, environment, methods }: Facts): Loose {
    const withAst = (info: Loose | null): unknown =>
      info &&
      Object.defineProperty({ ...info, meta: keepMeta(info.id as string, info.meta) }, 'ast', {
        get: () => (info.code == null ? null : host('parse', [info.code])),
      });
    const context: Loose = { meta, environment };
    for (const method of methods) context[method] = (...args: unknown[]) => host(method, args);
    for (const level of ['warn', 'info', 'debug'])
      context[level] = (log: unknown, position: unknown) => host(level, [toLog(log), position]);
    return Object.assign(context, {
      cache: Object.fromEntries(
        ['get', 'set', 'has', 'delete'].map((name) => [name, (...args: unknown[]) => host('cache', [name, ...args])]),
      ),
      getModuleIds: () => (host('getModuleIds', []) as string[]).values(),
      getModuleInfo: (id: string) => withAst(host('getModuleInfo', [id]) as Loose),
      load: async (options: unknown) => withAst((await host('load', [options])) as Loose),
      error(log: unknown, position: unknown): never {
        const error = log instanceof Error ? log : new Error(toLog(log).message as string);
        raisedBy.set(error, [toLog(log), position]);
        throw error;
      },
    });
  }

  return (await flatten(made)).map((plugin) => {
    const handlerOf = (hook: unknown): unknown =>
      typeof hook === 'object' && hook !== null ? (hook as Loose).handler : hook;
    const names = Object.keys(plugin).filter(
      (key) =>
        typeof handlerOf(plugin[key]) === 'function' || (/^(banner|footer|intro|outro)$/.test(key) && plugin[key]),
    );
    const { name, version, enforce, apply } = plugin;
    return {
      fields: { name, version, enforce, apply: typeof apply === 'string' ? apply : undefined },
      hooks: Object.fromEntries(
        names.map((key) => [key, typeof plugin[key] === 'object' ? { ...plugin[key], handler: undefined } : {}]),
      ),
      async run(hook, args, host, facts) {
        const handler = handlerOf(plugin[hook]);
        if (hook === 'buildStart') metas.clear();
        try {
          const result = (
            typeof handler === 'function' ? await (handler as Callable).apply(makeContext(host, facts), args) : handler
          ) as Loose | undefined;
          if (/^(load|transform)$/.test(hook) && result?.meta)
            Object.assign(keepMeta(args[hook === 'load' ? 0 : 1] as string, {}), result.meta);
          return { result, changed: facts.watched === undefined ? undefined : args[facts.watched] };
        } catch (error) {
          if (raisedBy.has(error as object)) return { raised: raisedBy.get(error as object) };
          throw error;
        }
      },
    };
  });
}
