// The output bundle: a copy for the plugin, and the plugin's changes applied to the real one.
import { isDeepStrictEqual } from 'node:util';
import type { PluginContext } from 'rollup';
import { isRecord } from '../../common/is-record.js';
import type { Project } from '../project.js';

type Loose = Record<string, unknown>;

const FIELDS =
  `type fileName name names originalFileName originalFileNames source needsCodeReference code exports imports dynamicImports
  importedBindings referencedFiles isEntry isDynamicEntry isImplicitEntry preliminaryFileName sourcemapFileName viteMetadata`.split(
    /\s+/,
  );

/** Copies a chunk or an asset. Fields are read by name, as Rolldown keeps them on a prototype. */
export function chunkToGuest(given: unknown, project: Project): Loose {
  const chunk = given as Loose & {
    modules?: Record<string, Loose>;
    facadeModuleId?: string | null;
    map?: Loose | null;
  };
  const fields = project.toGuest(
    Object.fromEntries(FIELDS.filter((key) => key in chunk).map((key) => [key, chunk[key]])),
  );
  if (chunk.type === 'asset') return fields;
  const modules = Object.entries(chunk.modules ?? {}).map(
    ([id, { renderedLength, originalLength, renderedExports, removedExports }]) => [
      project.idToGuest(id),
      { renderedLength, originalLength, renderedExports, removedExports },
    ],
  );
  return {
    ...fields,
    facadeModuleId: chunk.facadeModuleId && project.idToGuest(chunk.facadeModuleId),
    modules: Object.fromEntries(modules),
    moduleIds: modules.map(([id]) => id),
    ...('map' in chunk && { map: chunk.map && project.toGuest(JSON.parse(JSON.stringify(chunk.map)) as unknown) }),
  };
}

export function bundleToGuest(bundle: unknown, project: Project): Record<string, Loose> {
  return Object.fromEntries(Object.entries(bundle as Loose).map(([name, file]) => [name, chunkToGuest(file, project)]));
}

/** `before` is what the plugin was given, and `after` what it made of that. */
export function applyBundleChanges(
  context: PluginContext,
  bundle: Record<string, Loose>,
  before: Record<string, Loose>,
  after: unknown,
  project: Project,
): void {
  const files = isRecord(after) ? after : {};
  for (const name of Object.keys(before)) if (!Object.hasOwn(files, name)) delete bundle[name];
  for (const [name, file] of Object.entries(files)) {
    if (!isRecord(file)) continue;
    const old = Object.hasOwn(before, name) ? before[name] : undefined;
    if (old?.fileName !== file.fileName) project.admitFileName(file.fileName, 'the file name');
    const { fileName, source, code } = project.toHost(file) as { fileName: string; source: string; code: string };
    if (!old)
      context.emitFile(
        file.type === 'chunk' ? { type: 'prebuilt-chunk', fileName, code } : { type: 'asset', fileName, source },
      );
    for (const key of old ? ['fileName', 'code', 'source', 'map', 'imports'] : []) {
      if (!isDeepStrictEqual(old![key], file[key])) bundle[name][key] = project.toHost(file[key]);
    }
  }
}
