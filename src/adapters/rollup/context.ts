// The plugin context, with every id and file name checked on its way to the bundler.
import type { EmittedFile, ModuleInfo, TransformPluginContext } from 'rollup';
import { isRecord } from '../../common/is-record.js';
import { put, type ContextShape, type Loose } from '../../common/plugin-protocol.js';
import { compiler, type NativeBundler } from '../compiler.js';
import { logToHost } from '../logs.js';
import type { Adapter } from './adapter.js';

export type Context = TransformPluginContext;
type Method = (context: Context, adapter: Adapter, ...args: never[]) => unknown;

const INFO_FIELDS = `ast code isEntry isExternal isIncluded hasDefaultExport exports exportedBindings moduleSideEffects
  syntheticNamedExports attributes importedIds importers dynamicImporters dynamicallyImportedIds importedIdResolutions
  dynamicallyImportedIdResolutions implicitlyLoadedBefore implicitlyLoadedAfterOneOf safeVariableNames
  inputFormat`.split(/\s+/);
/** Its syntax tree takes some fifty times as much of the host's memory. */
const MAX_PARSED_LENGTH = 16 * 2 ** 20;

export const bundlerOf = (context: { meta?: object }): NativeBundler =>
  'rolldownVersion' in (context.meta ?? {}) ? 'Rolldown' : 'Rollup';

/** The guest asks for the other fields as it needs them. */
export function infoToGuest(info: ModuleInfo | null, { values }: Adapter): unknown {
  if (!info) return null;
  // Vite's server has a proxy that lists no field, and throws at those that it lacks.
  const fields = INFO_FIELDS.filter((name) => name in info).join(' ') || 'code';
  return { id: values.toGuest(info.id), meta: values.toGuest({ ...info.meta }), fields };
}

export function mapToGuest(map: unknown, { values }: Adapter): unknown {
  return map && values.toGuest(JSON.parse(String(map).startsWith('{') ? String(map) : JSON.stringify(map)) as unknown);
}

const logging =
  (level: 'warn' | 'info' | 'debug'): Method =>
  (context, { sandbox }, log: unknown, position: unknown) =>
    context[level](logToHost(log, sandbox), positionOf(position));

export function positionOf(position: unknown): number | { line: number; column: number } | undefined {
  if (isRecord(position)) return { line: Number(position.line), column: Number(position.column) };
  return typeof position === 'number' ? position : undefined;
}

/** Converts what the plugin wants resolved, and notes that the wish was not the user's. */
export function request(adapter: Adapter, source: unknown, importer: unknown): [string, string | undefined] {
  const { gate } = adapter;
  const ids = [gate.idToHost(source, 'the id'), importer ? gate.admitId(importer, 'the importer') : undefined] as const;
  gate.authorship.noteRequest(...ids);
  return [...ids];
}

/** A closed file gets the same answer as a missing one. The user is told. */
export async function isResolvable(id: string, { gate, imports }: Adapter): Promise<boolean> {
  const closed = await imports.closedFile(id);
  if (closed) gate.explain(closed);
  return !closed;
}

async function resolve(context: Context, adapter: Adapter, source: string, importer: unknown, options: object) {
  const resolved = await context.resolve(...request(adapter, source, importer), adapter.values.toHost(options));
  if (!resolved || (!resolved.external && !(await isResolvable(resolved.id, adapter)))) return null;
  return adapter.values.toGuest({ ...resolved });
}

function emitFile(context: Context, adapter: Adapter, given: Loose): string {
  const { gate, values } = adapter;
  for (const key of ['fileName', 'name', 'sourcemapFileName'])
    if (given[key] != null) gate.admitFileName(given[key], `the emitted ${key}`);
  for (const key of ['id', 'originalFileName', 'facadeModuleId'])
    if (given[key] != null) gate.admitId(given[key], `the emitted ${key}`);
  if (given.type === 'chunk') request(adapter, given.id, given.importer);
  gate.hasNamedOutput = true;
  return context.emitFile(values.toHost(given) as unknown as EmittedFile);
}

