import { isPlain, markOf, NATIVES, type Loose } from '../../src/common/plugin-protocol.js';
import { nativesOf } from './natives.js';
import type { Values } from './values.js';

export interface PluginRequest {
  specifier: string;
  exportName: string | undefined;
  options: unknown;
}

/** Gives what the plugin's factory returns. */
export async function loadPlugin({ specifier, exportName, options }: PluginRequest, values: Values): Promise<unknown> {
  Object.defineProperty(globalThis, Symbol.for(NATIVES), { value: nativesOf(values) });
  const module = (await import(specifier)) as Loose;
  const main = module.default as Loose | undefined;
  const inner = typeof main === 'object' && main !== null && !('name' in main) ? main : undefined;
  const functions = new Set(Object.values({ ...inner, ...module }).filter((value) => typeof value === 'function'));
  const factory = exportName
    ? (module[exportName] ?? main?.[exportName])
    : ((inner ? inner.default : main) ?? (functions.size === 1 ? [...functions][0] : undefined));
  if (!factory)
    throw new Error(`cannot tell which export of ${specifier} is the plugin; name it, as in "${specifier}#name"`);
  if (typeof factory !== 'function') return factory;

  const modules = new Map<string, Loose>();
  for (const file of exportedFiles(options, new Set())) modules.set(file, (await import(file)) as Loose);
  values.revivers.export = (file: string, name: string | undefined) => {
    const exported = modules.get(file)!;
    // What a CommonJS module exports is its default export.
    const found = exported[name ?? 'default'];
    return typeof found === 'function' ? found : (exported.default as Loose)[name!];
  };
  return factory(values.revive(options));
}

function* exportedFiles(value: unknown, seen: Set<unknown>): Generator<string> {
  const parts = markOf(value);
  if (parts?.[0] === 'export') yield parts[1];
  if (parts || seen.has(value) || !(Array.isArray(value) || isPlain(value))) return;
  seen.add(value);
  for (const each of Object.values(value)) yield* exportedFiles(each, seen);
}
