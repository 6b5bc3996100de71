// The settings of Rollup and Rolldown that a plugin may change.
import type { Rules } from '../settings/changes.js';
import {
  all,
  data,
  define,
  each,
  entry,
  extensions,
  fileName,
  mainFiles,
  naming,
  oneOrMore,
  orFunction,
  output,
  patterns,
  plugins,
  steering,
} from '../settings/rules.js';

const chunkGroup: Rules = {
  name: orFunction(fileName),
  test: orFunction(data),
  ...all('priority minSize maxSize minShareCount minModuleSize maxModuleSize entriesAware', data),
};
const chunking = { ...chunkGroup, groups: oneOrMore(chunkGroup), includeDependenciesRecursively: data };

export const OUTPUT: Rules = {
  ...all(
    `format name exports sourcemap compact strict generatedCode inlineDynamicImports esModule extend freeze indent amd
    dynamicImportInCjs externalImportAttributes externalLiveBindings hashCharacters hoistTransitiveImports noConflict
    importAttributesKey minifyInternalExports reexportProtoFromExternal validate
    sourcemapBaseUrl sourcemapDebugIds sourcemapExcludeSources systemNullSetters experimentalMinChunkSize
    onlyExplicitManualChunks minify keepNames comments legalComments polyfillRequire topLevelVar strictExecutionOrder`,
    data,
  ),
  ...all(
    'banner footer intro outro postBanner postFooter globals paths interop sourcemapIgnoreList sourcemapPathTransform',
    orFunction(data),
  ),
  ...all('entryFileNames chunkFileNames assetFileNames sourcemapFileNames virtualDirname', orFunction(fileName)),
  ...all('sanitizeFileName', orFunction(data, fileName)),
  ...all('dir file', output),
  ...all('preserveModules preserveModulesRoot', naming(data)),
  manualChunks: orFunction(each(oneOrMore(entry), fileName), fileName),
  advancedChunks: chunking,
  codeSplitting: (value, place) => (typeof value === 'object' ? oneOrMore(chunking) : data)(value, place),
  plugins,
};

/** A JSX option may name a module for every file to import. */
export const jsx: Rules[string] = (value, place) => {
  const { importSource, jsxImportSource } = Object(value) as Record<string, unknown>;
  return (importSource || jsxImportSource ? steering : data)(value, place);
};

export const TRANSFORM: Rules = {
  ...all('target assumptions decorator typescript dropLabels', data),
  ...all('inject helpers', steering),
  define,
  jsx,
};

export const input = naming(each(entry, fileName));

export const INPUT: Rules = {
  ...all(
    `context preserveEntrySignatures shimMissingExports strictDeprecations makeAbsoluteExternalsRelative logLevel
    maxParallelFileOps perf experimentalLogSideEffects platform moduleTypes checks optimization`,
    data,
  ),
  ...all('onwarn onLog moduleContext', orFunction(data)),
  external: orFunction(patterns, data),
  treeshake: each(orFunction(data)),
  resolve: { ...all('conditionNames mainFields', data), mainFiles, extensions, extensionAlias: each(extensions) },
  transform: TRANSFORM,
  output: oneOrMore(OUTPUT),
  jsx,
  input,
  plugins,
};