/** Tokens in the code stay, so that the tree's positions match the guest's text. */
function parse(context: Context, adapter: Adapter, code: unknown, options: unknown): unknown {
  if (typeof code !== 'string' || code.length > MAX_PARSED_LENGTH)
    throw new TypeError(`this.parse takes a string of at most ${MAX_PARSED_LENGTH} characters`);
  if (!adapter.isUsersCode(code)) compiler.check(bundlerOf(context), code, true);
  const flags = Object.entries(Object(options) as Loose).filter(([, value]) => Object(value) !== value);
  return context.parse(code, Object.fromEntries(flags));
}

const infoOf = (context: Context, { values }: Adapter, id: unknown): Loose =>
  (context.getModuleInfo(values.toHost(String(id))) ?? { meta: {} }) as unknown as Loose;

/** Those that the bundler's context has. */
const METHODS: Record<string, Method> = {
  warn: logging('warn'),
  info: logging('info'),
  debug: logging('debug'),
  parse,
  resolve,
  emitFile,
  async load(context, adapter, options: { id: string }) {
    const id = adapter.gate.admitId(options.id, 'the id');
    adapter.gate.authorship.noteAnswer();
    return infoToGuest(await context.load({ ...adapter.values.toHost(options), id }), adapter);
  },
  setAssetSource: (context, { values }, reference: string, source: string) =>
    context.setAssetSource(reference, values.toHost(source)),
  getFileName: (context, _adapter, reference: string) => context.getFileName(reference),
  addWatchFile: (context, { gate }, id: string) => context.addWatchFile(gate.admitPlace(id, 'the watched file')),
  getWatchFiles: (context, { values }) => values.toGuest(context.getWatchFiles()),
  getModuleIds: (context, { values }) => values.toGuest([...context.getModuleIds()]),
  getModuleInfo: (context, adapter, id: string) =>
    infoToGuest(context.getModuleInfo(adapter.values.toHost(String(id))), adapter),
  getCombinedSourcemap: (context, adapter) => mapToGuest(context.getCombinedSourcemap(), adapter),
  // With another plugin's `cacheKey` it gets that one's cache, so its keys are kept apart.
  cache: (context, { sandbox }, name: string, key: string, value: unknown) =>
    ['get', 'set', 'has', 'delete'].includes(name)
      ? context.cache[name as 'set'](`${sandbox.name}\0${String(key)}`, value)
      : undefined,
};

/** Those behind a module's info. */
const INFO_METHODS: Record<string, Method> = {
  getInfoField(context, adapter, id: string, name: string) {
    const info = infoOf(context, adapter, id);
    if (name !== 'ast') return INFO_FIELDS.includes(name) ? adapter.values.toGuest(info[name]) : undefined;
    // The bundler's own tree would have real paths in it, and their positions.
    return typeof info.code === 'string' && info.ast ? context.parse(adapter.values.toGuest(info.code)) : null;
  },
  setInfoField(context, adapter, id: string, name: string, value: unknown) {
    if (name !== 'moduleSideEffects') throw new TypeError(`a module's ${String(name)} cannot be set`);
    infoOf(context, adapter, id)[name] = value === 'no-treeshake' || value === null ? value : !!value;
  },
  setMeta: (context, adapter, id: string, key: string, value: unknown) =>
    put(infoOf(context, adapter, id).meta as object, String(key), adapter.values.toHost(value)),
};

export function callMethod(context: Context, adapter: Adapter, name: string, args: never[]): unknown {
  const table = Object.hasOwn(METHODS, name) ? METHODS : INFO_METHODS;
  if (!Object.hasOwn(table, name)) throw new TypeError('a sandboxed plugin has no such method');
  return table[name](context, adapter, ...args);
}

export function shapeOf(context: Context & { environment?: object }, adapter: Adapter): ContextShape {
  return {
    meta: adapter.values.toGuest({ ...context.meta }),
    // The guest has the last two by itself.
    methods: [...Object.keys(METHODS), 'error', 'fs'].filter((name) => name in context),
    environment: context.environment && adapter.vite.environment(context.environment),
  };
}
