import { basename, dirname, isAbsolute, join, resolve } from 'node:path';
import { InterpError, invalidOption } from '../../errors.js';
import { ancestors } from '../../common/ancestors.js';
import { DependencyRules } from './dependency-rules.js';
import {
  identityOf,
  isDirectory,
  isInNodeModules,
  isPackageName,
  plugAndPlayAdvice,
  realDirectory,
  searchFolders,
} from './installation.js';
import { findLocalCopies } from './local-copies.js';
import { readJsonObject, shortText } from './manifest.js';
import { isRecord } from '../../common/is-record.js';
import { hasDotfile } from '../../common/path-segments.js';
import { Refusal } from '../refusal.js';
import { inSlices } from '../../common/time-slices.js';
import { Root } from '../paths/walk.js';

export interface Package {
  /** The name that it was asked for by. */
  name: string;
  root: Root;
  identity: string | undefined;
  /** The name and version in its package.json. */
  published: { name?: string; version?: string };
  dependencies: Map<string, Package>;
}

interface Declared {
  name: string;
  isFetched: boolean;
}

const GIT_OR_URL = /^((git(\+\w+)?|github|gitlab|bitbucket|gist|https?):|git@|\w[\w.-]*\/[\w.-]+(#|$))/;
const DEPENDENCY_FIELDS = ['dependencies', 'peerDependencies', 'optionalDependencies', 'peerDependenciesMeta'];
const BUNDLE_FIELDS = ['bundleDependencies', 'bundledDependencies'];
// Bounds on what a hostile graph of packages can cost.
const MAX_DEPENDENCIES = 1000;
const MAX_PACKAGES = 5000;
const MAX_DECLARED = 50_000;
const MAX_SEARCH_FOLDERS = 64;
const MAX_SKIPPED = 100;

/** Dotfiles are closed, and so are installed packages, which have tokens of their own. */
export function packageAdmits({ root }: Package, segments: string[]): boolean {
  const nested = segments.indexOf('node_modules');
  // Deeper down in a published package, node_modules holds files that it shipped.
  return !hasDotfile(segments) && (nested < 0 || (nested > 0 && isInNodeModules(root.real)));
}

/** The packages that the host named, and those that they declare. */
export class Packages {
  readonly #cwd: string;
  readonly #byDir = new Map<string, Package>();
  readonly #byName = new Map<string, Package>();
  readonly #byIdentity = new Map<string | undefined, Package>();
  readonly #listed = new Map<string, Package>();
  /** The names that each package declares, until they have been looked up. */
  readonly #pending = new Map<Package, Declared[]>();
  readonly #skipped = new Map<string, string>();
  #declared = 0;

  /** Grants the entries alone. `grantDependencies` does the rest. */
  constructor(entries: string[], cwd: string) {
    this.#cwd = cwd;
    for (const entry of entries) this.#grantEntry(entry);
  }

  /** Some of another interpreter's packages, with their dependencies as they were found for it. */
  static subset(chosen: Package[]): Packages {
    const subset = new Packages([], '');
    const add = (granted: Package, name: string): void => subset.#add(granted, name);
    for (const granted of chosen) add(granted, granted.name);
    subset.#byName.forEach((granted, name) => subset.#listed.set(name, granted));
    for (const { dependencies } of subset.#byDir.values()) dependencies.forEach(add);
    return subset;
  }

  get all(): Package[] {
    return [...this.#byDir.values()];
  }

  /** What was not granted and why, for the log. */
  get skipped(): string[] {
    return [...this.#skipped.values()];
  }

  at(dir: string): Package | undefined {
    return this.#byDir.get(dir);
  }

  /** The package that a path leads to. False for a folder that is not granted. */
  reachedBy(path: string): Package | false | undefined {
    const identity = identityOf(path);
    return identity === undefined ? undefined : (this.#byIdentity.get(identity) ?? false);
  }

  named(name: string): Package | undefined {
    return this.#byName.get(name);
  }

  /** Only what the host itself named. */
  listed(name: string): Package | undefined {
    return this.#listed.get(name);
  }

  /** What to do about a package that is not granted. A project grants all that are installed, so it gives no name. */
  adviceFor(name: string | undefined): string {
    const advice = name === undefined ? '' : `it is not granted; add '${name}' to the packages option`;
    return (this.#cwd && plugAndPlayAdvice(this.#cwd)) || advice;
  }

  /** Gives a promise if the graph is too large to walk without holding up the host. */
  grantDependencies(): void | Promise<void> {
    if (this.#pending.size > 0) return inSlices(this.#walkGraph(realDirectory(this.#cwd) ?? this.#cwd));
  }

  #grantEntry(entry: string): void {
    const cwd = this.#cwd;
    const isPath = isAbsolute(entry) || entry.startsWith('.');
    const candidates = !isPath && isPackageName(entry) ? searchFolders(cwd).map((folder) => join(folder, entry)) : [];
    const installed = candidates.find(isDirectory);
    const dir = realDirectory(installed ?? resolve(cwd, entry));
    if (!dir) {
      const fix = isPath
        ? 'it must be a folder'
        : (plugAndPlayAdvice(cwd) ?? 'install it, or set the cwd option; name a package, not a file in one');
      throw new InterpError('ERR_NOT_FOUND', `packages: cannot find "${entry}" from ${cwd}; ${fix}`);
    }
    try {
      const root = new Root(dir);
      const askedAs = installed && entry;
      const granted = this.at(dir) ?? this.#describe(root, readJsonObject(root, ['package.json']), askedAs);
      const name = askedAs ?? granted.name;
      this.#add(granted, name);
      if (!this.#listed.has(name)) this.#listed.set(name, granted);
    } catch (error) {
      throw error instanceof Refusal ? invalidOption(`packages: ${error.detail}`) : error;
    }
  }

  #describe(root: Root, manifest: Record<string, unknown> = {}, askedAs?: string): Package {
    const published = { name: shortText(manifest.name), version: shortText(manifest.version) };
    const granted = {
      name: askedAs ?? published.name ?? basename(root.dir),
      root,
      identity: identityOf(root.real),
      published,
      dependencies: new Map(),
    };
    const declared = declaredNames(manifest);
    const kept = declared.slice(0, Math.min(MAX_DEPENDENCIES, MAX_DECLARED - this.#declared));
    if (kept.length < declared.length) this.#skipTooMany(root.dir);
    this.#declared += kept.length;
    if (kept.length > 0) this.#pending.set(granted, withSources(kept, manifest));
    return granted;
  }

  #add(granted: Package, name: string): void {
    this.#byDir.set(granted.root.dir, granted);
    this.#byIdentity.set(granted.identity, granted);
    if (!this.#byName.has(name)) this.#byName.set(name, granted);
  }

  *#walkGraph(cwd: string): Generator<void> {
    const above = this.all.flatMap(({ root }) => [...ancestors(dirname(root.real))]);
    const projects = [...ancestors(cwd), ...above.filter((dir) => !isInNodeModules(dir))];
    const rules = new DependencyRules(cwd, yield* findLocalCopies(projects));
    // The map grows as it is walked, nearest dependencies first.
    for (const [owner, names] of this.#pending) {
      this.#pending.delete(owner);
      const folders = searchFolders(owner.root.real).slice(0, MAX_SEARCH_FOLDERS).filter(isDirectory);
      for (const declared of names) {
        const folder = folders.find((each) => isDirectory(join(each, declared.name)));
        if (folder) this.#grantDependency(owner, declared, folder, rules);
        yield;
      }
    }
  }

  #grantDependency(owner: Package, { name, isFetched }: Declared, folder: string, rules: DependencyRules): void {
    const link = join(folder, name);
    const dir = realDirectory(link);
    if (!dir) return;
    let granted = this.at(dir);
    if (!granted && this.#byDir.size >= MAX_PACKAGES) return this.#skipTooMany(owner.root.dir);
    try {
      if (!granted) {
        const root = new Root(dir);
        const manifest = readJsonObject(root, ['package.json']);
        const holder = [...ancestors(dirname(folder))].find((each) => this.#byDir.has(each));
        const objection = rules.objectionTo({ name, owner: owner.root.real, isFetched, folder, dir, manifest, holder });
        if (objection) return this.#skip(dir, `"${link}": ${objection}; list "${dir}" in packages to grant it`);
        granted = this.#describe(root, manifest, name);
        this.#skipped.delete(dir);
      }
      this.#add(granted, name);
      owner.dependencies.set(name, granted);
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      this.#skip(dir, error.detail!);
    }
  }

  #skip(key: string, problem: string): void {
    if (this.#skipped.size < MAX_SKIPPED) this.#skipped.set(key, problem);
  }

  #skipTooMany(dir: string): void {
    this.#skipped.set('', `"${dir}": too many dependencies to grant them all; list those that it needs in packages`);
  }
}

function declaredNames(manifest: Record<string, unknown>): string[] {
  const depended = DEPENDENCY_FIELDS.map((field) => manifest[field]).filter(isRecord);
  const bundled = BUNDLE_FIELDS.flatMap((field) => manifest[field]).filter((name) => typeof name === 'string');
  return [...new Set([...depended.flatMap(Object.keys), ...bundled])].filter(isPackageName);
}

/** An installer fetches only what is required and not bundled. For any other name the host's copy may stand in. */
function withSources(names: string[], manifest: Record<string, unknown>): Declared[] {
  const { dependencies, ...rest } = manifest;
  const otherwise = new Set(declaredNames(rest));
  const bundlesAll = BUNDLE_FIELDS.some((field) => manifest[field] === true);
  return names.map((name) => {
    const spec = isRecord(dependencies) && !bundlesAll && !otherwise.has(name) && shortText(dependencies[name], 2048);
    return { name, isFetched: !!spec && GIT_OR_URL.test(spec) };
  });
}
