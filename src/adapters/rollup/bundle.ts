// The output bundle: a copy for the plugin, and the plugin's changes applied to the real one.
import { isRecord } from '../../common/is-record.js';
import { put, type Change, type Loose } from '../../common/plugin-protocol.js';
import { OutOfBounds } from '../gate/gate.js';
import type { Adapter } from './adapter.js';
import { mapToGuest } from './context.js';

const FIELDS =
  `type fileName name names originalFileName originalFileNames source needsCodeReference code exports imports
  dynamicImports importedBindings referencedFiles isEntry isDynamicEntry isImplicitEntry implicitlyLoadedBefore
  preliminaryFileName sourcemapFileName facadeModuleId moduleIds`.split(/\s+/);
const MODULE_FIELDS = ['renderedLength', 'originalLength', 'renderedExports', 'removedExports'];
const NAMES = /^(fileName|sourcemapFileName|preliminaryFileName)$/;

/** By name, as Rolldown keeps its fields on a prototype. */
export const pick = (object: object, keys: string[]): Loose =>
  Object.fromEntries(keys.filter((key) => key in object).map((key) => [key, (object as Loose)[key]]));

export function chunkToGuest(given: unknown, adapter: Adapter): Loose {
  const { values } = adapter;
  const chunk = given as Loose & { modules?: Record<string, Loose>; viteMetadata?: object };
  const metadata = chunk.viteMetadata && { viteMetadata: pick(chunk.viteMetadata, ['importedAssets', 'importedCss']) };
  const copy = values.toGuest({ ...pick(chunk, FIELDS), ...metadata });
  const { modules } = chunk;
  if (!modules) return copy;
  const sizes = Object.entries(modules).map(([id, module]) => [values.toGuest(id), pick(module, MODULE_FIELDS)]);
  return {
    ...copy,
    modules: Object.fromEntries(sizes),
    codeOfModule: values.lend((id: string) => values.toGuest(modules[values.toHost(String(id))]?.code)),
    ...('map' in chunk && { map: mapToGuest(chunk.map, adapter) }),
  };
}

export function bundleToGuest(bundle: unknown, adapter: Adapter): Loose {
  return Object.fromEntries(Object.entries(bundle as Loose).map(([name, file]) => [name, chunkToGuest(file, adapter)]));
}

function mapToHost(map: unknown, old: unknown, { values }: Adapter): unknown {
  const converted = values.toHost(map);
  // The bundler calls its methods.
  const isInstance = isRecord(converted) && isRecord(old);
  return isInstance ? Object.setPrototypeOf(converted, Object.getPrototypeOf(old) as object) : converted;
}

function setField(file: Loose, key: string, value: unknown, adapter: Adapter): void {
  if (NAMES.test(key) && value != null) adapter.gate.admitFileName(value, 'the file name');
  if (key === 'modules') throw new OutOfBounds("a sandboxed plugin may not change a chunk's modules");
  if (key === 'map') file.map = mapToHost(value, file.map, adapter);
  else if (key !== 'viteMetadata' || !file.viteMetadata) put(file, key, adapter.values.toHost(value));
  else {
    // Vite holds these sets elsewhere too.
    for (const [name, old] of Object.entries(pick(file.viteMetadata, ['importedAssets', 'importedCss']))) {
      (old as Set<string>).clear();
      for (const each of (value as Record<string, Set<string>>)[name]) (old as Set<string>).add(String(each));
    }
  }
}

export function applyChunkChanges(chunk: Loose, changes: Change[] | undefined, adapter: Adapter): void {
  for (const [[key], value] of changes ?? []) setField(chunk, String(key), value, adapter);
}

export function applyBundleChanges(
  bundle: Record<string, Loose>,
  changes: Change[] | undefined,
  adapter: Adapter,
): void {
  // A renamed file is set under its new name and deleted under its old one.
  const before = new Map(Object.entries(bundle));
  for (const [[name, key], ...given] of changes ?? []) {
    if (key !== undefined) setField(before.get(name)!, String(key), given[0], adapter);
    else if (given.length === 0) delete bundle[name];
    else {
      const { modules, map, ...fields } = given[0] as Loose;
      adapter.gate.admitFileName(name, 'the file name');
      const file: Loose = { modules: adapter.values.toHost(modules) };
      for (const [field, value] of Object.entries(fields)) setField(file, field, value, adapter);
      if (fields.type === 'chunk') file.map = adapter.values.toHost(map);
      else delete file.modules;
      put(bundle, name, file);
    }
  }
}
