// What `this.getModuleInfo` gives: one object for each module, as plugins keep it and read it later.
import type { Loose } from '../../../src/common/plugin-protocol.js';
import type { Values } from '../values.js';

/** The adapter sends `id` and `meta`, and the names of the other fields. */
export interface SentInfo {
  id: string;
  meta: Loose;
  fields: string;
}

interface Entry {
  info: Loose;
  meta: Loose;
  /** The JSON of each key of `meta`, when the bundler last had the same. */
  synced: Map<string, string | undefined>;
  context: number;
  hasFields: boolean;
}

function jsonOf(value: unknown): string | undefined {
  try {
    return JSON.stringify(value);
  } catch {
    return undefined;
  }
}

export class ModuleInfos {
  readonly #values: Values;
  readonly #entries = new Map<string, Entry>();
  /** Those whose `meta` the plugin has had in hand since the last `flush`. */
  readonly #touched = new Set<Entry>();

  constructor(values: Values) {
    this.#values = values;
  }

  clear(): void {
    this.#entries.clear();
  }

  #entry(id: string, context: number): Entry {
    let entry = this.#entries.get(id);
    if (!entry)
      this.#entries.set(id, (entry = { info: { id }, meta: {}, synced: new Map(), context, hasFields: false }));
    return Object.assign(entry, { context });
  }

  from(sent: SentInfo | null, context: number): Loose | null {
    if (!sent) return null;
    const entry = this.#entry(sent.id, context);
    const { info, meta, synced } = entry;
    for (const [key, value] of Object.entries(sent.meta)) {
      const json = jsonOf(value);
      if (synced.has(key) && synced.get(key) === json) continue;
      meta[key] = value;
      synced.set(key, json);
    }
    if (entry.hasFields) return info;
    entry.hasFields = true;
    const define = (name: string, get: () => unknown, set?: (value: unknown) => unknown): unknown =>
      Object.defineProperty(info, name, { enumerable: name !== 'ast', get, set });
    const ask = (method: string, ...args: unknown[]): unknown =>
      this.#values.call('context', entry.context, method, [sent.id, ...args]);
    for (const name of sent.fields.split(' '))
      define(
        name,
        () => ask('getInfoField', name),
        (value) => ask('setInfoField', name, value),
      );
    define('meta', () => (this.#touched.add(entry), meta));
    return info;
  }

  /** Takes the `meta` of a hook's result, so that the plugin meets the same objects again. */
  adopt(id: string, given: Loose, context: number): void {
    const { meta, synced } = this.#entry(id, context);
    for (const [key, value] of Object.entries(given)) {
      meta[key] = value;
      synced.set(key, jsonOf(value));
    }
  }

  /** Tells the bundler what the plugin has changed in any `meta`. */
  flush(): void {
    for (const { info, meta, synced, context } of this.#touched) {
      for (const [key, value] of Object.entries(meta)) {
        const json = jsonOf(value);
        if (synced.has(key) && synced.get(key) === json) continue;
        synced.set(key, json);
        this.#values.call('context', context, 'setMeta', [info.id, key, value]);
      }
    }
    this.#touched.clear();
  }
}
