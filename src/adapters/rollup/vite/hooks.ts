// The hooks that only Vite has.
import { isRecord } from '../../../common/is-record.js';
import { mark, markOf, type Callable, type Loose } from '../../../common/plugin-protocol.js';
import { admitLists } from '../../gate/lists.js';
import { admitPartial, applyChanges, type Rules } from '../../settings/changes.js';
import type { Adapter } from '../adapter.js';
import { applyBundleChanges, bundleToGuest, chunkToGuest, pick } from '../bundle.js';
import { lazy, plain, translated, type Convert, type Exchange, type Hook } from '../hooks.js';
import { CONFIG, ENVIRONMENT } from './settings.js';

/** Any other key is some tool's or some plugin's, and may hold its token. */
const VITES_KEYS = new Set([
  ...Object.keys(CONFIG),
  ...`root mode command configFile configFileDependencies configLoader inlineConfig rawBase decodedBase publicDir cacheDir
  envDir envFile envPrefix env isProduction isWorker isBundled mainConfig bundleChain plugins builder html future tsconfig
  customLogger rawAssetsInclude packageCache createResolver fsDenyGlob safeModulePaths getSortedPlugins
  getSortedPluginHooks`.split(/\s+/),
]);

export function configToGuest(config: Loose, { snapshots }: Adapter): Loose {
  const shown = (given: Loose): Loose => {
    const entries = Object.entries(given).map(([key, value]) => {
      if (key === 'inlineConfig' && isRecord(value)) return [key, shown(value)];
      if (key === 'mainConfig') return [key, null];
      return [key, VITES_KEYS.has(key) || value === undefined ? value : mark('withheld', `the setting ${key}`)];
    });
    return Object.fromEntries(entries) as Loose;
  };
  return snapshots.of(shown(config));
}

const server: Convert = (value: object | undefined, { vite }) => value && vite.server(value);

function configuring(position: number, rules: Rules): Hook['gives'] {
  return ({ args, changes, result, adapter }) => {
    const config = args[position] as { build?: { outDir?: string } };
    const scope = { ...adapter.scope, outputFolder: config.build?.outDir ?? adapter.scope.outputFolder };
    applyChanges(config, changes, rules, scope);
    return result ? admitPartial(result, config, rules, scope) : undefined;
  };
}

/** The hook may give a function, which Vite calls once its own middlewares are in place. */
const configureServer: Hook = {
  takes: [server],
  gives: ({ result, adapter: { values } }) =>
    typeof result === 'function' ? () => void values.callBack(result as () => void, [], []) : undefined,
};

const hotUpdate: Hook = {
  takes: [
    (
      { read, ...update }: { file: string; modules: object[]; read(): unknown; server: object },
      { values, vite, gate },
    ) => ({
      ...values.toGuest(pick(update, ['type', 'file', 'timestamp'])),
      modules: update.modules.map((module) => vite.module(module)),
      server: vite.server(update.server),
      read: values.lend(async () => (gate.admitPath(update.file, 'the file'), values.toGuest(await read()))),
    }),
  ],
  gives({ args, changes = [], result, adapter: { sandbox, values, gate, vite } }) {
    // Later plugins get the same object.
    const update: Loose = args[0];
    for (const [[key], value] of changes) {
      if (key === 'modules') update.modules = vite.modulesOf(value as unknown[]);
      if (key !== 'read') continue;
      gate.authorship.noteCode(update.file as string);
      update.read = async () => values.toHost(String(await sandbox.call(value as Callable, [])));
    }
    return Array.isArray(result) ? vite.modulesOf(result) : undefined;
  },
};

function pluginsOf({ result, adapter: { values } }: Exchange): unknown {
  if (typeof result !== 'object' || result === null) return !!result;
  const own = (each: unknown): unknown => {
    if (each instanceof Promise) return each.then(admitLists).then(own);
    return Array.isArray(each) ? each.map(own) : markOf(each)?.[0] === 'plugin' && values.toHost(each);
  };
  return own([result]);
}

export const VITE_HOOKS: Record<string, Hook> = {
  apply: { isSync: true, takes: [configToGuest, plain], gives: ({ result }) => !!result },
  config: { takes: [configToGuest, plain], gives: configuring(0, CONFIG) },
  configEnvironment: {
    takes: [plain, (options, { snapshots }) => snapshots.of(options), plain],
    gives: configuring(1, ENVIRONMENT),
  },
  configResolved: { takes: [(config, { vite }) => vite.config(config)] },
  applyToEnvironment: { takes: [(environment, { vite }) => vite.environment(environment)], gives: pluginsOf },
  configureServer,
  configurePreviewServer: configureServer,
  hotUpdate,
  handleHotUpdate: hotUpdate,
  transformIndexHtml: {
    takes: [
      plain,
      (page: Loose, adapter) => ({
        ...pick(page, ['path', 'originalUrl']),
        filename: adapter.values.toGuest(page.filename),
        ...(!!page.server && { server: server(page.server as never, adapter) }),
        ...(!!page.chunk && { chunk: chunkToGuest(page.chunk, adapter) }),
        ...(!!page.bundle && { bundle: lazy(() => bundleToGuest(page.bundle, adapter), adapter) }),
      }),
    ],
    gives(exchange) {
      const [html, { filename, bundle }] = exchange.args as unknown as [
        string,
        { filename: string; bundle?: Record<string, Loose> },
      ];
      if (bundle) applyBundleChanges(bundle, exchange.changes, exchange.adapter);
      if (exchange.result) exchange.adapter.gate.authorship.noteCode(filename, html);
      return translated(exchange);
    },
  },
  buildApp: { takes: [(builder: object, { vite }) => vite.server(builder)] },
};
