// The plugin context, with every id and file name checked on its way to the bundler.
import type { EmittedFile, ModuleInfo, ResolvedId, TransformPluginContext } from 'rollup';
import { isRecord } from '../../common/is-record.js';
import { printable } from '../../common/terminal.js';
import { OutOfBounds, type Project } from '../project.js';
import { pick, snapshot } from '../settings.js';
import type { Host } from './shim.js';

type Context = TransformPluginContext;
type Method = (context: Context, project: Project, ...args: never[]) => unknown;

const ID_LISTS = ['importedIds', 'importers', 'dynamicImporters', 'dynamicallyImportedIds'] as const;
const INFO =
  'code isEntry isExternal isIncluded hasDefaultExport exports exportedBindings moduleSideEffects syntheticNamedExports attributes';

/** Without the syntax tree, which the guest asks for if it wants it. */
export function infoToGuest(info: ModuleInfo | null, project: Project): unknown {
  if (!info) return info;
  const lists = ID_LISTS.map((key) => [key, info[key]?.map((id) => project.pathToGuest(id))]);
  const fields = Object.fromEntries(INFO.split(' ').map((key) => [key, info[key as keyof ModuleInfo]]));
  const resolutions = info.importedIdResolutions?.map((resolved) => snapshot(resolved, project));
  return {
    ...Object.fromEntries(lists),
    ...project.toGuest(fields),
    id: project.idToGuest(info.id),
    meta: snapshot(info.meta, project),
    importedIdResolutions: resolutions,
  };
}

/** A log's `id` and `loc` can make the bundler show lines of that file. */
export function logToHost(log: unknown, project: Project): { message: string } {
  const fields = isRecord(log) ? log : {};
  const text = Object.entries(pick(fields, 'message code pluginCode frame url')).map(([key, value]) => [
    key,
    printable(project.toHost(String(value))),
  ]);
  const id =
    typeof fields.id === 'string' && project.isHarmless(project.toHost(fields.id))
      ? { id: printable(project.toHost(fields.id)) }
      : {};
  const { line, column } = isRecord(fields.loc) ? fields.loc : ({} as Record<string, unknown>);
  const loc = typeof line === 'number' && typeof column === 'number' ? { loc: { line, column, file: id.id } } : {};
  return { message: '', ...Object.fromEntries(text), ...id, ...loc };
}

const logging =
  (level: 'warn' | 'info' | 'debug'): Method =>
  (context, project, log: unknown, position?: number) =>
    context[level](logToHost(log, project), position);

async function resolve(
  context: Context,
  project: Project,
  source: string,
  importer: string | undefined,
  options: object | undefined,
): Promise<unknown> {
  const isPath = /^(\/|\0|file:)/.test(source);
  const from = importer == null ? undefined : project.admitId(importer, 'the importer');
  const resolved: ResolvedId | null = await context.resolve(
    isPath ? project.admitId(source, 'the id') : project.toHost(source),
    from,
    project.toHost(options),
  );
  // A forbidden file gets the same answer as a missing one, so the plugin cannot tell that it exists.
  if (!resolved || (!resolved.external && !project.isHarmless(resolved.id))) return null;
  return snapshot({ ...resolved }, project);
}

function emitFile(context: Context, project: Project, file: Record<string, unknown>): string {
  for (const key of ['fileName', 'name', 'sourcemapFileName'])
    if (file[key] != null) project.admitFileName(file[key], `the emitted ${key}`);
  for (const key of ['id', 'importer', 'originalFileName'])
    if (file[key] != null) project.admitId(file[key], `the emitted ${key}`);
  if (file.type === 'chunk' && file.importer != null && /(^|[\\/])\.\.?[\\/]/.test(file.id as string)) {
    throw new OutOfBounds('an emitted chunk with an importer needs an absolute id');
  }
  return context.emitFile(project.toHost(file) as unknown as EmittedFile);
}

const METHODS: Record<string, Method> = {
  warn: logging('warn'),
  info: logging('info'),
  debug: logging('debug'),
  // Tokens in the code are not converted to real paths, so that the tree's positions match the guest's text.
  parse: (context, _project, code: string, options?: object) => context.parse(code, options),
  resolve,
  load: async (context, project, options: { id: string }) =>
    infoToGuest(await context.load({ ...project.toHost(options), id: project.admitId(options.id, 'the id') }), project),
  emitFile,
  setAssetSource: (context, project, reference: string, source: string) =>
    context.setAssetSource(reference, project.toHost(source)),
  getFileName: (context, _project, reference: string) => context.getFileName(reference),
  addWatchFile: (context, project, id: string) => context.addWatchFile(project.admitId(id, 'the watched file')),
  getWatchFiles: (context, project) => context.getWatchFiles().map((id) => project.pathToGuest(id)),
  getModuleIds: (context, project) => [...context.getModuleIds()].map((id) => project.idToGuest(id)),
  getModuleInfo: (context, project, id: string) => infoToGuest(context.getModuleInfo(project.toHost(id)), project),
  getCombinedSourcemap: (context, project) => project.toGuest({ ...context.getCombinedSourcemap() }),
  cache: (context, _project, name: string, key: string, value: unknown) =>
    ['get', 'set', 'has', 'delete'].includes(name) ? context.cache[name as 'set'](String(key), value) : undefined,
};

export function methodsOf(context: object): string[] {
  return Object.keys(METHODS).filter((name) => name in context);
}

export function hostFor(context: Context, project: Project): Host {
  const hide = (error: unknown): never => {
    throw project.toGuest(error);
  };
  return (method, args) => {
    try {
      if (!Object.hasOwn(METHODS, method)) throw new TypeError(`this.${method} is not available to a sandboxed plugin`);
      const result = METHODS[method](context, project, ...(args as never[]));
      return result instanceof Promise ? result.catch(hide) : result;
    } catch (error) {
      return hide(error);
    }
  };
}
