// The project as an interpreter has it. Its files are judged by name at each request, so nothing is searched ahead.
import { existsSync, lstatSync, opendirSync, statSync, type BigIntStats } from 'node:fs';
import { basename, dirname, join, sep } from 'node:path';
import { ancestors } from '../../common/ancestors.js';
import { throwIfShortage } from '../../system/shortage.js';
import { realDirectory } from '../packages/installation.js';
import { offsetWithin } from '../paths/file-names.js';
import { errorCode } from '../../common/error-fields.js';
import { Root, walk } from '../paths/walk.js';
import { CACHE_FOLDERS, PEM_FILE } from './lists.js';
import { isPemKey, isSecret, isToolSetting, readsAsEmpty, standingOf } from './names.js';
import { foldersAround } from './root.js';

const MAX_SEARCHED = 20_000;
/** Bounds the look-ups for one path. Any deeper node_modules counts as installed. */
const MAX_BUILT_DEPTH = 16;

/** `cache` is open, but in the packages, where fewer names are closed. */
export type PathStanding = 'open' | 'protected' | 'packages' | 'cache' | 'closed';

/** A node_modules folder outside the project that Node would search from within it. */
export interface Store {
  root: Root;
  /** Whether it is the project's own, by a symlink. Otherwise it lies in a folder above. */
  isLinked: boolean;
}

function stepsBelow(dir: string, path: string): string[] | undefined {
  const offset = offsetWithin(dir, path);
  return offset < 0 ? undefined : offset >= path.length ? [] : path.slice(offset).split(sep);
}

export class Project {
  readonly root: Root;
  /** Of its token. */
  readonly name: string;
  readonly writes: boolean;
  /** The real working folder, within the project. */
  readonly cwd: string;
  /** Nearest first. */
  readonly stores: Store[];
  /** The secrets around the working folder that have another name too. */
  readonly #linkedSecrets: Set<string>;
  #judged: { real: string; named: string; verdict: [PathStanding, string] } | undefined;

  constructor(dir: string, cwd: string, writes: boolean, name = 'project') {
    this.name = name;
    this.root = new Root(dir);
    this.writes = writes;
    const realCwd = new Root(cwd).real;
    this.cwd = this.holds(realCwd) ? realCwd : this.root.real;
    const inside = [...ancestors(this.cwd)].filter((folder) => this.holds(folder));
    this.#linkedSecrets = new Set(inside.flatMap(linkedSecretsIn));
    this.stores = [...inside, ...foldersAround(this.root.real).slice(1)].flatMap((folder) => {
      const real = realDirectory(join(folder, 'node_modules'));
      if (!real || this.holds(real) || basename(real) !== 'node_modules') return [];
      return { root: new Root(join(folder, 'node_modules'), real), isLinked: this.holds(folder) };
    });
  }

  holds(real: string): boolean {
    return offsetWithin(this.root.real, real) >= 0;
  }

