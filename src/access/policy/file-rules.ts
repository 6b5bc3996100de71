// Which files a guest may touch through `node:fs`: its policy's folders, and its packages to read.
import { existsSync } from 'node:fs';
import { join, sep } from 'node:path';
import type { Authority, Folder, Layer } from './authority.js';
import { isDraftName, offsetWithin } from '../paths/file-names.js';
import type { Grants } from '../grants.js';
import { hasDotfile, isDotted } from '../../common/path-segments.js';
import { errorCode } from '../../common/error-fields.js';
import { packageAdmits } from '../packages/packages.js';
import { FileRefusals } from './file-refusals.js';
import { placesAbove, writtenAbove } from '../project/above.js';
import { standingOf } from '../project/names.js';
import type { Project } from '../project/project.js';
import type { SearchBudget } from '../resolver/search-budget.js';
import type { TokenPath } from '../paths/tokens.js';
import { denied, missing, Refusal } from '../refusal.js';
import { LeadsOut, walk, WalkBudget, type Place, type Root } from '../paths/walk.js';

/** `see` is for `stat`, which either kind of access allows. */
export type Need = 'read' | 'write' | 'see';

export interface Located extends Place {
  /** The token path that it was asked for by, with links resolved. */
  path: string;
  /** The rule that allows it in each layer. Empty for a package's file. */
  rules: Folder[];
  /** Whether a listing of this folder shows the name. */
  shows(name: string, isLink: boolean): boolean;
}

/** With a quota, empty files and folders are limited too. */
const MAX_NEW_ENTRIES = 10_000;

/** How often a path may lead from one granted folder into another. */
const MAX_CROSSINGS = 8;

function projectAdmits({ project, isProjects, root }: Folder, below: string, need: Need): boolean {
  return !project || project.admits(join(root.real, below), need, isProjects ? '' : root.real);
}

function admits(rule: Folder, segments: string[], need: Need = 'read'): boolean {
  if ((rule.subdirs === false && segments.length > 1) || (rule.dotfiles === false && hasDotfile(segments)))
    return false;
  return !rule.project || projectAdmits(rule, segments.join(sep), need);
}

/** Where the part of `path` below the root starts, or -1. */
function offsetBelow({ dir, real }: Root, path: string): number {
  const offset = offsetWithin(dir, path);
  return offset >= 0 || real === dir ? offset : offsetWithin(real, path);
}

/** Returns a function that finds a layer's deepest rule allowing the access. Thousands of rules may be tried for one path. */
function ruleFinder(path: string, need: Need): (layer: Layer) => Folder | undefined {
  const steps = path.split(sep);
  const dotted = steps.findLastIndex(
    (step, index) => isDotted(step) && (isDotted(steps[index - 1]) || hasDotfile([steps[index - 1], step])),
  );
  const lastDotfile = dotted < 0 ? -1 : steps.slice(0, dotted).join(sep).length + 1;
  const lastName = path.lastIndexOf(sep) + 1;
  const fits = (rule: Folder): boolean => {
    const offset = need === 'see' || rule.access.includes(need) ? offsetBelow(rule.root, path) : -1;
    if (offset < 0) return false;
    if ((rule.subdirs === false && lastName > offset) || (rule.dotfiles === false && lastDotfile >= offset))
      return false;
    return !rule.project || projectAdmits(rule, path.slice(offset), need);
  };
  return (layer) => layer.fs.filter(fits).sort((a, b) => b.root.real.length - a.root.real.length)[0];
}

const accessOf = (need: Need): 'read' | 'write' => (need === 'write' ? 'write' : 'read');

export class FileRules {
  readonly refusals: FileRefusals;
  readonly #grants: Grants;
  readonly #authority: Authority;

  constructor(grants: Grants, authority: Authority, cwd: string) {
    this.refusals = new FileRefusals(authority, cwd);
    this.#grants = grants;
    this.#authority = authority;
    grants.locateReadable = (path, budget) => this.locate(path, 'read', true, budget);
  }

  locate(path: string, need: Need, followLast = true, search?: SearchBudget): Located {
    const { project, tokens } = this.#grants;
    const parsed = tokens.parse(path);
    if (!project) return this.locateByName(path, need, followLast);
    const logical = parsed ? join(parsed.dir, ...parsed.segments) : this.#above(project, path, need);
    try {
      return this.#inProject(project, logical, need, followLast, search);
    } catch (error) {
      const isRefused = need !== 'write' && errorCode(error) === 'EACCES';
      throw isRefused && project.judge(logical)[0] === 'closed' && project.lacks(logical) ? missing() : error;
    }
  }

  /** Unlike `locate`, it refuses a closed name even if there is no such file. */
  locateByName(path: string, need: Need, followLast = true): Located {
    const { project, tokens } = this.#grants;
    const parsed = tokens.parse(path);
    if (!parsed) throw this.refusals.noToken(path, accessOf(need), need);
    const logical = join(parsed.dir, ...parsed.segments);
    if (project) return this.#inProject(project, logical, need, followLast);
    return (
      this.#inPackage(parsed, need, followLast) ?? this.#byRules(logical, need, followLast, new WalkBudget(), parsed)
    );
  }

