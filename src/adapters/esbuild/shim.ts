type Loose = Record<string, unknown>;
type Callback = (argument: never) => unknown;

export interface Registration {
  kind: 'onResolve' | 'onLoad' | 'onStart' | 'onEnd' | 'onDispose';
  options: { filter: RegExp; namespace?: string };
  callback(argument?: unknown): Promise<unknown>;
}

/** What the bundler does for the plugin. */
export interface Services {
  version: string;
  resolve(path: string, options?: Loose): Promise<unknown>;
  transform(input: unknown, options?: Loose): Promise<unknown>;
  transformSync(input: unknown, options?: Loose): unknown;
}

export interface GuestPlugin {
  name: string;
  setup(initialOptions: Loose, services: Services): Promise<{ registered: Registration[]; initialOptions: Loose }>;
}

/** Runs in the guest, so it may use nothing from outside itself. */
export function shim(plugin: { name: string; setup(build: Loose): unknown }): GuestPlugin {
  if (typeof plugin?.setup !== 'function') throw new TypeError('it is not an esbuild plugin: it has no setup function');
  return {
    name: plugin.name,
    async setup(initialOptions, { resolve, ...esbuild }) {
      const registered: unknown[] = [];
      const build: Loose = { initialOptions, resolve, esbuild };
      for (const kind of ['onResolve', 'onLoad'])
        build[kind] = (options: Loose, callback: Callback) => void registered.push({ kind, options, callback });
      for (const kind of ['onStart', 'onEnd', 'onDispose'])
        build[kind] = (callback: Callback) => void registered.push({ kind, callback });
      await plugin.setup(build);
      return { registered: registered as Registration[], initialOptions };
    },
  };
}