  /** The folder that a path's names are judged from, if it is the project's at all. */
  #topOf(real: string): string | undefined {
    if (this.holds(real)) return this.root.real;
    const store = this.stores.find(({ root }) => offsetWithin(root.real, real) >= 0);
    return store && dirname(store.root.real);
  }

  covers(real: string): boolean {
    return this.#topOf(real) !== undefined;
  }

  /**
   * The standing of a path, with the part of it that decides. A rule on `named` opens that file or folder, but not
   * what is closed or protected further down.
   */
  judge(real: string, named = '', isWriting = false): [standing: PathStanding, decisive: string] {
    if (isWriting) return this.#judge(real, named, true);
    // One request asks several times, and for reading the names alone decide.
    if (this.#judged?.real !== real || this.#judged.named !== named)
      this.#judged = { real, named, verdict: this.#judge(real, named, false) };
    return this.#judged.verdict;
  }

  #judge(real: string, named: string, isWriting: boolean): [PathStanding, string] {
    const top = this.#topOf(real);
    if (top === undefined) return ['open', real];
    const steps = stepsBelow(top, real)!;
    const opened = stepsBelow(top, named)?.length ?? 0;
    const upTo = (index: number): string => join(top, ...steps.slice(0, index + 1));
    let [packagesAt, protectedAt] = [-1, -1];
    for (const [index, name] of steps.entries()) {
      const isNamed = index < opened;
      if (packagesAt >= 0) {
        const isClosed = isToolSetting(name) || (index === packagesAt + 1 ? isSecret(name) : readsAsEmpty(name));
        if (isClosed && !isNamed) return ['closed', upTo(index)];
        const isCache =
          index === packagesAt + 1 && steps[packagesAt] === 'node_modules' && CACHE_FOLDERS.includes(name);
        if (isCache && protectedAt === packagesAt) protectedAt = -1;
        continue;
      }
      const isBuilt = isWriting && name === 'node_modules' && !this.#isInstalledIn(dirname(upTo(index)));
      const standing = isBuilt ? 'open' : standingOf(name);
      if (standing === 'closed' && !isNamed) return ['closed', upTo(index)];
      if (standing === 'packages') packagesAt = index;
      if (standing !== 'open' && !isNamed && protectedAt < 0) protectedAt = index;
    }
    if (protectedAt >= 0) return [packagesAt >= 0 ? 'packages' : 'protected', upTo(protectedAt)];
    return [packagesAt >= 0 ? 'cache' : 'open', real];
  }

  /** Whether a rule on `named` may give this access, by the path's names alone. */
  admits(real: string, need: 'read' | 'write' | 'see', named: string): boolean {
    const [standing, decisive] = this.judge(real, named, need === 'write');
    if (need === 'write') return standing === 'open' || standing === 'cache';
    // Tools find a repository's root by its .git.
    return standing !== 'closed' || (need === 'see' && decisive === real && isToolSetting(basename(real)));
  }

  isInstalled(real: string): boolean {
    return this.judge(real)[0] === 'packages';
  }

  isAmongPackages(real: string): boolean {
    const top = this.#topOf(real);
    return top !== undefined && stepsBelow(top, real)!.some((name) => standingOf(name) === 'packages');
  }

  /** Whether there is no such file, closed or not. It looks at nothing outside the project. */
  lacks(real: string): boolean {
    const root = [this.root, ...this.stores.map((store) => store.root)].find((each) => stepsBelow(each.real, real));
    try {
      return !!root && !walk(root, stepsBelow(root.real, real)!, { followLast: false, admits: () => true }).stats;
    } catch (error) {
      return /^(ENOENT|ENOTDIR)$/.test(errorCode(error) ?? '');
    }
  }

  /** Whether it is the package.json that makes the node_modules beside it an installed one. */
  marksPackages(real: string): boolean {
    const dir = dirname(real);
    if (basename(real).toLowerCase() !== 'package.json' || dir === this.root.real || !this.holds(real)) return false;
    return !this.isAmongPackages(real) && this.#isInstalledIn(dir) && existsSync(join(dir, 'node_modules'));
  }

  /** Builds write folders named node_modules too. */
  #isInstalledIn(dir: string): boolean {
    const depth = stepsBelow(this.root.real, dir)?.length ?? 0;
    if (depth === 0 || depth > MAX_BUILT_DEPTH) return true;
    try {
      // Not followed, or a dangling link could take the manifest's place.
      return !!lstatSync(join(dir, 'package.json'), { throwIfNoEntry: false });
    } catch (error) {
      return errorCode(error) !== 'ENOTDIR';
    }
  }

  /** Whether a file with an open name is a secret all the same. `real` has no symlink on its way. */
  hidesSecret(real: string): boolean {
    if (!PEM_FILE.test(real) && this.#linkedSecrets.size === 0) return false;
    const stats = this.holds(real) && lstatSync(real, { bigint: true, throwIfNoEntry: false });
    if (!stats || !stats.isFile()) return false;
    return this.#linkedSecrets.has(identityOf(stats)) || (!this.isInstalled(real) && isPemKey(real));
  }
}

const identityOf = ({ dev, ino }: BigIntStats): string => `${dev}:${ino}`;

/** The files behind a folder's secrets that have another name too, by a symlink or a hard link. */
function linkedSecretsIn(folder: string): string[] {
  const identities: string[] = [];
  try {
    const listing = opendirSync(folder, { bufferSize: 256 });
    try {
      for (let entry, left = MAX_SEARCHED; left-- > 0 && (entry = listing.readSync());) {
        const path = join(folder, entry.name);
        const stats = isSecret(entry.name) && existsSync(path) && statSync(path, { bigint: true });
        if (stats && (entry.isSymbolicLink() || stats.nlink > 1)) identities.push(identityOf(stats));
      }
    } finally {
      listing.closeSync();
    }
  } catch (error) {
    throwIfShortage(error);
  }
  return identities;
}
