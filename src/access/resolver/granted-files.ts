// The file system as one resolution sees it: token paths, only what is granted, and a bound on the work.
import { existsSync } from 'node:fs';
import { dirname, join, sep } from 'node:path';
import { errorCode } from '../../common/error-fields.js';
import { throwIfShortage } from '../../system/shortage.js';
import { SearchBudget } from './search-budget.js';
import type { CodePlace, Grants } from '../grants.js';
import { isInNodeModules, isPackageName, searchFolders, stepsOf } from '../packages/installation.js';
import { packageNameOf } from '../../common/package-name.js';
import { packageAdmits, type Package } from '../packages/packages.js';
import { Refusal } from '../refusal.js';
import type { TokenPath } from '../paths/tokens.js';
import type { Manifest, ManifestCache } from './manifests.js';

export interface Scope {
  dir: string;
  manifest: Manifest;
}

export class GrantedFiles {
  readonly budget = new SearchBudget();
  protected readonly grants: Grants;
  protected readonly manifests: ManifestCache;
  /** Those that the search took for missing files. */
  readonly refusals: unknown[] = [];
  #start: { dir: string; segments: string[] } | undefined;

  constructor(grants: Grants, manifests: ManifestCache) {
    this.grants = grants;
    this.manifests = manifests;
  }

  file(path: string): CodePlace | undefined {
    const place = path.endsWith('/') ? undefined : this.#locate(path);
    return place?.stats?.isFile() ? place : undefined;
  }

  isDirectory(path: string): boolean {
    return !!(this.#locate(path)?.stats?.isDirectory() ?? this.grants.listed(this.grants.tokens.toReal(path) ?? ''));
  }

  /** A file that is refused is treated as missing. */
  #locate(path: string): CodePlace | undefined {
    if (!this.grants.mayBeModule(path)) return undefined;
    try {
      return this.grants.locateModule(path, 'module', this.budget);
    } catch (error) {
      throwIfShortage(error);
      if (this.budget.isSpent || !(error instanceof Refusal || errorCode(error))) throw error;
      if (error instanceof Refusal && error.notice) this.refusals.push(error);
      return undefined;
    }
  }

  /** A path through a package's own node_modules, under the token of the granted package that is there. */
  underOwnToken(path: string): string {
    const parsed = path.includes('/node_modules/') ? this.grants.tokens.parse(path) : undefined;
    const owner = parsed?.segments[0] === 'node_modules' && this.grants.packages.at(parsed.dir);
    if (!parsed || !owner) return path;
    const rest = parsed.segments.slice(1).join('/');
    const name = packageNameOf(rest);
    const granted = isPackageName(name) && this.grants.packages.reachedBy(join(owner.root.real, 'node_modules', name));
    return granted ? this.dirOf(granted) + rest.slice(name.length) + (path.endsWith('/') ? '/' : '') : path;
  }

  dirOf({ root }: Package): string {
    return `/${this.grants.tokens.for(root.dir)}`;
  }

  manifestAt(dir: string): Manifest | undefined {
    const parsed = this.grants.tokens.parse(dir);
    return parsed && this.#manifestOf(parsed, join(parsed.dir, ...parsed.segments), parsed.segments.length);
  }

  /**
   * The guest names the referrer. Its folder is walked once, so that no symlink is left to be followed again at each
   * level above it. A folder that a package lacks counts as the package's root.
   */
  #startingFolder(dir: string): TokenPath | undefined {
    const parsed = this.grants.tokens.parse(dir);
    if (!parsed?.segments.length || !this.grants.packages.at(parsed.dir)) return parsed;
    if (this.#start?.dir !== dir) this.#start = { dir, segments: this.#locate(dir)?.segments ?? [] };
    return { ...parsed, segments: this.#start.segments };
  }

  /** The nearest package.json at or above a folder, within its token and below any node_modules. */
  scopeOf(dir: string): Scope | undefined {
    const parsed = this.#startingFolder(dir);
    if (!parsed) return undefined;
    const { token, segments } = parsed;
    let real = join(parsed.dir, ...segments);
    for (let depth = segments.length; depth >= 0 && segments[depth - 1] !== 'node_modules'; depth--) {
      const manifest = this.#manifestOf(parsed, real, depth);
      if (manifest) return { dir: ['', token, ...segments.slice(0, depth)].join('/'), manifest };
      real = dirname(real);
    }
    return undefined;
  }

  /** The manifest of `real`, which is the first `depth` segments of `parsed`. */
  #manifestOf(parsed: TokenPath, real: string, depth: number): Manifest | undefined {
    const owner = this.grants.packages.at(parsed.dir);
    const root = owner?.root ?? this.grants.listed(real);
    if (!root) return undefined;
    const cached = this.manifests.get(real);
    if (!cached && !this.#mayExist(`${owner ? real : root.real}${sep}package.json`, depth)) return undefined;
    const segments = owner ? parsed.segments.slice(0, depth) : [];
    if (owner && !packageAdmits(owner, segments)) return undefined;
    return cached ?? this.manifests.read(real, root, segments, this.budget);
  }

  /** A quick test with one system call. It follows any symlink, so a positive result must be confirmed by a walk. */
  #mayExist(real: string, depth: number): boolean {
    this.budget.spendOnLookups(1, depth);
    return existsSync(real);
  }

  /** The folders that may be the package `name` for a module in `dir`, in Node's order. */
  *packageFolders(name: string, dir: string): Generator<string> {
    const { packages } = this.grants;
    const parsed = this.#startingFolder(dir);
    const owner = parsed && packages.at(parsed.dir);
    if (owner) {
      yield* this.#shippedFolders(owner, parsed, name);
      const declared = owner.dependencies.get(name);
      if (declared) yield this.dirOf(declared);
      for (const granted of this.#installedAbove(owner, name)) if (granted !== declared) yield this.dirOf(granted);
    }
    // What the host lists is there for every package, wherever it is installed.
    const granted = owner ? packages.listed(name) : packages.named(name);
    if (granted) yield this.dirOf(granted);
  }

  *#shippedFolders(owner: Package, { token, segments }: TokenPath, name: string): Generator<string> {
    if (!isInNodeModules(owner.root.real)) return;
    let real = join(owner.root.real, ...segments);
    for (let depth = segments.length; depth > 0; depth--, real = dirname(real)) {
      if (segments[depth - 1] !== 'node_modules' && this.#mayExist(`${real}${sep}node_modules`, depth))
        yield ['', token, ...segments.slice(0, depth), 'node_modules', name].join('/');
    }
  }

  /** Stops at a copy that is not granted: Node would load that one, and another version must not stand in for it. */
  *#installedAbove(owner: Package, name: string): Generator<Package> {
    if (!isPackageName(name)) return;
    this.budget.spendOnWalk(stepsOf(owner.root.real));
    for (const folder of searchFolders(owner.root.real)) {
      const granted = this.grants.packages.reachedBy(join(folder, name));
      if (granted === false) return;
      if (granted) yield granted;
    }
  }
}
