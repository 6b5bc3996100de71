// Every hook that a sandboxed plugin may have: what it is given, and what is done with its answer.
import type { ModuleInfo, PluginContext } from 'rollup';
import { isRecord } from '../../common/is-record.js';
import { textOnDisk, type PluginCode } from '../plugin-code.js';
import type { Project } from '../project.js';
import { applyChanges, pick, ROLLUP_SETTINGS, snapshot, VITE_SETTINGS, type Settings } from '../settings.js';
import { applyBundleChanges, bundleToGuest, chunkToGuest } from './bundle.js';
import { infoToGuest } from './context.js';

export interface Exchange {
  context: PluginContext;
  project: Project;
  pluginCode: PluginCode;
  /** The bundler's arguments, and the plugin's copies as they were sent. */
  args: unknown[];
  sent: unknown[];
  /** The argument at the hook's `watched` index, with the plugin's changes. */
  changed: unknown;
}

type Convert = (value: never, project: Project) => unknown;

interface Hook {
  takes: Convert[];
  watched?: number;
  /** Validates and converts the plugin's result for the bundler. If this is absent, the result is dropped. */
  gives?(result: unknown, exchange: Exchange): unknown;
}

const plain: Convert = (value, project) => project.toGuest(value);
const data: Convert = (value, project) => snapshot(value, project);
const id: Convert = (value: string | undefined, project) => value && project.idToGuest(value);
const error: Convert = (value: Error | undefined, project) => value && project.toGuest(new Error(value.message));
const specifier: Convert = (value: unknown, project) =>
  typeof value === 'string' ? project.pathToGuest(value) : value;
/** Leaves out `cache`, which holds every module's code, and `fs`, which is the host's file system. */
const inputOptions: Convert = (options: Settings, project) =>
  snapshot({ ...options, cache: undefined, fs: undefined }, project);
const translated = (result: unknown, { project }: Exchange): unknown => project.toHost(result);

const VITE_CONFIG =
  'root base mode command isProduction isWorker appType publicDir cacheDir build resolve define json esbuild ssr plugins logLevel';

/** The settings that a plugin may see. It gets neither the variables from .env files nor the server's TLS keys. */
function viteConfig(config: Settings, project: Project): unknown {
  const env = isRecord(config.env) ? { env: pick(config.env, 'MODE DEV PROD SSR BASE_URL') } : {};
  return snapshot({ ...pick(config, VITE_CONFIG), ...env }, project);
}

/** Sent with every hook, so it is kept small. */
export function environmentToGuest({ name, config }: Settings, project: Project): Settings {
  const { build } = (config ?? {}) as { build?: Settings };
  const settings = pick(config ?? {}, 'consumer root base mode command isProduction');
  const buildSettings = pick(build ?? {}, 'outDir assetsDir sourcemap minify ssr');
  return { name, config: snapshot({ ...settings, build: buildSettings }, project) };
}

function resolution(result: unknown, { project }: Exchange): unknown {
  if (!result) return result;
  const resolved = isRecord(result) ? result : { id: result };
  if (!resolved.external) project.admitId(resolved.id, 'the resolved id');
  return project.toHost(result);
}

function code(result: unknown, { project, pluginCode }: Exchange, moduleId: string, original: () => string): unknown {
  // Drop the plugin's syntax tree: only the text is checked, and the tree could differ from it.
  const converted = project.toHost(isRecord(result) ? { ...result, ast: undefined } : result);
  const text = isRecord(converted) ? converted.code : converted;
  if (typeof text === 'string') pluginCode.record(moduleId, text, original);
  else if (text != null) throw new TypeError('code must be a string');
  return converted;
}

const addon: Hook = { takes: [chunkToGuest], gives: translated };

export const HOOKS: Record<string, Hook> = {
  options: {
    takes: [inputOptions],
    watched: 0,
    gives: (result, { args, sent, changed, project }) =>
      applyChanges(args[0] as Settings, sent[0], result ?? changed, ROLLUP_SETTINGS, project),
  },
  buildStart: { takes: [inputOptions] },
  resolveId: { takes: [specifier, id, data], gives: resolution },
  resolveDynamicImport: {
    takes: [specifier, id, data],
    // When the specifier is an expression, Rollup inserts a string result as code.
    gives: (result, exchange) =>
      typeof exchange.args[0] !== 'string' && typeof result === 'string'
        ? translated(result, exchange)
        : resolution(result, exchange),
  },
  load: {
    takes: [id, data],
    gives: (result, exchange) =>
      code(result, exchange, exchange.args[0] as string, textOnDisk(exchange.args[0] as string)),
  },
  transform: {
    takes: [plain, id, data],
    gives: (result, exchange) => code(result, exchange, exchange.args[1] as string, () => exchange.args[0] as string),
  },
  shouldTransformCachedModule: {
    takes: [(module: Settings, project) => snapshot({ ...module, ast: undefined }, project)],
    gives: (result) => result && true,
  },
  moduleParsed: { takes: [(info: ModuleInfo, project) => infoToGuest(info, project)] },
  buildEnd: { takes: [error] },
  watchChange: { takes: [specifier, data] },
  closeWatcher: { takes: [] },

  renderStart: { takes: [data, inputOptions] },
  banner: addon,
  footer: addon,
  intro: addon,
  outro: addon,
  renderChunk: {
    takes: [
      plain,
      chunkToGuest,
      data,
      (meta: { chunks?: unknown } | undefined, project) => ({ chunks: bundleToGuest(meta?.chunks ?? {}, project) }),
    ],
    gives: translated,
  },
  generateBundle: {
    takes: [data, bundleToGuest, plain],
    watched: 1,
    gives: (_result, { context, args, sent, changed, project }) =>
      applyBundleChanges(context, args[1] as never, sent[1] as never, changed, project),
  },
  writeBundle: { takes: [data, bundleToGuest] },
  renderError: { takes: [error] },
  closeBundle: { takes: [error] },

  // Hooks that only Vite has.
  config: {
    takes: [viteConfig, data],
    watched: 0,
    gives(result, { args, sent, changed, project }) {
      applyChanges(args[0] as Settings, sent[0], changed, VITE_SETTINGS, project);
      return applyChanges({}, changed, result, VITE_SETTINGS, project);
    },
  },
  configEnvironment: {
    takes: [plain, viteConfig, data],
    gives: (result, { project }) => applyChanges({}, {}, result, VITE_SETTINGS, project),
  },
  configResolved: { takes: [viteConfig] },
  applyToEnvironment: {
    takes: [environmentToGuest],
    gives: (result) => !!result,
  },
  transformIndexHtml: {
    takes: [plain, (page: Settings, project) => snapshot(pick(page, 'path filename'), project)],
    gives(result, exchange) {
      const converted = translated(result, exchange);
      const page = (exchange.args[1] as { filename: string }).filename;
      const text =
        typeof converted === 'string'
          ? converted
          : JSON.stringify(converted ?? '')
              .replace(/"(src|href)":/g, '$1=')
              .replaceAll('\\"', '"');
      exchange.pluginCode.record(page, text, () => exchange.args[0] as string);
      return converted;
    },
  },
};

/** Hooks that the bundler calls synchronously, which a plugin in another process cannot answer. */
export const SYNCHRONOUS = [
  'outputOptions',
  'augmentChunkHash',
  'renderDynamicImport',
  'resolveFileUrl',
  'resolveImportMeta',
  'onLog',
];
/** Hooks that receive a live server or builder, which a plugin may not have. A plain build does not call them. */
export const LIVE_OBJECTS = ['configureServer', 'configurePreviewServer', 'handleHotUpdate', 'hotUpdate', 'buildApp'];
