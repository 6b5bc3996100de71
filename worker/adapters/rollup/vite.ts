// The plugin's copies of Vite's resolved configuration and environments.
import { isPlain, type Change, type Loose } from '../../../src/common/plugin-protocol.js';
import { Watch } from '../changes.js';
import type { Values } from '../values.js';

interface SentEnvironment {
  name: string;
  config: Loose & { environments: Record<string, Loose> };
  /** Its other members, which are the host's. */
  live: Loose;
}

/** Brings a copy up to date in place, since the plugin holds on to its parts. */
function update(copy: Loose, fresh: Loose, seen: Set<unknown>, values: Values): void {
  seen.add(copy);
  for (const [key, { value, get }] of Object.entries(Object.getOwnPropertyDescriptors(fresh))) {
    const old = Object.getOwnPropertyDescriptor(copy, key);
    if (get || old?.get || seen.has(old?.value)) continue;
    const isPart = isPlain(value) && isPlain(old?.value) && !values.markFor(value);
    if (isPart) update(old.value as Loose, value, seen, values);
    else if (key !== 'logger') copy[key] = value;
  }
}

export class ViteObjects {
  readonly #values: Values;
  readonly #configs = new Map<number, { config: Loose; watch: Watch }>();

  constructor(values: Values) {
    this.#values = values;
    values.revivers.config = (number: number) => this.#config(number);
    values.revivers.environment = (number: number) =>
      values.stable(['environment', number], () => environmentOf(values.call('environment', number) as never));
  }

  #config(number: number): Loose {
    return this.#values.stable(['config', number], () => {
      const config = this.#values.call('config', number) as Loose;
      this.#configs.set(number, { config, watch: new Watch(config, this.#values) });
      return config;
    });
  }

  takeChanges(): [number, Change[]][] {
    return [...this.#configs].map(([number, { watch }]) => [number, watch.take()]);
  }

  /** Vite and other plugins go on changing a configuration after `configResolved`. */
  refresh(): void {
    for (const [number, { config, watch }] of this.#configs) {
      const fresh = this.#values.call('configIfChanged', number) as Loose | undefined;
      if (!fresh) continue;
      update(config, fresh, new Set(), this.#values);
      watch.reset();
    }
  }
}

function environmentOf({ name, config: top, live }: SentEnvironment): Loose {
  // As in Vite, the environment's options lie over the top-level ones.
  const config = new Proxy(top.environments[name], {
    get: (options, key: string) => (key in options ? options[key] : top[key]),
  });
  const environment = { name, config, logger: top.logger, getTopLevelConfig: () => top };
  return Object.defineProperties(environment, Object.getOwnPropertyDescriptors(live));
}
