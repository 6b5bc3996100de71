// Finds the file for one specifier, by Node's two algorithms:
// https://nodejs.org/api/modules.html#all-together and https://nodejs.org/api/esm.html#resolution-algorithm
import { posix } from 'node:path';
import type { CodePlace, Grants } from '../grants.js';
import { packageNameOf } from '../../common/package-name.js';
import { denied, explained, Refusal } from '../refusal.js';
import { isTokenPath } from '../../wire/token-form.js';
import type { GrantedFiles } from './granted-files.js';
import type { Manifest } from './manifests.js';
import { resolveExports, resolveImports, type MapContext } from './package-maps.js';
import { invalidSpecifier, toPath, toUrl, urlIn } from './urls.js';

export type Mode = 'import' | 'require' | 'main';

export interface Request {
  /** A token path, or '' for the guest's top level. */
  referrer: string;
  mode: Mode;
  /** The folders that the guest asks to have searched. Naming one does not grant it. */
  autoPath: string[];
}

/** A static package's name, or a file with the query and fragment that it was imported with. */
export type Found = string | { place: CodePlace; suffix?: string };

export interface Surroundings {
  grants: Grants;
  files: GrantedFiles;
  staticName(specifier: string): string | undefined;
}

const EXTENSIONS = ['.js', '.json', '.node', '.ts'];
const TYPESCRIPT_EXTENSIONS = ['.ts', '.js', '.mts', '.mjs', '.json'];
const RELATIVE = /^(\.\.?(\/|$)|\/)/;
const NAMES_A_FOLDER = /(^|\/)\.{0,2}$/;
/** Stands for a static package among URLs. */
const STATIC = 'static:';

/** No package has the name, and no folder of `autoPath` has it either. */
export class NotGranted extends Refusal {}

export class Search {
  readonly #around: Surroundings;
  readonly #files: GrantedFiles;
  readonly #request: Request;
  /** The referrer's folder, or '' at the top level. */
  readonly #dir: string;
  readonly #isTypeScript: boolean;
  /** An ES module must spell its imports out, but TypeScript and the host need not. */
  readonly #guesses: boolean;

  constructor(around: Surroundings, request: Request) {
    const { referrer, mode } = request;
    this.#around = around;
    this.#files = around.files;
    this.#request = request;
    this.#dir = referrer && posix.dirname(posix.join('/', `${referrer}_`));
    this.#isTypeScript = /\.[cm]?ts$/.test(referrer);
    this.#guesses = mode !== 'import' || !referrer || this.#isTypeScript;
  }

  find(specifier: string): Found {
    const found = this.#around.staticName(specifier) ?? this.#findFile(specifier);
    if (found) return found;
    throw this.#notFound(`Cannot find module '${specifier}'`);
  }

  #findFile(specifier: string): Found | undefined {
    const { mode, referrer, autoPath } = this.#request;
    if (RELATIVE.test(specifier) || isTokenPath(specifier)) {
      const base = specifier.startsWith('.')
        ? posix.join('/', this.#dir || (autoPath[0] ?? this.#around.grants.workingFolder))
        : '/';
      if (mode === 'import' && referrer)
        return this.#atUrl(urlIn(base, isTokenPath(specifier) ? `./${specifier}` : specifier), this.#guesses);
      return this.#atPath(posix.join(base, specifier, NAMES_A_FOLDER.test(specifier) ? '/' : ''), true);
    }
    if (/^file:/i.test(specifier)) return this.#atUrl(urlIn('/', specifier), this.#guesses);
    if (specifier.startsWith('#')) return this.#inImports(specifier);
    if (/^[a-z][a-z\d+.-]*:/i.test(specifier)) throw this.#unsupportedScheme(specifier);
    return mode === 'require' ? this.#requirePackage(specifier) : this.#importPackage(specifier);
  }

  #atUrl(url: URL, guesses: boolean): Found | undefined {
    if (url.protocol === STATIC) return decodeURIComponent(url.pathname);
    const found = this.#atPath(toPath(url), guesses);
    if (found && this.#request.mode !== 'require') found.suffix = url.search + url.hash;
    return found;
  }

