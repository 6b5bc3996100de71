// The settings of Vite that a plugin may change.
import { isPlain } from '../../../common/plugin-protocol.js';
import { ruleOf, type Rule, type Rules } from '../../settings/changes.js';
import {
  all,
  data,
  define,
  each,
  entry,
  extensions,
  fileName,
  oneOrMore,
  orFunction,
  output,
  patterns,
  steering,
  withDefault,
} from '../../settings/rules.js';
import { input, INPUT, TRANSFORM } from '../settings.js';

/** For a setting that is an object, or `false` and the like. */
const orFlag =
  (rules: Rules, flag = data): Rule =>
  (value, place) =>
    (isPlain(value) ? ruleOf(rules) : flag)(value, place);

/** Where an alias leads is checked when the bundler gets there. This only fails the plain cases early. */
const replacement: Rule = (value, { sandbox, where }) => sandbox.gate.admitPlace(value, where);
const find: Rule = (value, place) => {
  const converted = data(value, place);
  place.sandbox.gate.authorship.noteSteering(converted instanceof RegExp ? converted : String(converted));
  return converted;
};
const alias: Rule = (value, place) => {
  // Both are checked anew, so that the user's `find` cannot be given another target unnoticed.
  const pair: Rule = (item) => ruleOf({ find, replacement })(item, { ...place, old: undefined });
  return (Array.isArray(value) ? oneOrMore(pair) : each(replacement, find))(value, place);
};

const RESOLVE: Rules = {
  ...all('conditions externalConditions mainFields dedupe', data),
  extensions,
  ...all('external noExternal builtins', patterns),
  alias,
};

const OPTIMIZE_DEPS: Rules = {
  ...all('exclude needsInterop extensions force noDiscovery disabled holdUntilCrawlEnd ignoreOutdatedRequests', data),
  include: oneOrMore((value, place) => entry(patterns(value, place), place)),
  entries: oneOrMore((value, place) => entry(patterns(value, place), place)),
  ...all('rolldownOptions rollupOptions', INPUT),
  esbuildOptions: { ...all('jsx target supported keepNames', data), define },
};

const BUILD: Rules = {
  ...all(
    `target minify sourcemap cssCodeSplit cssMinify cssTarget chunkSizeWarningLimit reportCompressedSize emitAssets
    ssrEmitAssets copyPublicDir`,
    data,
  ),
  ...all('assetsDir manifest ssrManifest', fileName),
  assetsInlineLimit: orFunction(data),
  modulePreload: each(orFunction(data)),
  ssr: (value, place) => (typeof value === 'string' ? entry : data)(value, place),
  lib: orFlag({ entry: input, ...all('name formats', data), ...all('fileName cssFileName', orFunction(fileName)) }),
  commonjsOptions: { ...all('include exclude', patterns), ...all('extensions transformMixedEsModules', data) },
  // Turned on, it empties a folder that the user had meant to keep.
  emptyOutDir: withDefault(true, (value, place) => {
    if (value) output(place.sandbox.paths.toGuest(place.outputFolder!), { ...place, outputFolder: undefined });
    return !!value;
  }),
  outDir: withDefault('dist', output),
  ...all('rollupOptions rolldownOptions', INPUT),
};

export const ENVIRONMENT: Rules = {
  ...all('consumer keepProcessEnv', data),
  dev: all('sourcemap preTransformRequests', data),
  resolve: RESOLVE,
  optimizeDeps: OPTIMIZE_DEPS,
  build: BUILD,
  define,
  input,
};

const FILTERS = all('include exclude jsxRefreshInclude jsxRefreshExclude', patterns);

export const CONFIG: Rules = {
  ...ENVIRONMENT,
  ...all('base json appType logLevel clearScreen legacy', data),
  assetsInclude: patterns,
  environments: { '*': ENVIRONMENT },
  ssr: { ...all('external noExternal', patterns), target: data, resolve: RESOLVE, optimizeDeps: OPTIMIZE_DEPS },
  oxc: orFlag({ ...TRANSFORM, ...FILTERS, jsxInject: steering }),
  esbuild: orFlag({
    ...all('jsx jsxFactory jsxFragment jsxDev target keepNames drop pure legalComments supported charset', data),
    ...all('jsxImportSource jsxInject', steering),
    ...FILTERS,
    define,
  }),
  css: {
    devSourcemap: data,
    modules: orFlag(all('localsConvention scopeBehaviour generateScopedName', orFunction(data))),
  },
  experimental: { ...all('hmrPartialAccept importGlobRestoreExtension', data), renderBuiltUrl: orFunction(data) },
  worker: { format: data },
  logger: all('info warn warnOnce error', orFunction(data)),
  // Not what opens a server to other hosts, forwards requests, or starts a browser.
  server: { ...all('port strictPort origin preTransformRequests', data), watch: { ignored: patterns } },
  preview: all('port strictPort', data),
  // Not what names a file for Vitest to run.
  test: { ...all('globals', data), server: { deps: all('inline external', patterns) } },
};
