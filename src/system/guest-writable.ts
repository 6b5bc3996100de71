// The folders that guests have been allowed to write, and which programs they could replace through them.
import { accessSync, constants, existsSync, lstatSync, realpathSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { segmentsWithin } from '../common/path-segments.js';
import { sharedByCopies } from './shared-state.js';
import { throwIfShortage } from './shortage.js';

export interface WriteRule {
  /** A real path. */
  dir: string;
  subdirs: boolean;
}

/**
 * By real path. A folder stays here after its interpreter has gone, as what the guest wrote stays too, until the folder
 * is removed.
 */
const folders = sharedByCopies('writableFolders', new Map<string, { subdirs: boolean; existed: boolean }>());
/** The users that the host has run as while a guest could write. */
const writers = sharedByCopies('writers', new Set<number | undefined>());
let pruneAt = 1024;

export const folded = (path: string): string => (process.platform === 'linux' ? path : path.toLowerCase());

/** Call before a guest may write in the folder. No program that it could replace is found from then on. */
export function distrustFolder({ dir, subdirs }: WriteRule): void {
  if (folders.size >= pruneAt) {
    for (const [each, { existed }] of folders) if (existed && !existsSync(each)) folders.delete(each);
    pruneAt = Math.max(1024, 2 * folders.size);
  }
  const key = folded(eventualPath(dir));
  folders.set(key, { subdirs: subdirs || !!folders.get(key)?.subdirs, existed: existsSync(dir) });
  writers.add(process.geteuid?.());
}

/** The real path that a folder has, or will have once it is made. */
function eventualPath(path: string): string {
  try {
    return realpathSync.native(path);
  } catch (error) {
    throwIfShortage(error);
    return dirname(path) === path ? path : join(eventualPath(dirname(path)), basename(path));
  }
}

/** Whether a write rule has named this very folder. */
export const isGuestFolder = (dir: string): boolean => folders.has(folded(eventualPath(dir)));

/** Whether any guest so far could have changed where a path leads. `steps` are all that the path passes. */
export function isGuestWritable(steps: string[]): boolean {
  return steps.some((dir) => {
    const known = folders.get(folded(dir));
    return known && canReplace({ dir, subdirs: known.subdirs }, steps);
  });
}

/** Whether a guest with this rule could. */
export function canReplace({ dir, subdirs }: WriteRule, steps: string[]): boolean {
  return steps.some((step) => {
    const depth = segmentsWithin(folded(dir), folded(step))?.length;
    if (depth === undefined || (!subdirs && depth > 1)) return false;
    // A guest cannot move the granted folder, nor without `subdirs` a folder in it.
    if (lstatSync(step).isDirectory()) return subdirs && depth > 0 && hostMayChange(dirname(step));
    return hostMayChange(dirname(step)) || (!lstatSync(step).isSymbolicLink() && hostMayChange(step));
  });
}

/** A guest writes with the host's rights, so a rule on `/` gives an ordinary user's guest no hold on /usr/bin. */
function hostMayChange(path: string): boolean {
  const { uid } = lstatSync(path);
  if ([...writers, process.geteuid?.()].some((user) => user === 0 || user === uid)) return true;
  try {
    accessSync(path, constants.W_OK);
    return true;
  } catch (error) {
    throwIfShortage(error);
    return false;
  }
}
