// Node's resolution, over token paths. Every file that it looks at goes through the grants first.
import { isBuiltin } from 'node:module';
import { join, posix } from 'node:path';
import { exports as resolveExports, imports as resolveImports } from 'resolve.exports';
import { errorCode } from '../errors.js';
import type { ModuleFormat } from '../wire/messages.js';
import type { CodePlace, Grants } from './grants.js';
import { isRecord, readJsonObject, type Manifest } from './manifest.js';
import { packageNameOf } from './package-name.js';
import { packageAdmits } from './packages.js';
import { denied, Refusal } from './refusal.js';
import { isTokenPath } from './tokens.js';

export type Mode = 'import' | 'require' | 'main';

export interface Request {
  /** A token path, or '' for the guest's top level. */
  referrer: string;
  mode: Mode;
  /** The guest's word on where to search. It grants nothing. */
  autoPath: string[];
}

export type Resolution = { format: 'static'; path: string } | { format: ModuleFormat; path: string; place: CodePlace };

interface Scope {
  dir: string;
  manifest: Manifest;
}

const EXTENSIONS = ['.js', '.json', '.node', '.ts'];
const TYPESCRIPT_EXTENSIONS = ['.ts', '.js', '.mts', '.mjs', '.json'];
const isTypeScript = (path: string): boolean => /\.[cm]?ts$/.test(path);

export class Resolver {
  readonly #grants: Grants;
  readonly #isHostStatic: (name: string) => boolean;
  readonly #manifests = new Map<string, Manifest>();
  readonly #scopes = new Map<string, Scope | undefined>();

  constructor(grants: Grants, isHostStatic: (name: string) => boolean) {
    this.#grants = grants;
    this.#isHostStatic = isHostStatic;
  }

  forget(): void {
    this.#manifests.clear();
    this.#scopes.clear();
  }

  staticName(specifier: string): string | undefined {
    if (this.#isHostStatic(specifier)) return specifier;
    return isBuiltin(specifier) ? `node:${specifier.replace(/^node:/, '')}` : undefined;
  }

  resolve(specifier: string, request: Request): Resolution {
    const name = this.staticName(specifier);
    if (name) return { format: 'static', path: name };
    if (specifier.startsWith('#')) return this.#resolveImports(specifier, request);
    const path = this.#asPath(specifier, request);
    const place = path === undefined ? this.#findBare(specifier, request) : this.#findPath(path, request);
    if (!place) throw notFound(request, `Cannot find module '${specifier}'`);
    return { format: this.#formatOf(place, request.mode), path: `/${place.path}`, place };
  }

  #asPath(specifier: string, { referrer, mode, autoPath }: Request): string | undefined {
    const isUrl = specifier.startsWith('file://');
    if (!isUrl && !/^(\.\.?(\/|$)|\/)/.test(specifier) && !isTokenPath(specifier)) return undefined;
    const path =
      isUrl || (mode === 'import' && referrer) ? fromUrlPath(specifier.replace(/^file:\/\//, '')) : specifier;
    const base = referrer ? posix.dirname(referrer) : (autoPath[0] ?? '');
    return posix.join('/', path.startsWith('.') ? base : '', path);
  }

  #findPath(path: string, request: Request): CodePlace | undefined {
    const parsed = this.#grants.tokens.parse(path);
    if (parsed?.segments.length === 0 && !request.referrer) return this.findEntry(`/${parsed.token}`, '.', request);
    // An ES module must spell its imports out, but TypeScript and the host need not.
    const guesses = request.mode !== 'import' || !request.referrer || isTypeScript(request.referrer);
    const place = this.#file(path, request, guesses) ?? (guesses ? this.#directory(path, request) : undefined);
    if (!place) this.#explainRefusal(path);
    return place;
  }

  /** The search took a refusal for absence. If that is what stopped it, the guest and the log should hear so. */
  #explainRefusal(path: string): void {
    try {
      this.#grants.locateModule(posix.extname(path) ? path : `${path}.js`);
    } catch (error) {
      if (!(error instanceof Refusal) || error.code !== 'EACCES') return;
      if (path.endsWith('.node')) throw addonRefusal(path);
      throw denied(error.detail!, 'not in a folder of the accessPath option, nor in one of the packages option');
    }
  }

  #probe(path: string): CodePlace | undefined {
    try {
      const place = this.#grants.locateModule(path);
      return place.stats?.isFile() ? place : undefined;
    } catch (error) {
      if (error instanceof Refusal || errorCode(error)) return undefined;
      throw error;
    }
  }

