// Modes and times, by path or by descriptor.
import { chmodSync, fchmodSync, fstatSync, futimesSync, lutimesSync, type Stats } from 'node:fs';
import type { Located } from '../../access/policy/file-rules.js';
import { denied, missing, Refusal } from '../../access/refusal.js';
import type { Guest } from '../guest.js';
import { recheck } from './descriptors.js';
import { refuseHardLink } from './hard-links.js';
import { refuseChange } from './names.js';
import { OpenFile } from './open-file.js';
import { atPlace, SET_ID_BITS, withoutFollowing } from './pinned.js';

interface Target {
  place: Located;
  stats: Stats;
  fd?: number;
}

function changeable(guest: Guest, file: string | number, follow: boolean): Target {
  let target: Target;
  if (typeof file === 'string') {
    const place = guest.files.locate(file, 'write', follow);
    if (!place.stats) throw missing();
    refuseChange(place, 'EACCES');
    target = { place, stats: place.stats };
  } else {
    const open = guest.resources.get(file, OpenFile);
    if (open.place.rules.length === 0) throw denied(`write "${open.place.real}": is a package's file`);
    recheck(guest, open, 'write');
    target = { place: open.place, stats: fstatSync(open.fd), fd: open.fd };
  }
  const { place, stats } = target;
  if (!stats.isFile() && !stats.isDirectory() && !stats.isSymbolicLink())
    throw denied(`"${place.real}": is not a regular file`);
  // Closing a subfolder would change what lies below it.
  if (stats.isDirectory() && place.rules.some((rule) => rule.subdirs === false && rule.root.real !== place.real))
    throw denied(`"${place.real}": its rule leaves subfolders out`);
  refuseHardLink(guest, place, stats);
  return target;
}

export function fsChmod(guest: Guest, file: string | number, asked: number): void {
  const { place, stats, fd } = changeable(guest, file, true);
  if (asked & SET_ID_BITS && !stats.isDirectory())
    throw new Refusal('EPERM', 'operation not permitted', `chmod "${place.real}": setuid and setgid are never allowed`);
  // A folder inherits setgid, and tools that copy one ask for its whole mode. It keeps what it has, and gains nothing.
  const mode = (asked & 0o1777) | (stats.isDirectory() ? stats.mode & SET_ID_BITS : 0);
  if (mode !== (stats.mode & 0o7777) && guest.files.holdsRoot(place) && stats.isDirectory())
    throw denied(`chmod "${place.real}": is or holds a granted folder, whose mode is the host's to set`);
  if (fd === undefined) withoutFollowing(place.real, (pinned) => chmodSync(pinned, mode));
  else fchmodSync(fd, mode);
}

/** The times are in seconds. */
export function fsUtimes(guest: Guest, file: string | number, atime: number, mtime: number, follow: boolean): void {
  const { place, fd } = changeable(guest, file, follow);
  // Node takes a negative number to mean now, but not a negative numeric string.
  const times = [String(atime), String(mtime)] as const;
  if (fd === undefined) atPlace(place.real, (pinned) => lutimesSync(pinned, ...times));
  else futimesSync(fd, ...times);
}
