// Which files a guest may touch through `node:fs`: its policy's folders, and its packages to read.
import { dirname, join } from 'node:path';
import type { Authority, Folder, Layer } from './authority.js';
import type { Grants } from './grants.js';
import { hasDotfile, isDotted } from './manifest.js';
import { packageAdmits } from './packages.js';
import { denied, Refusal } from './refusal.js';
import { walk, type Place } from './walk.js';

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

function admits(rule: Folder, segments: string[]): boolean {
  return (rule.subdirs !== false || segments.length <= 1) && (rule.dotfiles !== false || !hasDotfile(segments));
}

function covering(layer: Layer, path: string, need: Need): Folder[] {
  const fits = (rule: Folder): boolean => {
    const segments = rule.root.segmentsOf(path);
    return !!segments && admits(rule, segments) && (need === 'see' || rule.access.includes(need));
  };
  // The deepest folder first, as its settings are the most particular.
  return layer.fs.filter(fits).sort((a, b) => b.root.real.length - a.root.real.length);
}

export class FileRules {
  readonly #grants: Grants;
  readonly #authority: Authority;

  constructor(grants: Grants, authority: Authority) {
    this.#grants = grants;
    this.#authority = authority;
  }

  locate(path: string, need: Need, followLast = true): Located {
    const parsed = this.#grants.tokens.parse(path);
    if (!parsed)
      throw denied(`${need} "${path}": not a token path; list a folder in policy.fs and give the guest its token`);
    const logical = join(parsed.dir, ...parsed.segments);
    const owner = need === 'write' ? undefined : this.#grants.packages.at(parsed.dir);
    if (owner && packageAdmits(owner, parsed.segments)) {
      const place = walk(owner.root, parsed.segments, { followLast, admits: (steps) => packageAdmits(owner, steps) });
      const shows = (name: string): boolean => packageAdmits(owner, [...place.segments, name]);
      return { ...place, path: `/${[parsed.token, ...place.segments].join('/')}`, rules: [], shows };
    }

    const rules: Folder[] = [];
    let place!: Place;
    for (const layer of this.#authority.layers) {
      const rule = this.#ruleFor(layer, logical, need);
      const walked = walk(rule.root, rule.root.segmentsOf(logical)!, {
        symlinks: rule.symlinks,
        followLast,
        admits: (steps) => admits(rule, steps),
      });
      if (place && walked.real !== place.real) throw denied(`"${logical}": changed while it was being checked`);
      place ??= walked;
      // A link may have led into a deeper rule's folder.
      rules.push(this.#ruleFor(layer, place.real, need));
    }
    const shows = (name: string, isLink: boolean): boolean =>
      rules.every((rule) => (rule.dotfiles !== false || !isDotted(name)) && !(isLink && rule.symlinks === 'ignore'));
    const { root } = rules[0];
    const within = root.segmentsOf(place.real)!;
    const metNoLink = root.segmentsOf(logical)?.join('/') === within.join('/');
    const canonical = metNoLink ? [parsed.token, ...parsed.segments] : [this.#grants.tokens.for(root.dir), ...within];
    return { ...place, path: `/${canonical.join('/')}`, rules, shows };
  }

  #ruleFor(layer: Layer, path: string, need: Need): Folder {
    const [rule] = covering(layer, path, need);
    if (rule) return rule;
    const access = need === 'write' ? 'write' : 'read';
    const hint = this.#authority.hint(
      layer,
      `{ dir: ${JSON.stringify(dirname(path))}, access: "${access}" } to policy.fs`,
    );
    throw denied(`${access} "${path}": no rule allows it; ${hint}`);
  }

  /** A file that is already open obeys a policy that was narrowed since. */
  recheck(file: Located, need: Need): void {
    if (file.rules.length > 0) for (const layer of this.#authority.layers) this.#ruleFor(layer, file.real, need);
  }

  #around(real: string): Folder[] {
    return this.#authority.layers.flatMap(({ fs }) => fs).filter((rule) => rule.root.segmentsOf(real));
  }

  /** Call before what was read is sent. */
  noteRead({ real }: Place): void {
    if (this.#around(real).some((rule) => rule.taint)) this.#authority.taint.set(true);
  }

  /** Charges every quota that covers the place, or none. */
  charge({ real }: Place, bytes: number, entries = 0): void {
    const quotas = this.#around(real).filter((rule) => rule.maxBytes !== undefined);
    const full = quotas.find(
      ({ used, maxBytes }) => used.bytes + bytes > maxBytes! || used.entries + entries > MAX_NEW_ENTRIES,
    );
    if (full) {
      const detail = `write "${real}": over the quota of "${full.dir}" (${full.maxBytes} bytes, ${MAX_NEW_ENTRIES} new names); raise maxBytes`;
      throw new Refusal('EDQUOT', 'disk quota exceeded', detail);
    }
    for (const { used } of quotas) Object.assign(used, { bytes: used.bytes + bytes, entries: used.entries + entries });
  }

  /** Whether both places are under the very same rules, so that moving between them changes no right. */
  areAlike(first: Place, second: Place): boolean {
    const [one, other] = [this.#around(first.real), this.#around(second.real)];
    return one.length === other.length && one.every((rule) => other.includes(rule));
  }

  /** A granted folder stays where it is, and so does each folder that holds one. */
  holdsRoot({ real }: Place): boolean {
    const holds = (root: string): boolean => root === real || root.startsWith(join(real, '/'));
    return this.#authority.layers.some(({ fs }) => fs.some(({ root }) => holds(root.real)));
  }
}