  /** The granted place that a path with no token stands for. Any other is missing, whether or not the host has it. */
  #above(project: Project, path: string, need: Need): string {
    const { tokens } = this.#grants;
    // JavaScript's realpath looks at each folder on a path, and any folder serves for that.
    if (need === 'see' && tokens.isHolder(path.slice(1))) return project.root.real;
    const granted = placesAbove(project, path).filter((place) => tokens.toGuest(place));
    const place = granted.length > 1 ? (granted.find((each) => existsSync(each)) ?? granted[0]) : granted[0];
    if (place) return place;
    if (need === 'write') throw this.refusals.noRule(writtenAbove(project, path), need);
    throw this.refusals.missingAbove(project, path);
  }

  /** With a project, a symlink may lead into any granted folder, as those in node_modules do. */
  #inProject(project: Project, asked: string, need: Need, followLast: boolean, search?: SearchBudget): Located {
    const { tokens } = this.#grants;
    const budget = new WalkBudget(search && ((depth) => search.spendOnLookups(1, depth)));
    for (let logical = asked, crossings = 0; ; crossings++) {
      try {
        const place = this.#byRules(logical, need, followLast, budget);
        const isNamed = (): boolean => this.#authority.base.fs.some(({ root }) => root.real === place.real);
        if (place.stats?.isFile() && project.hidesSecret(place.real) && !isNamed())
          throw this.refusals.because('it holds a secret', place.real, accessOf(need), place.real);
        return place;
      } catch (error) {
        if (error instanceof LeadsOut && crossings < MAX_CROSSINGS) {
          logical = error.target;
          continue;
        }
        // A package needs no rule, but it opens nothing that the project has closed within it.
        const parsed = errorCode(error) === 'EACCES' && tokens.parse(tokens.toGuest(logical) ?? '');
        const place = parsed && this.#inPackage(parsed, need, followLast);
        if (place && project.admits(place.real, need, parsed.dir) && !project.hidesSecret(place.real)) return place;
        throw error;
      }
    }
  }

  #inPackage(parsed: TokenPath, need: Need, followLast: boolean): Located | undefined {
    const owner = need === 'write' ? undefined : this.#grants.packages.at(parsed.dir);
    if (!owner || !packageAdmits(owner, parsed.segments)) return undefined;
    const place = walk(owner.root, parsed.segments, { followLast, admits: (steps) => packageAdmits(owner, steps) });
    const shows = (name: string): boolean => packageAdmits(owner, [...place.segments, name]);
    return { ...place, path: `/${[parsed.token, ...place.segments].join('/')}`, rules: [], shows };
  }

  /** `parsed` is the name that it was asked for by, where a file may have several. */
  #byRules(logical: string, need: Need, followLast: boolean, budget: WalkBudget, parsed?: TokenPath): Located {
    let place!: Place;
    const asked = this.#rulesFor(logical, need);
    for (const rule of asked) {
      // With no link on the way, every layer's walk would be the same.
      if (place?.real === logical && !place.stats?.isSymbolicLink()) break;
      const walked = walk(rule.root, rule.root.segmentsOf(logical)!, {
        symlinks: rule.symlinks,
        followLast,
        admits: (steps) => admits(rule, steps, need),
        budget,
      });
      if (place && walked.real !== place.real) throw denied(`"${logical}": changed while it was being checked`);
      place ??= walked;
    }
    if (place.segments.some(isDraftName)) throw denied(`"${place.real}": is the draft of a file that is being written`);
    // A link may have led into a deeper rule's folder.
    const rules = place.real === logical ? asked : this.#rulesFor(place.real, need);
    const hidesDotfiles = rules.some((rule) => rule.dotfiles === false);
    const hidesLinks = rules.some((rule) => rule.symlinks === 'ignore');
    const shows = (name: string, isLink: boolean): boolean =>
      !(isDotted(name) && (hidesDotfiles || isDraftName(name))) &&
      !(isLink && hidesLinks) &&
      this.#projectShows(place.real, name);
    const { real, segments, stats } = place;
    if (!parsed) {
      const path = this.#grants.tokens.toGuest(real) ?? this.tokenPath(rules[0], segments);
      return { real, segments, stats, path, rules, shows };
    }
    const { root } = rules[0];
    const within = root.segmentsOf(place.real)!;
    const metNoLink = root.segmentsOf(logical)?.join('/') === within.join('/');
    const canonical = metNoLink ? [parsed.token, ...parsed.segments] : [this.#grants.tokens.for(root.dir), ...within];
    return { real, segments, stats, path: `/${canonical.join('/')}`, rules, shows };
  }

  #projectShows(dir: string, name: string): boolean {
    const { base } = this.#authority;
    const project = base.fs[0]?.project;
    if (!project) return true;
    const real = join(dir, name);
    if (base.fs.some(({ root }) => root.real === real)) return true;
    return (standingOf(name) !== 'closed' || !!ruleFinder(real, 'read')(base)) && !project.hidesSecret(real);
  }

  tokenPath({ root }: Folder, segments: string[]): string {
    return `/${[this.#grants.tokens.for(root.dir), ...segments].join('/')}`;
  }

  /** The target below its folder's real path, if every rule of the link admits it and no link on its way leads out. */
  linkTarget({ rules }: Located, target: string): string | undefined {
    const budget = new WalkBudget();
    let real = target;
    for (const rule of rules) {
      const segments = rule.root.segmentsOf(real);
      if (!segments || !admits(rule, segments) || segments.some(isDraftName)) return undefined;
      real = join(rule.root.real, ...segments);
      try {
        walk(rule.root, segments, { admits: (steps) => admits(rule, steps), budget });
      } catch (error) {
        if (errorCode(error) === 'EACCES') return undefined;
        // A link may dangle.
        if (!/^(ENOENT|ENOTDIR|ELOOP)$/.test(errorCode(error) ?? '')) throw error;
      }
    }
    return real;
  }

  /** The rule that allows it in each layer. */
  #rulesFor(path: string, need: Need): Folder[] {
    const find = ruleFinder(path, need);
    const { base, layers } = this.#authority;
    // Like granted packages, the project's are beyond a narrower policy.
    const isPackaged = layers.length > 1 && need !== 'write' && this.#grants.project?.isInstalled(path);
    return (isPackaged ? [base] : layers).map((layer) => {
      const rule = find(layer);
      if (rule) return rule;
      throw this.refusals.noRule(path, accessOf(need), layer);
    });
  }

  /** A file that is already open obeys a policy that was narrowed since. Gives the rules that allow it now. */
  recheck(file: Located, need: Need): Folder[] {
    return file.rules.length > 0 ? this.#rulesFor(file.real, need) : [];
  }

  /** Every rule whose folder holds the path, whatever it allows. */
  around(real: string): Folder[] {
    return this.#authority.layers.flatMap(({ fs }) => fs.filter((rule) => offsetBelow(rule.root, real) >= 0));
  }

  /** Taints the interpreter if a rule says so. Call it before the data is sent to the guest. */
  noteRead({ real }: Place): void {
    if (this.around(real).some((rule) => rule.taint)) this.#authority.taint.set(true);
  }

  /** Charges every quota that covers the place, or none. */
  charge({ real }: Place, bytes: number, entries = 0): void {
    const quotas = this.around(real).filter((rule) => rule.maxBytes !== undefined);
    const full = quotas.find(
      ({ used, maxBytes }) => used.bytes + bytes > maxBytes! || used.entries + entries > MAX_NEW_ENTRIES,
    );
    if (full) {
      const detail = `write "${real}": over the quota of "${full.dir}" (${full.maxBytes} bytes, ${MAX_NEW_ENTRIES} new names); raise maxBytes`;
      throw new Refusal('EDQUOT', 'disk quota exceeded', detail);
    }
    for (const { used } of quotas) Object.assign(used, { bytes: used.bytes + bytes, entries: used.entries + entries });
  }

  /** Whether both places are under the very same rules, so that moving from the first to the second gains no right. */
  areAlike(first: Place, second: Place): boolean {
    const [one, other] = [this.around(first.real), this.around(second.real)];
    if (one.length !== other.length || one.some((rule, index) => rule !== other[index])) return false;
    // Fewer names are closed among packages, so a folder that moved there would show its secrets.
    const project = this.#authority.base.fs[0]?.project;
    if (project && project.isAmongPackages(first.real) !== project.isAmongPackages(second.real)) return false;
    // Under the same rules, `dotfiles` or `subdirs` may still close one name to reading and leave the other open.
    const [readsFirst, readsSecond] = [first, second].map(({ real }) =>
      ruleFinder(first.stats?.isDirectory() ? join(real, 'content') : real, 'read'),
    );
    return this.#authority.layers.every((layer) => readsFirst(layer) || !readsSecond(layer));
  }

  /** A folder that is missing on the way to a rule's in the project. It may be made, or that rule would be of no use. */
  leadingToRule(path: string): Located | undefined {
    const { project, tokens } = this.#grants;
    const real = project && tokens.toReal(path);
    if (!real || !project.holds(real) || !project.admits(real, 'write', '')) return undefined;
    const leads = ({ access, root }: Folder): boolean => access !== 'read' && offsetWithin(real, root.real) >= 0;
    const place = this.#authority.layers.every(({ fs }) => fs.some(leads)) && this.locate(path, 'see', false);
    return place && place.real === real ? place : undefined;
  }

  /** Tools empty their output by removing its folder. In a project that is safe, as no link can take its place. */
  isRemovableRoot({ real }: Place): boolean {
    const { project } = this.#grants;
    return !!project && project.holds(real) && real !== project.root.real;
  }

  /** A guest may not move or remove a granted folder, nor a folder that holds one. */
  holdsRoot({ real }: Place): boolean {
    const holds = (root: string): boolean => offsetWithin(real, root) >= 0;
    return this.#authority.layers.some(({ fs }) => fs.some(({ root }) => holds(root.real) || holds(root.dir)));
  }
}
