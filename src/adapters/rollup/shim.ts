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

export interface Answer {
  result?: unknown;
  changed?: unknown;
  added?: { isFirst: boolean; plugin: GuestPlugin }[];
  /** The arguments of `this.error`. */
  raised?: [Loose, unknown];
}

export interface GuestPlugin {
  /** `name`, `enforce` and the like. */
  fields: Loose;
  /** Each hook's `order`, `filter` and the like. */
  hooks: Record<string, Loose>;
  run(hook: string, args: unknown[], host: Host, facts: Facts): Promise<Answer>;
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

  function withAst(info: Loose | null, host: Host): unknown {
    const get = (): unknown => (info!.code == null ? null : host('parse', [info!.code]));
    return info && Object.defineProperty({ ...info, meta: keepMeta(info.id as string, info.meta) }, 'ast', { get });
  }

  function makeContext(host: Host, { meta, environment, methods }: Facts): Loose {
    const context: Loose = { meta, environment };
    for (const method of methods) context[method] = (...args: unknown[]) => host(method, args);
    for (const level of ['warn', 'info', 'debug'])
      context[level] = (log: unknown, position: unknown) => host(level, [toLog(log), position]);
    return Object.assign(context, {
      cache: Object.fromEntries(
        ['get', 'set', 'has', 'delete'].map((name) => [name, (...args: unknown[]) => host('cache', [name, ...args])]),
      ),
      getModuleIds: () => (host('getModuleIds', []) as string[]).values(),
      getModuleInfo: (id: string) => withAst(host('getModuleInfo', [id]) as Loose, host),
      load: async (options: unknown) => withAst((await host('load', [options])) as Loose, host),
      error(log: unknown, position: unknown): never {
        const error = log instanceof Error ? log : new Error(toLog(log).message as string);
        raisedBy.set(error, [toLog(log), position]);
        throw error;
      },
    });
  }

  /** Adds a logger to the plugin's copy of Vite's configuration, as the functions of the real one are not copied. */
  function addLogger(config: Loose): void {
    const levels = ['silent', 'error', 'warn', 'info'];
    const printer = (level: 'error' | 'warn' | 'info') => (message: unknown) =>
      levels.indexOf((config.logLevel as string) ?? 'info') >= levels.indexOf(level) && console[level](message);
    const warned = new Set<unknown>();
    const warn = printer('warn');
    const warnOnce = (message: unknown): unknown => !warned.has(message) && warned.add(message) && warn(message);
    config.logger = { info: printer('info'), warn, warnOnce, error: printer('error'), clearScreen() {} };
  }

  /** An `options` hook may add plugins to the list. They run here too, and the rest of the list stays the host's. */
  async function takeAdded(options: Loose, given: Loose[]): Promise<Answer['added']> {
    const all = await flatten(options.plugins);
    options.plugins = given;
    const firstGiven = all.findIndex((plugin) => given.includes(plugin));
    return all.flatMap((plugin, index) =>
      given.includes(plugin) ? [] : [{ isFirst: index < firstGiven, plugin: describe(plugin) }],
    );
  }

  function describe(plugin: Loose): GuestPlugin {
    const handlerOf = (hook: unknown): unknown =>
      typeof hook === 'object' && hook !== null ? (hook as Loose).handler : hook;
    const isHook = (key: string): unknown =>
      typeof handlerOf(plugin[key]) === 'function' || (/^(banner|footer|intro|outro)$/.test(key) && plugin[key]);
    const settingsOf = (key: string): Loose =>
      typeof plugin[key] === 'object' ? { ...plugin[key], handler: undefined } : {};
    const { name, version, enforce, apply } = plugin;

    async function run(hook: string, args: unknown[], host: Host, facts: Facts): Promise<Answer> {
      const handler = handlerOf(plugin[hook]);
      const given = hook === 'options' ? [...((args[0] as { plugins?: Loose[] }).plugins ?? [])] : undefined;
      if (hook === 'buildStart') metas.clear();
      if (hook === 'configResolved') addLogger(args[0] as Loose);
      if (hook === 'moduleParsed') args[0] = withAst(args[0] as Loose, host);
      try {
        const result = (
          typeof handler === 'function' ? await (handler as Callable).apply(makeContext(host, facts), args) : handler
        ) as Loose | undefined;
        if (/^(load|transform)$/.test(hook) && result?.meta)
          Object.assign(keepMeta(args[hook === 'load' ? 0 : 1] as string, {}), result.meta);
        const added = given && (await takeAdded(result ?? (args[0] as Loose), given));
        return { result, added, changed: facts.watched === undefined ? undefined : args[facts.watched] };
      } catch (error) {
        if (raisedBy.has(error as object)) return { raised: raisedBy.get(error as object) };
        throw error;
      }
    }

    const hooks = Object.fromEntries(
      Object.keys(plugin)
        .filter(isHook)
        .map((key) => [key, settingsOf(key)]),
    );
    return { fields: { name, version, enforce, apply: typeof apply === 'string' ? apply : undefined }, hooks, run };
  }

  return (await flatten(made)).map(describe);
}
