// A file's other names cannot be found, and may be outside the guest's folders. So a file with several names can be
// changed only if the guest itself made them all.
import { linkSync, lstatSync, type Stats } from 'node:fs';
import { join } from 'node:path';
import { offsetWithin } from '../../access/paths/file-names.js';
import { requireRegularFile } from '../../access/paths/open.js';
import type { Located } from '../../access/policy/file-rules.js';
import { denied, missing, Refusal } from '../../access/refusal.js';
import type { Guest } from '../guest.js';
import { atPlace } from './pinned.js';
import { vacantPlace } from './symlinks.js';

const MAX_NAMES = 16;
const MAX_FILES = 1024;

/** For each guest, the real paths of the files that it linked last, by inode. They are checked before they are believed. */
const linked = new WeakMap<Guest, Map<number, string[]>>();

export function fsLink(guest: Guest, fromPath: string, toPath: string): void {
  const { files } = guest;
  const from = files.locate(fromPath, 'write', false);
  if (!from.stats) throw missing();
  const to = vacantPlace(guest, toPath);
  if (from.stats.isDirectory()) throw new Refusal('EPERM', 'operation not permitted');
  requireRegularFile(from);
  if (from.rules.some((rule) => rule.exclusive)) throw denied(`link "${from.real}": exists, and its rule is exclusive`);
  if (!files.areAlike(from, to)) throw new Refusal('EXDEV', 'cross-device link not permitted');
  files.charge(to, 0, 1);
  atPlace(from.real, (source) => atPlace(to.real, (target) => linkSync(source, target)));

  const known = linked.get(guest) ?? new Map<number, string[]>();
  const { ino } = from.stats;
  linked.set(guest, known.set(ino, [...new Set([...(known.get(ino) ?? []), from.real, to.real])].slice(-MAX_NAMES)));
  if (known.size > MAX_FILES) known.delete(known.keys().next().value!);
}

export function followRename(guest: Guest, from: string, to: string): void {
  for (const names of linked.get(guest)?.values() ?? []) {
    for (const [index, name] of names.entries()) {
      const offset = offsetWithin(from, name);
      if (offset >= 0) names[index] = join(to, name.slice(offset));
    }
  }
}

/** Whether changing the file changes only what the guest may write, under the same rules. */
export function ownsEveryName(guest: Guest, place: Located, stats: Stats): boolean {
  if (stats.nlink <= 1 || stats.isDirectory()) return true;
  const isOwnName = (real: string): boolean => {
    try {
      const other = atPlace(real, (pinned) => lstatSync(pinned));
      const isWritable = !guest.files.recheck({ ...place, real }, 'write').some((rule) => rule.exclusive);
      return (
        other.ino === stats.ino &&
        other.dev === stats.dev &&
        isWritable &&
        guest.files.areAlike(place, { ...place, real })
      );
    } catch {
      return false;
    }
  };
  return [...new Set(linked.get(guest)?.get(stats.ino))].filter(isOwnName).length === stats.nlink;
}

export function refuseHardLink(guest: Guest, place: Located, stats: Stats): void {
  if (ownsEveryName(guest, place, stats)) return;
  throw denied(
    `write "${place.real}": has other hard links, which would change too; replace it with writeFile`,
    'hard link',
  );
}
