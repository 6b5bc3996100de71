// Vite's resolved configurations, environments and servers, as a plugin comes to know them.
import { isDeepStrictEqual } from 'node:util';
import { mark, type Callable, type Change, type Loose } from '../../../common/plugin-protocol.js';
import { applyChanges } from '../../settings/changes.js';
import type { Adapter, ViteMarks } from '../adapter.js';
import { isResolvable, request } from '../context.js';
import { Numbers } from './numbers.js';
import { configToGuest } from './hooks.js';
import { LiveObjects, type Kind, type Target } from './live.js';
import { serverKinds } from './server.js';
import { CONFIG } from './settings.js';

const OWN_IN_GUEST = ['name', 'config', 'logger', 'getTopLevelConfig'];

export class ViteObjects implements ViteMarks {
  readonly #adapter: Adapter;
  readonly #live: LiveObjects;
  readonly #kinds: ReturnType<typeof serverKinds>;
  readonly #configs = new Numbers<Loose>();
  readonly #environments = new Numbers<Target>();
  readonly #sent = new WeakMap<object, unknown>();

  constructor(adapter: Adapter) {
    const { sandbox, snapshots, values } = (this.#adapter = adapter);
    this.#live = new LiveObjects(sandbox);
    this.#kinds = serverKinds(adapter, this.#live);
    const copyOf = (number: number): Loose => {
      const copy = configToGuest(this.#configs.get(number), adapter);
      this.#sent.set(this.#configs.get(number), copy);
      return copy;
    };
    Object.assign(sandbox.services, {
      config: copyOf,
      configIfChanged: (number: number) => {
        const [before, copy] = [this.#sent.get(this.#configs.get(number)), copyOf(number)];
        return isDeepStrictEqual(before, copy) ? undefined : copy;
      },
      environment: (number: number) => this.#describe(this.#environments.get(number)),
    });
    snapshots.lenders.createResolver = (create) => (options) => {
      const resolve = create(pickFlags(options)) as Callable;
      return values.lend(async (source: unknown, importer: unknown, isAliasOnly: unknown, isSsr: unknown) => {
        const id = (await resolve(...request(adapter, source, importer), !!isAliasOnly, !!isSsr)) as string | undefined;
        return id && (await isResolvable(id, adapter)) ? values.toGuest(id) : undefined;
      });
    };
  }

  config(config: object): Loose {
    return mark('config', this.#configs.of(config as Loose));
  }

  environment(environment: object): Loose {
    return mark('environment', this.#environments.of(environment));
  }

  server(server: object): Loose {
    // A preview server and a builder have other members than the development server.
    return this.#live.markOf(server, { ...this.#kinds.server });
  }

  module(module: object): Loose {
    return this.#live.markOf(module, this.#kinds.module);
  }

  modulesOf(marks: unknown[]): object[] {
    return marks.filter(Boolean).map((each) => this.#live.targetOf(each, this.#kinds.module));
  }

  #describe(environment: Target): Loose {
    const kind: Kind = { ...this.#kinds.environment, leftOut: OWN_IN_GUEST };
    const config = this.config(environment.getTopLevelConfig() as object);
    return { name: environment.name as string, config, live: this.#live.markOf(environment as object, kind) };
  }

  applyChanges(changes: [number, Change[]][] | undefined): void {
    for (const [number, list] of changes ?? [])
      applyChanges(this.#configs.get(number), list, CONFIG, this.#adapter.scope);
  }
}

/** The options of a resolver that choose among a package's own files. */
function pickFlags(options: unknown): Loose {
  const names = /^(extensions|mainFields|conditions|tryIndex|tryPrefix|preferRelative|isRequire|dedupe)$/;
  return Object.fromEntries(Object.entries(Object(options) as Loose).filter(([name]) => names.test(name)));
}
