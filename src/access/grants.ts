import { join } from 'node:path';
import type { SearchBudget } from './resolver/search-budget.js';
import { isDotted } from '../common/path-segments.js';
import { packageAdmits, type Package, type Packages } from './packages/packages.js';
import type { Project } from './project/project.js';
import { errorCode } from '../common/error-fields.js';
import { denied } from './refusal.js';
import { Tokens, type TokenPath } from './paths/tokens.js';
import { Root, walk, type Place } from './paths/walk.js';

/** Which names in an access-path folder each kind of request may read. */
const NAMES = {
  source: /\.[cm]?[jt]s$|^jsIndex$/,
  load: /\.wasm$/,
  module: /\.[cm]?[jt]s$|\.json$/,
  sourceMap: /\.[cm]?js\.map$/,
};
const MAX_TOKEN_LENGTH = 256;
type Purpose = keyof typeof NAMES;

export interface CodePlace extends Place {
  /** The canonical token path, without a leading slash. */
  path: string;
  owner: Package | undefined;
}

/** The code that a guest may read: its access path and its packages. */
export class Grants {
  readonly tokens = new Tokens();
  strictNames = false;
  packages!: Packages;
  /** With one, whatever the guest may read it may load too. */
  project: Project | undefined;
  locateReadable!: (path: string, budget?: SearchBudget) => Place & { path: string };
  #listed = new Map<string, Root>();

  /** The same tokens and folders. It is another object, as `locateReadable` follows each thread's own policy. */
  forWorker(): Grants {
    const grants = Object.assign(new Grants(), this);
    grants.#listed = this.#listed;
    return grants;
  }

  get accessPath(): string[] {
    return [...this.#listed.keys()];
  }

  /** Where the top level's imports start from in a project, else ''. */
  get workingFolder(): string {
    return (this.project && this.tokens.toGuest(this.project.cwd)) ?? '';
  }

  setAccessPath(dirs: string[]): void {
    this.#listed.clear();
    for (const dir of dirs) this.list(dir);
  }

  list(dir: string): string {
    if (!this.#listed.has(dir)) this.#listed.set(dir, new Root(dir));
    return this.tokens.for(dir);
  }

  listed(dir: string): Root | undefined {
    return this.#listed.get(dir);
  }

  /** The listed folders that a guest's `autoPath` names, each once. */
  listedAmong(tokenPaths: string[]): string[] {
    // Skip paths too long to name a listed folder, as parsing a thousand of them would hold up the host.
    const longest = this.accessPath.reduce((most, dir) => Math.max(most, dir.length), 0) + MAX_TOKEN_LENGTH;
    const dirs = tokenPaths.map((path) => (path.length <= longest && this.tokens.toReal(path)) || '');
    return [...new Set(dirs)].filter((dir) => this.#listed.has(dir));
  }

  grantPackages(packages: Packages): void {
    this.packages = packages;
    for (const { root } of packages.all) this.tokens.for(root.dir);
  }

  /** For `source` and `load`: one file, directly in a listed folder. */
  locateListed(path: string, purpose: 'source' | 'load'): CodePlace {
    if (/\.\.|::|\0/.test(path)) throw denied(`invalid characters in path ${path}`);
    const parsed = this.tokens.parse(path);
    const root = parsed && parsed.segments.length <= 1 && this.#listed.get(parsed.dir);
    if (!root) throw denied(`"${this.tokens.toReal(path) ?? path}": not in access_path`);
    if (parsed.segments.length === 0) throw denied(`"${root.dir}": is a directory`);
    return this.#inFolder(root, parsed, purpose);
  }

  /** A quick test for a search: false if `locateModule` would refuse the path for its name alone. */
  mayBeModule(path: string): boolean {
    return !!this.project || NAMES.module.test(path) || !!this.packages.at(this.tokens.parse(path)?.dir ?? '');
  }

  locateModule(path: string, purpose: 'module' | 'sourceMap' = 'module', budget?: SearchBudget): CodePlace {
    if (!this.project) return this.locateGrantedModule(path, purpose, budget);
    try {
      budget?.spend(path.length / 16);
      const { real, segments, stats, path: canonical } = this.locateReadable(path, budget);
      return { real, segments, stats, path: canonical.slice(1), owner: undefined };
    } catch (error) {
      if (errorCode(error) !== 'EACCES' || this.#listed.size === 0) throw error;
      try {
        return this.locateGrantedModule(path, purpose, budget);
      } catch (second) {
        throw errorCode(second) === 'EACCES' ? error : second;
      }
    }
  }

  /** A file of a package, or one in a listed folder, under any token that leads to it. */
  locateGrantedModule(path: string, purpose: 'module' | 'sourceMap' = 'module', budget?: SearchBudget): CodePlace {
    const parsed = this.tokens.parse(path);
    // With a project, the rules for files have judged the packages too.
    const owner = parsed && !this.project ? this.packages.at(parsed.dir) : undefined;
    if (parsed && owner) {
      // The walk calls this again after each symlink, so the budget is charged for those steps too.
      const admits = (segments: string[]): boolean => {
        budget?.spendOnWalk(segments);
        return packageAdmits(owner, segments);
      };
      const place = walk(owner.root, parsed.segments, { admits });
      const { real, segments, stats } = place;
      return {
        real,
        segments,
        stats,
        path: `${parsed.token}${segments.length > 0 ? '/' : ''}${segments.join('/')}`,
        owner,
      };
    }
    budget?.spendOnWalk(parsed?.segments ?? []);
    const root =
      parsed && parsed.segments.length > 0 && this.#listed.get(join(parsed.dir, ...parsed.segments.slice(0, -1)));
    if (!root) throw denied(`"${this.tokens.toReal(path) ?? path}": not in access_path`);
    return this.#inFolder(root, parsed, purpose);
  }

  #inFolder(root: Root, { token, segments }: TokenPath, purpose: Purpose): CodePlace {
    const name = segments.at(-1)!;
    const problem = this.#nameProblem(name, purpose);
    if (problem) throw denied(`"${join(root.dir, name)}": ${problem}`);
    const admits = (steps: string[]): boolean => steps.length === 1 && !this.#nameProblem(steps[0], purpose);
    const place = walk(root, [name], { admits });
    return { ...place, path: [token, ...segments.slice(0, -1), ...place.segments].join('/'), owner: undefined };
  }

  #nameProblem(name: string, purpose: Purpose): string | undefined {
    if (isDotted(name)) return 'dotfiles are closed';
    if (!NAMES[purpose].test(name)) return `not a kind of file that ${purpose} takes`;
    const isStrict = name.length <= 14 && name.split('.').length <= 2;
    if (this.strictNames && purpose !== 'load' && !isStrict) return 'strictNames allows 14 characters and one dot';
    return undefined;
  }

  /** The token path of a real one that is granted, for the host's own use. */
  tokenPathOf(real: string): string | undefined {
    if (this.project) return this.tokens.toGuest(real)?.slice(1);
    const nearest = (roots: Root[], depth: number): { root: Root; segments: string[] } | undefined =>
      roots
        .flatMap((root) => {
          const segments = root.segmentsOf(real);
          return segments && segments.length <= depth ? [{ root, segments }] : [];
        })
        .sort((a, b) => a.segments.length - b.segments.length)[0];
    const best =
      nearest(
        this.packages.all.map(({ root }) => root),
        Infinity,
      ) ?? nearest([...this.#listed.values()], 1);
    return best && [this.tokens.for(best.root.dir), ...best.segments].join('/');
  }
}
