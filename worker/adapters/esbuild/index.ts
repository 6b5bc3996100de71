// The guest's half of the esbuild adapter. It is guest code like any other, and the host trusts none of it.
import { NATIVES, type Ask, type Callable, type Loose } from '../../../src/common/plugin-protocol.js';
import { Watch } from '../changes.js';
import { loadPlugin, type PluginRequest } from '../load-plugin.js';
import { Values } from '../values.js';

/** As in esbuild, `text` follows `contents`. */
function addText(file: Loose): void {
  const get = (): string => new TextDecoder().decode(file.contents as Uint8Array);
  Object.defineProperty(file, 'text', { get, configurable: true });
}

export async function start(request: PluginRequest, ask: Ask): Promise<object> {
  const values = new Values(ask);
  const plugin = (await loadPlugin(request, values)) as { name: unknown; setup(build: Loose): unknown };
  if (typeof plugin?.setup !== 'function') throw new TypeError('it is not an esbuild plugin: it has no setup function');
  const callbacks: { kind: string; options?: unknown; callback: Callable }[] = [];
  const withKeptData = (value: unknown): unknown => {
    const { pluginData, ...rest } = (value ?? {}) as Loose;
    return pluginData === undefined ? value : { ...rest, pluginData: values.keep(pluginData) };
  };

  async function setup(given: Loose): Promise<Loose> {
    const initialOptions = values.revive(given) as Loose;
    const watch = new Watch(initialOptions, values);
    const build: Loose = {
      initialOptions,
      resolve: (path: string, options: unknown) => values.call('resolve', path, withKeptData(options)),
      esbuild: (globalThis as unknown as Record<symbol, Callable>)[Symbol.for(NATIVES)]('esbuild'),
    };
    for (const kind of ['onResolve', 'onLoad'])
      build[kind] = (options: unknown, callback: Callable) => void callbacks.push({ kind, options, callback });
    for (const kind of ['onStart', 'onEnd', 'onDispose'])
      build[kind] = (callback: Callable) => void callbacks.push({ kind, callback });
    await plugin.setup(build);
    return { registered: callbacks.map(({ kind, options }) => ({ kind, options })), changes: watch.take() };
  }

  async function run(index: number, given: unknown): Promise<Loose> {
    const { kind, callback } = callbacks[index];
    const argument = values.revive(given) as Loose;
    if (kind !== 'onEnd') return { result: values.pack(withKeptData(await callback(argument))) };
    for (const file of (argument.outputFiles ?? []) as Loose[]) addText(file);
    const watch = new Watch(argument, values, 1);
    const result = values.pack(await callback(argument));
    if (!callbacks.slice(index + 1).some((later) => later.kind === 'onEnd')) values.dropKept();
    return { result, changes: watch.take() };
  }

  return { name: plugin.name, setup, run };
}
