// The plugins that run in this guest, by number, and what the adapter needs to know of each.
import { mark, type HookShape, type Loose, type PluginDescription } from '../../../src/common/plugin-protocol.js';
import type { Values } from '../values.js';

/** These may be text in place of a function. */
const ADDONS = /^(banner|footer|intro|outro)$/;
const FIELDS = ['name', 'version', 'enforce', 'apply', 'cacheKey', 'sharedDuringBuild'];
const FLAGS = ['perEnvironmentStartEndDuringDev', 'perEnvironmentWatchChangeDuringDev'];

export async function flatten(value: unknown): Promise<Loose[]> {
  const settled = await value;
  if (Array.isArray(settled)) return (await Promise.all(settled.map(flatten))).flat();
  return settled ? [settled as Loose] : [];
}

/** The hook's function, or its text. */
export function handlerOf(hook: unknown): unknown {
  return typeof hook === 'object' && hook !== null ? ((hook as Loose).handler ?? (hook as Loose).transform) : hook;
}

export class Plugins {
  readonly all: Loose[] = [];
  readonly #values: Values;
  readonly #hookNames: string[];

  constructor(values: Values, hookNames: string[]) {
    this.#values = values;
    this.#hookNames = hookNames;
    values.revivers.plugin = (index: number) => this.all[index];
    const packList = (list: unknown): unknown => {
      if (Array.isArray(list)) return list.map(packList);
      if (list instanceof Promise) return list.then(packList);
      const isPlugin = typeof list === 'object' && list !== null && !values.markFor(list) && this.#looksLikeOne(list);
      return isPlugin ? this.markOf(list as Loose) : values.pack(list);
    };
    values.packPlugins = packList;
  }

  #looksLikeOne(value: object): boolean {
    return typeof (value as Loose).name === 'string' || this.#hookNames.some((name) => name in value);
  }

  markOf(plugin: Loose): Loose {
    if (!this.all.includes(plugin)) this.all.push(plugin);
    return mark('plugin', this.all.indexOf(plugin), this.describe(plugin));
  }

  describe(plugin: Loose): PluginDescription {
    const hooks: Record<string, HookShape> = {};
    for (const name of this.#hookNames) {
      const [hook, handler] = [plugin[name] as Loose, handlerOf(plugin[name])];
      if (typeof handler !== 'function' && !(ADDONS.test(name) && handler)) continue;
      const { order, enforce, sequential, filter } = hook;
      const ids = this.#values.pack((filter as Loose | undefined)?.id);
      const key = hook.handler ? 'handler' : 'transform';
      hooks[name] = typeof hook === 'object' ? { key, order, enforce, sequential, ids } : {};
    }
    const fields = [...FIELDS, ...FLAGS]
      .map((name) => [name, plugin[name]])
      .filter(([, value]) => typeof value === 'string' || typeof value === 'boolean');
    return { fields: Object.fromEntries(fields) as Loose, hooks, hasApi: plugin.api !== undefined };
  }
}
