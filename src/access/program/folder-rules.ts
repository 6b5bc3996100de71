// Turns a policy's folders into what a kernel can enforce, and refuses the rest.
import { dirname, join } from 'node:path';
import { segmentsWithin } from '../../common/path-segments.js';
import { InterpError, invalidOption } from '../../errors.js';
import type { Authority, Folder } from '../policy/authority.js';
import { Root } from '../paths/walk.js';
import { standingOf } from '../project/names.js';

export interface FolderRule {
  /** As it was given, and where it leads. */
  dir: string;
  real: string;
  reads: boolean;
  writes: boolean;
  dotfiles: boolean;
}

function unenforceable(rule: Folder): string | undefined {
  if (rule.exclusive) return 'exclusive';
  if (rule.maxBytes !== undefined) return 'maxBytes';
  if (rule.subdirs === false) return 'subdirs: false';
  return rule.symlinks && rule.symlinks !== 'inside' ? `symlinks: "${rule.symlinks}"` : undefined;
}

function cannotHold(what: string): InterpError {
  return new InterpError(
    'ERR_CONFINEMENT',
    `${what} cannot be enforced on a confined program; leave it out, or run the code in an interpreter`,
  );
}

function toRule(rule: Folder): FolderRule {
  const option = unenforceable(rule);
  if (option) throw cannotHold(`policy.fs: ${option}, on ${rule.dir},`);
  const [reads, writes] = [rule.access !== 'write', rule.access !== 'read'];
  return { dir: rule.dir, real: rule.root.real, reads, writes, dotfiles: rule.dotfiles !== false };
}

/** What two rules both allow. */
function overlap(one: FolderRule, other: FolderRule): FolderRule[] {
  const [outer, inner] = one.real.length <= other.real.length ? [one, other] : [other, one];
  const between = segmentsWithin(outer.real, inner.real);
  if (!between || (!outer.dotfiles && between.some((name) => name.startsWith('.')))) return [];
  const [reads, writes] = [one.reads && other.reads, one.writes && other.writes];
  return reads || writes ? [{ ...inner, reads, writes, dotfiles: one.dotfiles && other.dotfiles }] : [];
}

/** What every layer allows, outer folders first. */
export function folderRules({ layers, isTaintable }: Authority): FolderRule[] {
  if (layers[0].fs[0]?.project) throw cannotHold("an interpreter's project option");
  if (isTaintable) throw cannotHold('taint');
  const distinct = (rules: FolderRule[]): FolderRule[] => [
    ...new Map(rules.map((rule) => [JSON.stringify(rule), rule])).values(),
  ];
  return layers
    .map(({ fs }) => fs.map(toRule))
    .reduce((allowed, rules) => distinct(allowed.flatMap((one) => rules.flatMap((other) => overlap(one, other)))))
    .sort((a, b) => a.real.length - b.real.length);
}

/** An earlier run may have made `dist` a link to ~/.ssh or to .git, so that this run's rule would open that. */
export function refusePlantedLink({ dir, real }: Pick<FolderRule, 'dir' | 'real'>, project: string): void {
  let inside = dir;
  while (dirname(inside) !== inside && new Root(inside).real !== project) inside = dirname(inside);
  if (dirname(inside) === inside) return;
  const named = join(project, dir.slice(inside.length));
  if (named === real) return;
  if (segmentsWithin(project, real)?.every((name) => standingOf(name) === 'open')) return;
  throw invalidOption(
    `policy.fs: ${dir} is a symlink in the project that leads to ${real}; if you mean to open that, name it by that path`,
  );
}