  #atPath(asked: string, guesses: boolean): Exclude<Found, string> | undefined {
    const { mode, referrer } = this.#request;
    const path = this.#files.underOwnToken(asked);
    const parsed = referrer ? undefined : this.#around.grants.tokens.parse(path);
    if (guesses && parsed?.segments.length === 0) return this.entryOf(`/${parsed.token}`);
    if (parsed && mode !== 'require' && this.#around.grants.project && this.#files.manifestAt(path))
      return this.entryOf(path);
    const place = guesses ? this.#fileOrFolder(path) : this.#file(path, false);
    if (place) return { place };
    if (!guesses && mode !== 'require' && (path.endsWith('/') || this.#files.isDirectory(path)))
      throw new Refusal('ERR_UNSUPPORTED_DIR_IMPORT', `Directory import '${path}' is not supported; name a file in it`);
    this.#explainRefusal(path);
    return undefined;
  }

  /** The search treats a refused file as missing. If that is why it failed, throw the refusal, which explains more. */
  #explainRefusal(path: string): void {
    try {
      this.#around.grants.locateModule(
        posix.extname(path) ? path : path.endsWith('/') ? `${path}index.js` : `${path}.js`,
        'module',
        this.#files.budget,
      );
    } catch (error) {
      if (this.#files.budget.isSpent) throw error;
      if (!(error instanceof Refusal) || error.code !== 'EACCES' || this.#files.isDirectory(path)) return;
      if (path.endsWith('.node')) throw addonRefusal(path);
      if (this.#around.grants.project) throw error;
      throw denied(error.detail!, 'not in a folder of the accessPath option, nor in one of the packages option');
    }
  }

  #file(path: string, guesses: boolean, isTypeScript = this.#isTypeScript): CodePlace | undefined {
    if (path.endsWith('/')) return undefined;
    const place = this.#files.file(path);
    if (place) return place;
    const source = isTypeScript && /\.[cm]?js$/.test(path) ? this.#files.file(`${path.slice(0, -2)}ts`) : undefined;
    return source ?? (guesses ? this.#withExtension(path, isTypeScript) : undefined);
  }

  #withExtension(path: string, isTypeScript: boolean): CodePlace | undefined {
    for (const extension of isTypeScript ? TYPESCRIPT_EXTENSIONS : EXTENSIONS) {
      const place = this.#files.file(path + extension);
      if (place) return place;
    }
    return undefined;
  }

  #fileOrFolder(path: string): CodePlace | undefined {
    return (
      this.#file(path, true) ?? (this.#files.isDirectory(path) ? this.#folder(path, this.#isTypeScript) : undefined)
    );
  }

  /** A folder's `main` or index. `import` reads `main` as a URL, and `require` as a path. */
  #folder(dir: string, isTypeScript = false, asUrl = false): CodePlace | undefined {
    const index = (folder: string): CodePlace | undefined =>
      this.#withExtension(posix.join(folder, 'index'), isTypeScript);
    const main = this.#files.manifestAt(dir)?.main;
    if (!main) return index(dir);
    const target = asUrl ? toPath(urlIn(dir, `./${main}`)) : posix.resolve(dir, main);
    const place = this.#file(target, true, isTypeScript) ?? index(target) ?? index(dir);
    if (place) return place;
    throw this.#notFound(`Cannot find module '${target}', which is the "main" of ${posix.join(dir, 'package.json')}`);
  }

