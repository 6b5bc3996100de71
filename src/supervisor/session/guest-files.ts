// Answers the host's own questions about what a guest may do to a file, and what it calls it.
import { dirname, resolve } from 'node:path';
import { isInNodeModules } from '../../access/packages/installation.js';
import { Root } from '../../access/paths/walk.js';
import { Refusal } from '../../access/refusal.js';
import { ancestors } from '../../common/ancestors.js';
import { errorCode, errorMessage } from '../../common/error-fields.js';
import type { Guest } from '../../mediator/guest.js';

/** It stays usable after the interpreter has ended, and never taints or logs. */
export interface GuestFiles {
  /** A token path with a leading slash. By the names alone: the file need not exist or be open. */
  toGuest(real: string): string | undefined;
  toReal(guestPath: string): string | undefined;
  /**
   * Undefined if the guest could do that itself, else a sentence with the option that allows it. Links are followed, a
   * missing file is judged by its name, loading counts as reading, and a rule that would taint refuses.
   */
  refusal(real: string, need: 'read' | 'write'): string | undefined;
  /** Whether the file is the guest's own words: it is in `packages` or their dependencies, or the guest may write it. */
  owns(real: string): boolean;
  /** The outermost granted folders, each with the guest's name for it. */
  readonly folders: [real: string, guest: string][];
}

type View = Pick<Guest, 'grants' | 'files' | 'authority'>;

/** The rules admitted the path's names, and the walk then met no such file. */
const isAbsence = (error: unknown): boolean =>
  /^(ENOENT|ENOTDIR)$/.test(errorCode(error) ?? '') && !(error instanceof Refusal && error.detail);

function refusalOf({ grants, files }: View, real: string, need: 'read' | 'write'): string | undefined {
  const path = grants.tokens.toGuest(real) ?? grants.tokens.toGuest(new Root(real).real);
  if (!path) return files.refusals.noRule(real, need).detail;
  const attempt = (locate: () => { real: string; stats?: unknown }): string | undefined => {
    try {
      const place = locate();
      const rules = files.around(place.real);
      if (need === 'read' && rules.some((rule) => rule.taint))
        return `read "${real}": its rule in policy.fs taints the reader; take taint out of that rule`;
      if (need === 'write' && place.stats && files.locateByName(path, need).rules.some((rule) => rule.exclusive))
        return `write "${real}": it exists, and its rule in policy.fs is exclusive; take exclusive out of that rule`;
      return undefined;
    } catch (error) {
      if (isAbsence(error)) return undefined;
      return (error instanceof Refusal && error.detail) || `${need} "${real}": ${errorMessage(error)}`;
    }
  };
  const refusal = attempt(() => files.locateByName(path, need));
  const isModule = refusal && need === 'read' && !attempt(() => grants.locateGrantedModule(path));
  return isModule ? undefined : refusal;
}

function isInPackage({ grants }: View, real: string): boolean {
  const dir = [...ancestors(real)].find((each) => grants.packages.at(each));
  // What is installed in a local package's node_modules is not that package's.
  return dir !== undefined && (isInNodeModules(dir) || !isInNodeModules(real.slice(dir.length)));
}

export function guestFiles(view: View): GuestFiles {
  const { grants, authority } = view;
  const { tokens } = grants;
  return {
    toGuest: (real) => tokens.toGuest(real),
    toReal: (path) => tokens.toReal(path),
    refusal: (real, need) => refusalOf(view, resolve(real), need),
    owns(given) {
      const names = [...new Set([resolve(given), new Root(resolve(given)).real])];
      const mayWrite = (real: string): boolean => authority.writeRules.length > 0 && !refusalOf(view, real, 'write');
      return names.some((real) => isInPackage(view, real) || mayWrite(real));
    },
    get folders() {
      const roots = [...authority.base.fs, ...grants.packages.all].map(({ root }) => root);
      const dirs = new Set([...roots.map((root) => (grants.project ? root.real : root.dir)), ...grants.accessPath]);
      const isOutermost = (dir: string): boolean =>
        dirname(dir) === dir ||
        dir === grants.project?.root.real ||
        ![...ancestors(dirname(dir))].some((above) => dirs.has(above));
      return [...dirs].filter(isOutermost).map((dir): [string, string] => [dir, `/${tokens.for(dir)}`]);
    },
  };
}
