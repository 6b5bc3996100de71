// A plugin sees a copy of the bundler's settings, and may change only those that are listed here.
import { isAbsolute } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { isRecord } from '../common/is-record.js';
import { OutOfBounds, type Project } from './project.js';

export type Settings = Record<string, unknown>;
type Validator = (value: unknown, where: string, project: Project) => void;
export interface Rules {
  [key: string]: Validator | Rules;
}

const MAX_DEPTH = 6;

/** Plain data only: a function here would be the bundler's own, and would act with the bundler's rights. */
export function snapshot(value: unknown, project: Project, depth = 0): unknown {
  if (typeof value === 'string')
    return isAbsolute(value) && value.length > 1 ? project.pathToGuest(value) : project.toGuest(value);
  if (typeof value === 'function' || typeof value === 'symbol' || depth > MAX_DEPTH) return undefined;
  if (typeof value !== 'object' || value === null || value instanceof RegExp) return value;
  if (Array.isArray(value)) return value.map((each) => snapshot(each, project, depth + 1));
  const entries = Object.entries(value).map(([key, each]) => [
    key,
    key === 'plugins' ? pluginNames(each) : snapshot(each, project, depth + 1),
  ]);
  return Object.fromEntries(entries.filter(([, each]) => each !== undefined));
}

function pluginNames(plugins: unknown): unknown[] {
  return [plugins]
    .flat(Infinity)
    .filter(isRecord)
    .filter(({ name }) => typeof name === 'string')
    .map(({ name, version }) => (typeof version === 'string' ? { name, version } : { name }));
}

export function pick(settings: object, keys: string): Settings {
  // Read each key by name instead of listing them, as Vite serves some settings through a proxy.
  const entries = keys.split(' ').map((key) => [key, (settings as Settings)[key]]);
  return Object.fromEntries(entries.filter(([, value]) => value !== undefined));
}

const data: Validator = (value, where, project) => {
  if (typeof value === 'function')
    throw new Error(`${where} cannot be a function of a sandboxed plugin, which can only answer asynchronously`);
  if (typeof value === 'object' && value !== null) for (const each of Object.values(value)) data(each, where, project);
};
/** Applies a validator to a single value, or to each value of an array or an object. */
const each =
  (validate: Validator): Validator =>
  (value, where, project) => {
    for (const item of typeof value === 'object' && value !== null ? Object.values(value) : [value])
      validate(item, where, project);
  };
const ids = each((value, where, project) => project.admitId(value, where));
const folder: Validator = (value, where, project) => project.admitOutput(value, where);
const fileName: Validator = (value, where, project) => project.admitFileName(value, where);
const all = (names: string, validate: Validator): Rules =>
  Object.fromEntries(names.split(' ').map((name) => [name, validate]));

const ROLLUP_OUTPUT: Rules = {
  ...all(
    'format name globals exports interop sourcemap compact strict banner footer intro outro generatedCode inlineDynamicImports',
    data,
  ),
  ...all('entryFileNames chunkFileNames assetFileNames', fileName),
  dir: folder,
};

export const ROLLUP_SETTINGS: Rules = {
  ...all(
    'external treeshake context preserveEntrySignatures shimMissingExports strictDeprecations makeAbsoluteExternalsRelative jsx',
    data,
  ),
  input: ids,
  output: ROLLUP_OUTPUT,
};

export const VITE_SETTINGS: Rules = {
  ...all('base define json appType logLevel clearScreen', data),
  // These three do nothing in a client build.
  ...all('optimizeDeps preview test', data),
  resolve: {
    ...all('conditions mainFields dedupe', data),
    alias: each((value, where, project) => {
      data(value, where, project);
      project.admitId(isRecord(value) ? value.replacement : value, where);
    }),
  },
  esbuild: all(
    'jsx jsxFactory jsxFragment jsxImportSource jsxDev target keepNames drop pure legalComments include exclude',
    data,
  ),
  ssr: all('external noExternal target', data),
  build: {
    ...all(
      'target minify sourcemap cssCodeSplit cssMinify cssTarget assetsInlineLimit modulePreload chunkSizeWarningLimit reportCompressedSize',
      data,
    ),
    assetsDir: fileName,
    outDir: folder,
    rollupOptions: ROLLUP_SETTINGS,
    rolldownOptions: ROLLUP_SETTINGS,
  },
};

export const ESBUILD_SETTINGS: Rules = {
  ...all(
    'define external loader metafile sourcemap target format platform banner footer conditions mainFields packages',
    data,
  ),
  ...all(
    'minify minifyWhitespace minifyIdentifiers minifySyntax keepNames treeShaking jsx jsxFactory jsxFragment jsxDev',
    data,
  ),
  ...all('charset drop pure legalComments supported logOverride globalName publicPath', data),
  ...all('entryNames chunkNames assetNames', fileName),
  ...all('entryPoints inject alias', ids),
  outdir: folder,
};

/** Validates what differs between two snapshots, and writes it into `target`. Throws on a setting that is not listed. */
export function applyChanges(
  target: Settings,
  before: unknown,
  after: unknown,
  rules: Rules,
  project: Project,
  prefix = '',
): Settings {
  for (const [key, value] of Object.entries(isRecord(after) ? after : {})) {
    const old = isRecord(before) ? before[key] : undefined;
    if (value === undefined || isDeepStrictEqual(old, value)) continue;
    const rule = Object.hasOwn(rules, key) ? rules[key] : undefined;
    const where = `the setting ${prefix}${key}`;
    if (typeof rule === 'function') {
      rule(value, where, project);
      target[key] = project.toHost(value);
    } else if (rule && isRecord(value) && (target[key] === undefined || isRecord(target[key]))) {
      applyChanges((target[key] ??= {}) as Settings, old, value, rule, project, `${prefix}${key}.`);
    } else throw new OutOfBounds(`a sandboxed plugin may not change ${where}; make that change in the configuration`);
  }
  return target;
}
