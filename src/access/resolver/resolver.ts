// Node's resolution, over token paths. Every file that it looks at goes through the grants first.
import { isBuiltin } from 'node:module';
import { posix } from 'node:path';
import type { ModuleFormat } from '../../wire/messages.js';
import type { CodePlace, Grants } from '../grants.js';
import { withStillDisk } from '../paths/walk.js';
import { Refusal } from '../refusal.js';
import { GrantedFiles } from './granted-files.js';
import { ProjectFiles } from './project-files.js';
import type { RefusalNotices } from '../refusal-notices.js';
import { ManifestCache, type Manifest } from './manifests.js';
import { addonRefusal, NotGranted, Search, type Mode, type Request } from './search.js';

export type { Mode, Request };

export type Resolution =
  { format: 'static'; path: string } | { format: ModuleFormat; path: string; place: CodePlace; suffix?: string };

/** The `type` of the package.json that governs each folder. */
type PackageTypes = Map<string, string | undefined>;

const FOLDERS_PER_STEP = 64;

export class Resolver {
  readonly #grants: Grants;
  readonly #isHostStatic: (name: string) => boolean;
  readonly #notices: RefusalNotices;
  readonly #manifests = new ManifestCache();

  constructor(grants: Grants, isHostStatic: (name: string) => boolean, notices: RefusalNotices) {
    this.#grants = grants;
    this.#notices = notices;
    this.#isHostStatic = isHostStatic;
  }

  forget(): void {
    this.#manifests.clear();
  }

  /** A built-in has one name, with `node:`, whether or not the host replaces it. */
  staticName(specifier: string): string | undefined {
    if (isBuiltin(specifier)) return `node:${specifier.replace(/^node:/, '')}`;
    return this.#isHostStatic(specifier) ? specifier : undefined;
  }

  resolve(specifier: string, request: Request): Resolution {
    const files = this.#files();
    try {
      return withStillDisk(() => this.#resolveIn(files, specifier, request, new Map()));
    } finally {
      for (const refusal of files.refusals) this.#notices.note(refusal);
    }
  }

  /** Gives a `resolve` for many guesses in a row. It gives nothing for a failure, and tells nobody. */
  quietly(): (specifier: string, request: Request) => Resolution | undefined {
    const types: PackageTypes = new Map();
    return (specifier, request) => {
      try {
        return this.#resolveIn(this.#files(), specifier, request, types);
      } catch {
        return undefined;
      }
    };
  }

  #resolveIn(files: GrantedFiles, specifier: string, request: Request, types: PackageTypes): Resolution {
    const found = this.#search(files, request).find(specifier);
    if (typeof found === 'string') return { format: 'static', path: found };
    const path = `/${found.place.path}`;
    return { place: found.place, suffix: found.suffix, path, format: formatOf(path, request.mode, files, types) };
  }

  /** The same as `resolve`, with a pause after each stretch of a long `autoPath`. */
  *resolveInSteps(specifier: string, request: Request): Generator<void, Resolution> {
    const { autoPath } = request;
    for (let end = FOLDERS_PER_STEP; ; end += FOLDERS_PER_STEP) {
      try {
        return this.resolve(specifier, { ...request, autoPath: autoPath.slice(end - FOLDERS_PER_STEP, end) });
      } catch (error) {
        if (!(error instanceof NotGranted) || end >= autoPath.length) throw error;
      }
      yield;
    }
  }

  /** The file that `require` gives for a package's folder. */
  findEntry(dir: string): CodePlace | undefined {
    return this.#search(this.#files(), { referrer: '', mode: 'require', autoPath: [] }).entryOf(dir)?.place;
  }

  manifestAt(dir: string): Manifest | undefined {
    return this.#files().manifestAt(dir);
  }

  #files(): GrantedFiles {
    return new (this.#grants.project ? ProjectFiles : GrantedFiles)(this.#grants, this.#manifests);
  }

  #search(files: GrantedFiles, request: Request): Search {
    return new Search({ grants: this.#grants, files, staticName: (name) => this.staticName(name) }, request);
  }
}

function formatOf(path: string, mode: Mode, files: GrantedFiles, types: PackageTypes): ModuleFormat {
  const extension = posix.extname(path);
  if (extension === '.node') throw addonRefusal(path);
  if (extension === '.json') return 'json';
  if (extension === '.mjs' || extension === '.mts') return 'module';
  if (extension === '.cjs') return 'commonjs';
  if (extension === '.cts') return 'detect';
  if (!['.js', '.ts', ''].includes(extension)) {
    if (mode === 'require') return 'commonjs';
    throw new Refusal('ERR_UNKNOWN_FILE_EXTENSION', `Unknown file extension "${extension}" for ${path}`);
  }
  const dir = posix.dirname(path);
  if (!types.has(dir)) types.set(dir, files.scopeOf(dir)?.manifest.type);
  const type = types.get(dir);
  // TypeScript is written with `import` whatever it is compiled to.
  return type === 'module' || (type === 'commonjs' && extension !== '.ts') ? type : 'detect';
}
