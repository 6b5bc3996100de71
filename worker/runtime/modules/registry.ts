// What CommonJS and ES modules share: the supervisor's resolutions, and each file's text, compiled once.
import { append, getPrototypeOf, getter, SafeMap, SafeWeakMap } from '../../../src/wire/intrinsics.js';
import type { ModuleFormat, ResolvedAhead, ResolvedModule } from '../../../src/wire/messages.js';
import { isTokenPath, leadingToken } from '../../../src/wire/token-form.js';
import { builtins } from '../builtins.js';
import { codedError } from '../errors.js';
import { ask } from '../requests.js';
import { fullNode, outer } from '../outer.js';
import { rememberSource } from '../source-maps.js';
import { REQUIRE_PROLOGUE } from './global-require.js';

export type Mode = 'import' | 'require' | 'main';

export interface ModuleFile {
  path: string;
  /** The query and fragment that it was imported with. */
  suffix?: string;
  format: ModuleFormat;
  source: string | undefined;
  body?: (...args: unknown[]) => unknown;
  /** V8's module: the file itself, or a facade over its CommonJS exports. */
  module?: number;
  dependencies?: ModuleFile[];
  evaluation?: Promise<unknown>;
}

const files = new SafeMap<string, ModuleFile>();
/** The files that have a suffix, by the name that V8 knows them by. */
const suffixed = new SafeMap<string, ModuleFile>();
const resolutions = new SafeMap<string, ModuleFile>();
/** The only specifiers that mean the same everywhere, whatever the autoPath. */
const staticNames = new SafeMap<string, ModuleFile>();
/** What the supervisor has resolved before it was asked. */
const ahead = new SafeMap<string, ResolvedModule>();
const textsAhead = new SafeMap<string, Uint8Array>();
/**
 * The text of each of the host's own static packages, which the operator mask does not govern. It is kept apart, as a
 * guest that changes Array.prototype can get hold of a ModuleFile.
 */
export const unmasked = new SafeWeakMap<ModuleFile, string>();
const lengthOf = getter<number>(getPrototypeOf(Uint8Array.prototype)!, 'length');
const { parse } = JSON;

export function textOf(bytes: Uint8Array): string {
  return outer.readText(bytes, 0, lengthOf(bytes), false);
}

export function dirname(path: string): string {
  return path.slice(0, Math.max(path.lastIndexOf('/'), 0)) || '/';
}

export function forgetResolutions(): void {
  resolutions.clear();
  staticNames.clear();
  forgetAhead();
}

/** For the end of a turn, after which a file may have been edited. */
export function forgetAhead(): void {
  if (ahead.size === 0) return;
  ahead.clear();
  textsAhead.clear();
}

/** TypeScript files resolve differently, as they may leave extensions out. */
const scopeOf = (from: string, mode: string): string => `${mode} ${/\.[cm]?ts$/.test(from)} ${dirname(from)} `;

function keepAhead(imports: ResolvedAhead): void {
  for (let at = 0; at < imports.length; at += 4) {
    const module = imports[at + 3] as ResolvedModule;
    ahead.set(scopeOf(imports[at] as string, imports[at + 2] as string) + (imports[at + 1] as string), module);
    if (module.source) textsAhead.set(module.path, module.source);
  }
}

function knownAs(key: string): ModuleFile | undefined {
  const sent = resolutions.has(key) ? undefined : ahead.get(key);
  if (sent)
    resolutions.set(key, register({ path: sent.path, suffix: undefined, format: sent.format, source: undefined }));
  return resolutions.get(key);
}

function isInTokenFolder(path: string): boolean {
  const start = leadingToken(path);
  return start !== undefined && path[start.restAt - 1] === '/';
}

function isStaticName(specifier: string, { format, path }: ModuleFile): boolean {
  return format === 'static' && (path === specifier || path === `node:${specifier}`);
}