  /** What a package's folder gives when it is named alone. */
  entryOf(dir: string): Exclude<Found, string> | undefined {
    const url = this.#urlInPackage(dir, '.', this.#request.mode !== 'require');
    return url && (this.#atUrl(url, false) as Exclude<Found, string> | undefined);
  }

  #urlInPackage(dir: string, subpath: string, asUrl: boolean): URL | undefined {
    const manifest = this.#files.manifestAt(dir);
    const program = this.#request.mode === 'main' && subpath === '.' && manifest?.program;
    if (!program && manifest?.exports !== undefined)
      return resolveExports(manifest.exports, subpath, this.#mapIn(dir, manifest));
    if (subpath !== '.') return urlIn(dir, subpath);
    const place = program ? this.#file(posix.join(dir, program), true, false) : this.#folder(dir, false, asUrl);
    return place && toUrl(`/${place.path}`);
  }

  #mapIn(dir: string, manifest: Manifest): MapContext {
    const { budget } = this.#files;
    budget.spend(100 + manifest.bytes / 256);
    return {
      dir,
      budget,
      conditions: ['node', 'module-sync', this.#request.mode === 'require' ? 'require' : 'import'],
    };
  }

  #inImports(specifier: string): Found | undefined {
    const scope = this.#files.scopeOf(this.#dir);
    if (this.#request.mode === 'require' && scope?.manifest.imports === undefined) return undefined;
    const { dir, manifest } = scope ?? { dir: '', manifest: { bytes: 0 } };
    const resolvePackage = (target: string): URL => {
      const name = this.#around.staticName(target);
      const url = name ? new URL(STATIC + encodeURIComponent(name)) : this.#packageUrl(target, dir);
      if (url) return url;
      throw this.#notGranted(target);
    };
    const url = resolveImports(manifest.imports, specifier, { ...this.#mapIn(dir, manifest), resolvePackage });
    return this.#atUrl(url, false);
  }

  /** A package that has `exports` may name itself. */
  #selfUrl(name: string, subpath: string, from: string): URL | undefined {
    const scope = this.#files.scopeOf(from);
    if (scope?.manifest.name !== name || scope.manifest.exports === undefined) return undefined;
    return resolveExports(scope.manifest.exports, subpath, this.#mapIn(scope.dir, scope.manifest));
  }

  /** Node's PACKAGE_RESOLVE: the first folder of that name decides. Gives nothing if there is none. */
  #packageUrl(specifier: string, from: string): URL | undefined {
    const [name, subpath] = split(specifier);
    if (/^\.|[%\\]|^@[^/]*$/.test(name)) throw invalidSpecifier(specifier, 'is not a valid package name');
    const self = this.#selfUrl(name, subpath, from);
    if (self) return self;
    for (const dir of this.#files.packageFolders(name, from)) {
      if (!this.#files.isDirectory(dir)) continue;
      const url = this.#urlInPackage(dir, subpath, true);
      if (url) return url;
      throw this.#notFound(`Cannot find module '${specifier}': the package has no main file`);
    }
    return undefined;
  }

  #importPackage(specifier: string): Found | undefined {
    const url = this.#packageUrl(specifier, this.#dir);
    return url
      ? this.#atUrl(url, this.#guesses && split(specifier)[1] !== '.' && !this.#isExported(specifier))
      : this.#inAutoPath(specifier);
  }

  /** A target in `exports` is exact, even for a referrer that may leave extensions out. */
  #isExported(specifier: string): boolean {
    const [dir] = this.#files.packageFolders(split(specifier)[0], this.#dir);
    return !dir || this.#files.manifestAt(dir)?.exports !== undefined;
  }

  /** Unlike `import`, `require` goes on to the next folder when one without `exports` lacks the file. */
  #requirePackage(specifier: string): Found | undefined {
    const [name, subpath] = split(specifier);
    const self = this.#selfUrl(name, subpath, this.#dir);
    if (self) return this.#atUrl(self, false);
    let first: string | undefined;
    for (const dir of this.#files.packageFolders(name, this.#dir)) {
      if (this.#files.manifestAt(dir)?.exports !== undefined)
        return this.#atUrl(this.#urlInPackage(dir, subpath, false)!, false);
      const path = posix.join(dir, subpath, NAMES_A_FOLDER.test(specifier) ? '/' : '');
      const place = this.#fileOrFolder(this.#files.underOwnToken(path));
      if (place) return { place };
      if (this.#files.isDirectory(dir)) first ??= path;
    }
    if (first === undefined) return this.#inAutoPath(specifier);
    this.#explainRefusal(first);
    return undefined;
  }

  /** Beyond Node: a folder of the guest's `autoPath` may be the package, or hold it, or hold a file of that name. */
  #inAutoPath(specifier: string): Found | undefined {
    const { grants } = this.#around;
    const [name, subpath] = split(specifier);
    for (const folder of grants.listedAmong(this.#request.autoPath)) {
      const dir = `/${grants.tokens.for(folder)}`;
      const packageDir = [dir, `${dir}/${name}`].find((each) => this.#files.manifestAt(each)?.name === name);
      if (packageDir) {
        const url = this.#urlInPackage(packageDir, subpath, false);
        const isExact = subpath === '.' || this.#files.manifestAt(packageDir)?.exports !== undefined;
        const found = url && this.#atUrl(url, this.#guesses && !isExact);
        if (found) return found;
      } else {
        const path = posix.join(dir, specifier);
        const place = path.startsWith(`${dir}/`) && this.#fileOrFolder(path);
        if (place) return { place };
      }
    }
    throw this.#notGranted(specifier);
  }

  #notGranted(specifier: string): Refusal {
    const { packages, project } = this.#around.grants;
    const advice = packages.adviceFor(project ? undefined : packageNameOf(specifier));
    return this.#notFound(`Cannot find module '${specifier}'${advice && `: ${advice}`}`, NotGranted);
  }

  #unsupportedScheme(specifier: string): Refusal {
    if (specifier.startsWith('node:'))
      return new Refusal('ERR_UNKNOWN_BUILTIN_MODULE', `No such built-in module: ${specifier}`);
    const message = `Cannot load '${packageNameOf(specifier)}': only files, packages and node: modules load`;
    return this.#request.mode === 'require'
      ? this.#notFound(message)
      : explained('ERR_UNSUPPORTED_ESM_URL_SCHEME', message);
  }

  #notFound(message: string, Kind = Refusal): Refusal {
    const { mode, referrer } = this.#request;
    const full = referrer ? `${message} (from ${referrer})` : message;
    return new Kind(mode === 'require' ? 'MODULE_NOT_FOUND' : 'ERR_MODULE_NOT_FOUND', full, full);
  }
}

function split(specifier: string): [name: string, subpath: string] {
  const name = packageNameOf(specifier);
  return [name, `.${specifier.slice(name.length)}`];
}

export function addonRefusal(path: string): Refusal {
  const message = `Cannot load native addon ${path}: native code cannot run in a safe interpreter; use a JavaScript or WebAssembly build`;
  return explained('ERR_DLOPEN_DISABLED', message);
}
