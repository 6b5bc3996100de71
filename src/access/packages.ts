import { existsSync, realpathSync, statSync } from 'node:fs';
import { basename, isAbsolute, join, resolve } from 'node:path';
import { InterpError, invalidOption } from '../errors.js';
import { ancestors } from './ancestors.js';
import { isDotted, isRecord, readJsonObject, type Manifest } from './manifest.js';
import { Refusal } from './refusal.js';
import { segmentsWithin } from './tokens.js';
import { Root } from './walk.js';

export interface Package {
  /** The name that it was asked for by. */
  name: string;
  root: Root;
  manifest: Manifest;
  dependencies: Map<string, Package>;
}

const PACKAGE_NAME = /^(?:@[\w~-][\w.~-]*\/)?[\w~-][\w.~-]*$/;
const DEPENDENCY_FIELDS = ['dependencies', 'peerDependencies', 'optionalDependencies', 'peerDependenciesMeta'];
/** A bound on the work that one hostile package.json can cause. */
const MAX_DEPENDENCIES = 1000;

function isDirectory(path: string): boolean {
  try {
    return statSync(path, { throwIfNoEntry: false })?.isDirectory() ?? false;
  } catch {
    return false;
  }
}

function findInstalled(name: string, from: string): string | undefined {
  for (const dir of ancestors(from)) {
    const candidate = join(dir, 'node_modules', name);
    if (basename(dir) !== 'node_modules' && isDirectory(candidate)) return candidate;
  }
  return undefined;
}

const isInstalled = (dir: string): boolean => dir.split(/[\\/]/).includes('node_modules');

/** Dotfiles are closed, and so are installed packages, which have tokens of their own. */
export function packageAdmits({ root }: Package, segments: string[]): boolean {
  const nested = segments.indexOf('node_modules');
  // Deeper down in a published package, node_modules holds files that it shipped.
  return !segments.some(isDotted) && (nested < 0 || (nested > 0 && isInstalled(root.real)));
}

/** The packages that the host named, and those that they declare. */
export class Packages {
  readonly #byDir = new Map<string, Package>();
  readonly #byName = new Map<string, Package>();
  /** Links that were not followed, for the log. */
  readonly skipped: string[] = [];

  constructor(entries: string[], cwd: string) {
    for (const entry of entries) this.#grantEntry(entry, cwd);
    // The map grows as it is walked, nearest dependencies first.
    for (const granted of this.#byDir.values()) this.#grantDependencies(granted);
  }

  /** Some of another interpreter's packages, with their dependencies as they were found for it. */
  static subset(chosen: Package[]): Packages {
    const subset = new Packages([], '');
    const add = (granted: Package, name: string): void => {
      subset.#byDir.set(granted.root.dir, granted);
      if (!subset.#byName.has(name)) subset.#byName.set(name, granted);
    };
    for (const granted of chosen) add(granted, granted.name);
    for (const { dependencies } of subset.#byDir.values()) dependencies.forEach(add);
    return subset;
  }

  get all(): Package[] {
    return [...this.#byDir.values()];
  }

  at(dir: string): Package | undefined {
    return this.#byDir.get(dir);
  }

  named(name: string, from?: Package): Package | undefined {
    return from?.dependencies.get(name) ?? this.#byName.get(name);
  }

  #grantEntry(entry: string, cwd: string): void {
    const isPath = isAbsolute(entry) || entry.startsWith('.');
    const installed = !isPath && PACKAGE_NAME.test(entry) ? findInstalled(entry, cwd) : undefined;
    const dir = installed ?? resolve(cwd, entry);
    if (!isDirectory(dir)) {
      const fix = isPath
        ? 'it must be a folder'
        : 'install it, or set the cwd option; name a package, not a file in one';
      throw new InterpError('ERR_NOT_FOUND', `packages: cannot find "${entry}" from ${cwd}; ${fix}`);
    }
    try {
      this.#grant(realpathSync.native(dir), installed && entry);
    } catch (error) {
      throw error instanceof Refusal ? invalidOption(`packages: ${error.detail}`) : error;
    }
  }

  #grant(dir: string, askedAs: string | undefined): Package {
    let granted = this.#byDir.get(dir);
    if (!granted) {
      const root = new Root(dir);
      const manifest = readJsonObject(root, ['package.json']) ?? {};
      const name = askedAs ?? (typeof manifest.name === 'string' ? manifest.name : basename(dir));
      this.#byDir.set(dir, (granted = { name, root, manifest, dependencies: new Map() }));
    }
    const name = askedAs ?? granted.name;
    if (!this.#byName.has(name)) this.#byName.set(name, granted);
    return granted;
  }

  #grantDependencies(owner: Package): void {
    const declared = DEPENDENCY_FIELDS.map((field) => owner.manifest[field]).filter(isRecord);
    for (const name of [...new Set(declared.flatMap(Object.keys))].slice(0, MAX_DEPENDENCIES)) {
      const link = name.length <= 214 && PACKAGE_NAME.test(name) && findInstalled(name, owner.root.real);
      if (!link) continue;
      try {
        const dir = realpathSync.native(link);
        if (this.#byDir.has(dir) || this.#mayFollow(link, dir, name))
          owner.dependencies.set(name, this.#grant(dir, name));
        else
          this.skipped.push(`"${link}": a symlink that no installer would make; list "${dir}" in packages to grant it`);
      } catch (error) {
        if (!(error instanceof Refusal)) throw error;
        this.skipped.push(error.detail!);
      }
    }
  }

  /** A link inside a granted package may be its author's work. It counts only if it leads where an installer's would. */
  #mayFollow(link: string, dir: string, name: string): boolean {
    const holder = dir === link ? undefined : this.all.find(({ root }) => segmentsWithin(root.real, link));
    if (!holder) return true;
    const manifest = readJsonObject(new Root(dir), ['package.json']);
    if (!manifest || segmentsWithin(dir, holder.root.real)) return false;
    for (const ancestor of ancestors(holder.root.real)) {
      const steps = segmentsWithin(ancestor, dir);
      if (!steps) continue;
      if (steps[0] === 'node_modules' && steps.at(-1 - name.split('/').length) === 'node_modules') return true;
      const isMember = manifest.name === name && !steps.some(isDotted) && !isInstalled(holder.root.real);
      if (isMember && (ancestor === holder.root.real || isWorkspaceRoot(ancestor))) return true;
    }
    return false;
  }
}

function isWorkspaceRoot(dir: string): boolean {
  return existsSync(join(dir, 'pnpm-workspace.yaml')) || !!readJsonObject(new Root(dir), ['package.json'])?.workspaces;
}