/** Resolves in batches the specifiers that are not cached. With no referrer, they are resolved for the top level. */
export function resolveAll(specifiers: string[], referrer: string | undefined, mode: Mode): ModuleFile[] {
  const from = referrer && isInTokenFolder(referrer) ? referrer : '';
  // The top level's files are not cached, as it may change its autoPath.
  const scope = scopeOf(from, mode);
  const found: ModuleFile[] = [];
  while (found.length < specifiers.length) {
    const known =
      staticNames.get(specifiers[found.length]) ?? (from ? knownAs(scope + specifiers[found.length]) : undefined);
    if (known) {
      append(found, known);
      continue;
    }
    if (mode !== 'require' && isDataUrl(specifiers[found.length])) {
      append(found, registerDataUrl(specifiers[found.length]));
      continue;
    }
    let end = found.length + 1;
    while (end < specifiers.length && end < found.length + 64 && !isDataUrl(specifiers[end])) end++;
    const autoPath = (globalThis as { autoPath?: unknown }).autoPath ?? [];
    // The supervisor answers as many as fit in one message.
    const reply = ask<[ResolvedModule[], ResolvedAhead]>(
      'resolve',
      specifiers.slice(found.length, end),
      from,
      mode,
      autoPath,
    );
    const answers = reply[0];
    keepAhead(reply[1]);
    for (let index = 0; index < answers.length; index++) {
      const file = register(answers[index]);
      const specifier = specifiers[found.length];
      if (isStaticName(specifier, file)) staticNames.set(specifier, file);
      else if (from) resolutions.set(scope + specifier, file);
      append(found, file);
    }
  }
  return found;
}

export function resolve(specifier: string, referrer: string | undefined, mode: Mode): ModuleFile {
  return resolveAll([specifier], referrer, mode)[0];
}

export function splitModuleName(name: string): { path: string; suffix?: string } {
  return suffixed.get(name) ?? { path: name, suffix: undefined };
}

function register({ path, suffix, format, source }: ResolvedModule): ModuleFile {
  const known = suffix ? suffixed : files;
  const name = path + (suffix ?? '');
  let file = known.get(name);
  if (!file) known.set(name, (file = { path, suffix, format, source: undefined }));
  if (source) file.source ??= textOf(source);
  return file;
}

export const isDataUrl = (specifier: string): boolean => /^data:/i.test(specifier);

function registerDataUrl(specifier: string): ModuleFile {
  const { path, format, source } = builtins.readDataUrl(specifier);
  // It is code from a string. Its syntax is checked when it is compiled.
  if (format === 'module') outer.checkDynamicCode('');
  if (!files.has(path)) files.set(path, { path, suffix: undefined, format, source });
  const file = files.get(path)!;
  file.source ??= source;
  return file;
}

export function sourceOf(file: ModuleFile): string {
  // It serves once: a module that is taken out of the cache is read afresh.
  const sent = textsAhead.get(file.path);
  textsAhead.delete(file.path);
  return (file.source ??= textOf(sent ?? ask<Uint8Array>('readModule', file.path)));
}

export function toJavaScript(source: string, path: string, name = path): string {
  const { code, map } = /\.[cm]?ts$/.test(path)
    ? (parse(outer.stripTypes(source, path)) as { code: string; map?: string })
    : { code: source, map: undefined };
  rememberSource(name, code, map);
  return code;
}

export function isModuleSyntaxError(error: unknown): boolean {
  const pattern = /import statement|import\.meta|token 'export'|'import' and 'export'|await is only valid/;
  return error instanceof SyntaxError && pattern.test(error.message);
}

/**
 * Also decides the format: as in Node, a file that does not say is CommonJS unless only a module could have its syntax.
 */
export function compile(file: ModuleFile): void {
  const { path, format } = file;
  if (format === 'json' || format === 'static' || (format === 'module' ? file.module !== undefined : file.body)) return;
  const source = sourceOf(file);
  const masked = unmasked.get(file) !== source;
  const code = (file.source = toJavaScript(source, path, format === 'module' ? path + (file.suffix ?? '') : path));
  if (format === 'module') return void (file.module = compileEsModule(code, file, masked));
  try {
    file.body = outer.compileCommonJs(code, path, masked);
    file.format = 'commonjs';
  } catch (error) {
    if (format === 'commonjs' || !(error instanceof SyntaxError) || 'code' in error) throw error;
    try {
      file.module = compileEsModule(code, file, masked);
    } catch (moduleError) {
      throw isModuleSyntaxError(error) ? moduleError : error;
    }
    file.format = 'module';
  }
}

function compileEsModule(code: string, { path, suffix = '' }: ModuleFile, masked: boolean): number {
  if (fullNode)
    throw codedError('ERR_UNSUPPORTED', 'a trusted interpreter loads ES modules with import(), by real path');
  // The global `require` is for the host's own texts, and for .cts files, which TypeScript would make CommonJS.
  const isFile = (isTokenPath(path) || isDataUrl(path) || /\.m[jt]s$/.test(path)) && !path.endsWith('.cts');
  return outer.compileModule(
    code,
    path + suffix,
    masked,
    isFile && code.includes('require') ? REQUIRE_PROLOGUE : undefined,
  );
}
