// The plugins that the bundler gets in place of the guest's.
import type { Callable, HookShape, Loose, PluginDescription } from '../../common/plugin-protocol.js';
import { oneLine } from '../../common/terminal.js';
import { OutOfBounds } from '../gate/gate.js';
import type { Adapter } from './adapter.js';
import { quickFilter, type Filter } from './quick-filter.js';
import { HOOKS, type Invocation } from './calls.js';

const MAX_PLUGINS = 1000;
const TEXTS = ['name', 'version', 'enforce', 'apply', 'cacheKey'];
const FLAGS = ['sharedDuringBuild', 'perEnvironmentStartEndDuringDev', 'perEnvironmentWatchChangeDuringDev'];
const ID_POSITIONS: Record<string, number> = { resolveId: 0, load: 0, transform: 1 };
/** Vite takes these only as functions. */
const BARE = /^(apply|applyToEnvironment)$/;

export class ProxyPlugins {
  readonly #adapter: Adapter;
  readonly #run: (invocation: Invocation) => unknown;
  readonly #all = new Map<number, { plugin: Loose; shapes: Map<string, string>; filters: Map<string, Filter> }>();

  constructor(adapter: Adapter, run: (invocation: Invocation) => unknown) {
    this.#adapter = adapter;
    this.#run = run;
    adapter.values.revivers.plugin = (index: number, description: PluginDescription) => this.update(index, description);
  }

  /** Makes the plugin, or brings it up to date, as plugins add and delete their hooks while they are set up. */
  update(index: number, { fields, hooks, hasApi }: PluginDescription): Loose {
    const { sandbox, values } = this.#adapter;
    if (!Number.isInteger(index) || this.#all.size > MAX_PLUGINS)
      throw new OutOfBounds(`it has over ${MAX_PLUGINS} plugins`);
    if (!this.#all.has(index))
      this.#all.set(index, { plugin: { name: sandbox.name }, shapes: new Map(), filters: new Map() });
    const { plugin, shapes, filters } = this.#all.get(index)!;
    values.setMark(plugin, 'plugin', index);
    for (const key of TEXTS) if (typeof fields[key] === 'string') plugin[key] = oneLine(fields[key].slice(0, 500));
    // Vite's builder exchanges plugins by name, and could take this one for a guard.
    if ((plugin.name as string).startsWith('safe-interp:')) plugin.name = sandbox.name;
    for (const key of FLAGS) if (fields[key]) plugin[key] = true;
    for (const hook of Object.keys(HOOKS)) {
      const shape = hooks[hook] && shapeOf(hooks[hook]);
      if (shape && hook in ID_POSITIONS) filters.set(hook, quickFilter(hooks[hook].ids));
      if (shapes.get(hook) === (shape && JSON.stringify(shape))) continue;
      if (shape) shapes.set(hook, JSON.stringify(shape));
      else shapes.delete(hook);
      if (shape) plugin[hook] = this.#hook(plugin, index, hook, shape);
      else delete plugin[hook];
    }
    const api = (): unknown => sandbox.guest && values.toHost(sandbox.callSync(sandbox.guest.api as Callable, [index]));
    if (hasApi) Object.defineProperty(plugin, 'api', { get: api, configurable: true });
    return plugin;
  }

  #hook(plugin: Loose, index: number, hook: string, { key, ...order }: HookShape): unknown {
    const [run, { paths }, { filters }] = [this.#run, this.#adapter.sandbox, this.#all.get(index)!];
    function handler(this: unknown, ...args: unknown[]): unknown {
      if (filters.get(hook)?.(() => paths.toGuest(args[ID_POSITIONS[hook]] as string)) === false) return undefined;
      const context = (BARE.test(hook) ? {} : (this ?? {})) as Invocation['context'];
      return run({ plugin: index, name: plugin.name as string, hook, context, args });
    }
    return key && !BARE.test(hook) ? { ...order, [key]: handler } : handler;
  }
}

function shapeOf({ key, order, enforce, sequential }: HookShape): HookShape {
  const stage = (value: unknown): unknown => (value === 'pre' || value === 'post' ? value : undefined);
  const shape = { key: key && (key === 'transform' ? key : 'handler'), order: stage(order), enforce: stage(enforce) };
  return Object.fromEntries(Object.entries({ ...shape, sequential: !!sequential }).filter(([, value]) => value));
}