  #file(path: string, { referrer }: Request, guesses: boolean): CodePlace | undefined {
    if (path.endsWith('/')) return undefined;
    const candidates = [path];
    if (isTypeScript(referrer)) candidates.push(path.replace(/\.([cm]?)js$/, '.$1ts'));
    if (guesses)
      candidates.push(...(isTypeScript(referrer) ? TYPESCRIPT_EXTENSIONS : EXTENSIONS).map((end) => path + end));
    for (const candidate of candidates) {
      const place = this.#probe(candidate);
      if (place) return place;
    }
    return undefined;
  }

  #directory(dir: string, request: Request): CodePlace | undefined {
    const main = this.manifestAt(dir)?.main;
    const index = (folder: string): CodePlace | undefined => this.#file(posix.join(folder, 'index'), request, true);
    const target = typeof main === 'string' && main !== '' ? within(dir, main, true) : undefined;
    return (target ? (this.#file(target, request, true) ?? index(target)) : undefined) ?? index(dir);
  }

  #findBare(specifier: string, request: Request): CodePlace | undefined {
    const name = packageNameOf(specifier);
    const subpath = `.${specifier.slice(name.length)}`;
    if (/^[a-z]+:/i.test(name))
      throw notFound(request, `Cannot load '${name}': only files, packages and node: modules load`);
    const scope = request.referrer ? this.#scopeOf(posix.dirname(request.referrer)) : undefined;
    if (scope?.manifest.name === name && scope.manifest.exports != null)
      return this.findEntry(scope.dir, subpath, request);

    const { packages, tokens } = this.#grants;
    const granted = packages.named(name, packages.at(tokens.parse(request.referrer)?.dir ?? ''));
    if (granted) return this.findEntry(`/${tokens.for(granted.root.dir)}`, subpath, request);
    for (const folder of this.#grants.listedAmong(request.autoPath)) {
      const dir = `/${tokens.for(folder)}`;
      const home = [dir, `${dir}/${name}`].find((each) => this.manifestAt(each)?.name === name);
      const path = within(dir, specifier, false);
      const place = home
        ? this.findEntry(home, subpath, request)
        : path && (this.#file(path, request, true) ?? this.#directory(path, request));
      if (place) return place;
    }
    throw notFound(
      request,
      `Cannot find module '${specifier}': it is not granted; add '${name}' to the packages option`,
    );
  }

  /** The file that a package gives for `.` or `./sub`. */
  findEntry(dir: string, subpath: string, request: Request): CodePlace | undefined {
    const manifest = this.manifestAt(dir) ?? {};
    const program = request.mode === 'main' && subpath === '.' ? programOf(manifest) : undefined;
    const strict = { ...request, referrer: `${dir}/package.json` };
    if (program) return this.#file(within(dir, program, false) ?? '', strict, true);
    if (manifest.exports == null) {
      if (subpath === '.') return this.#directory(dir, strict);
      const path = within(dir, subpath, false);
      return path ? this.#findPath(path, request) : undefined;
    }
    const targets = mapped(resolveExports, manifest, subpath, request.mode);
    if (!targets) {
      throw new Refusal(
        'ERR_PACKAGE_PATH_NOT_EXPORTED',
        `Package subpath '${subpath}' is not defined by "exports" in ${dir}/package.json`,
      );
    }
    return this.#file(validTarget(dir, targets), strict, false);
  }

  #resolveImports(specifier: string, request: Request): Resolution {
    const scope = this.#scopeOf(posix.dirname(request.referrer));
    const targets = scope && mapped(resolveImports, scope.manifest, specifier, request.mode);
    if (!scope || !targets || targets[0].startsWith('#')) {
      throw new Refusal('ERR_PACKAGE_IMPORT_NOT_DEFINED', `Package import specifier "${specifier}" is not defined`);
    }
    const isBare = !/^(\.|\/|file:|\$p[(_])/.test(targets[0]);
    return this.resolve(isBare ? targets[0] : validTarget(scope.dir, targets), request);
  }

  manifestAt(dir: string): Manifest | undefined {
    const parsed = this.#grants.tokens.parse(dir);
    if (!parsed) return undefined;
    const owner = this.#grants.packages.at(parsed.dir);
    if (owner && parsed.segments.length === 0) return owner.manifest;
    if (owner && !packageAdmits(owner, parsed.segments)) return undefined;
    const real = join(parsed.dir, ...parsed.segments);
    const root = owner?.root ?? this.#grants.listed(real);
    if (!root) return undefined;
    // Only what exists is remembered, so a guest cannot fill the cache.
    const manifest =
      this.#manifests.get(real) ?? readJsonObject(root, [...(owner ? parsed.segments : []), 'package.json']);
    if (manifest && this.#manifests.size < 10_000) this.#manifests.set(real, manifest);
    return manifest;
  }

  /** The nearest package.json at or above a folder, within its token. */
  #scopeOf(dir: string): Scope | undefined {
    if (!isTokenPath(dir)) return undefined;
    if (this.#scopes.has(dir)) return this.#scopes.get(dir);
    const manifest = this.manifestAt(dir);
    const scope = manifest ? { dir: posix.join('/', dir), manifest } : this.#scopeOf(posix.dirname(dir));
    if (this.#scopes.size < 2000) this.#scopes.set(dir, scope);
    return scope;
  }

  #formatOf({ path }: CodePlace, mode: Mode): ModuleFormat {
    const extension = posix.extname(path);
    if (extension === '.node') throw addonRefusal(path);
    if (extension === '.json') return 'json';
    if (extension === '.mjs' || extension === '.mts') return 'module';
    if (extension === '.cjs') return 'commonjs';
    if (extension === '.cts') return 'detect';
    if (!['.js', '.ts', ''].includes(extension)) {
      if (mode === 'require') return 'commonjs';
      throw new Refusal('ERR_UNKNOWN_FILE_EXTENSION', `Unknown file extension "${extension}" for /${path}`);
    }
    const type = this.#scopeOf(posix.dirname(`/${path}`))?.manifest.type;
    // TypeScript is written with `import` whatever it is compiled to.
    return type === 'module' || (type === 'commonjs' && extension !== '.ts') ? type : 'detect';
  }
}

function notFound({ mode, referrer }: Request, message: string): Refusal {
  const full = referrer ? `${message} (from ${referrer})` : message;
  return new Refusal(mode === 'require' ? 'MODULE_NOT_FOUND' : 'ERR_MODULE_NOT_FOUND', full, full);
}

function addonRefusal(path: string): Refusal {
  const message = `Cannot load native addon ${path}: native code cannot run in a safe interpreter; use a JavaScript or WebAssembly build`;
  return new Refusal('ERR_DLOPEN_DISABLED', message, message);
}

function fromUrlPath(path: string): string {
  try {
    return decodeURIComponent(path.replace(/[?#].*/s, ''));
  } catch {
    return path;
  }
}

/** `path` under `dir`, or with `mayRise` anywhere under the same token. */
function within(dir: string, path: string, mayRise: boolean): string | undefined {
  const joined = posix.join(dir, path);
  const top = mayRise ? /^\/[^/]*/.exec(dir)![0] : dir.replace(/\/$/, '');
  return joined === top || joined.startsWith(`${top}/`) ? joined : undefined;
}

function mapped(
  map: typeof resolveExports | typeof resolveImports,
  manifest: Manifest,
  entry: string,
  mode: Mode,
): string[] | undefined {
  // The library takes a name that equals the entry for the package itself, so it is given none that can.
  const fields = { name: '\0', exports: manifest.exports, imports: manifest.imports };
  try {
    const targets: unknown = map(fields, entry, { require: mode === 'require', conditions: ['module-sync'] });
    return Array.isArray(targets) && targets.every((target) => typeof target === 'string') ? targets : undefined;
  } catch {
    return undefined;
  }
}

function validTarget(dir: string, targets: string[]): string {
  const target = targets.find((path) => path.startsWith('./') && !/(^|\/)(\.\.|node_modules)(\/|$)/.test(path));
  if (target) return posix.join(dir, target);
  throw new Refusal('ERR_INVALID_PACKAGE_TARGET', `Invalid target "${targets[0]}" in ${dir}/package.json`);
}

function programOf({ bin, name }: Manifest): string | undefined {
  const named = isRecord(bin) && typeof name === 'string' ? bin[name.replace(/^@.*\//, '')] : undefined;
  const program = isRecord(bin) ? (named ?? Object.values(bin)[0]) : bin;
  return typeof program === 'string' ? program : undefined;
}
