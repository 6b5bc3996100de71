// Operations on names. Each is a few system calls with no wait between them, so no guest can act in the gap.
import {
  constants,
  lstatSync,
  mkdirSync,
  opendirSync,
  renameSync,
  rmdirSync,
  unlinkSync,
  type Dirent,
  type Stats,
} from 'node:fs';
import type { Located } from '../../access/policy/file-rules.js';
import { denied, missing, Refusal } from '../../access/refusal.js';
import type { FileStats } from '../../wire/requests.js';
import { InSteps, type Guest } from '../guest.js';
import { followRename } from './hard-links.js';
import { noteRemoved, noteRenamed } from './open-file.js';
import { atPlace, freeingLater, inFolder } from './pinned.js';
import { fsReadlink, requireLinksStayInside } from './symlinks.js';
import { noteFolderRemoved } from './watchers.js';
import { writtenBy } from './written.js';

const MAX_ENTRIES = 200_000;
const ENTRIES_PER_STEP = 256;

/** Leaves out the owner and the device, which would tell the guest about the host. */
export function forGuest({ mode, size, ino, nlink, atimeMs, mtimeMs, ctimeMs, birthtimeMs }: Stats): FileStats {
  return { mode, size, ino, nlink, atimeMs, mtimeMs, ctimeMs, birthtimeMs };
}

function existing(place: Located): Stats {
  if (!place.stats) throw missing();
  return place.stats;
}

export function refuseChange({ real, rules, stats }: Located, code = 'EEXIST'): void {
  if (!stats || !rules.some((rule) => rule.exclusive)) return;
  const detail = `"${real}": exists, and its rule is exclusive`;
  throw code === 'EEXIST' ? new Refusal(code, 'file already exists', detail) : denied(detail);
}

export function fsStat(guest: Guest, path: string, follow: boolean): FileStats {
  const place = guest.files.locate(path, 'see', follow);
  existing(place);
  const stats = atPlace(place.real, (pinned) => lstatSync(pinned));
  return { ...forGuest(stats), ...(stats.isSymbolicLink() && { size: linkSize(guest, path) }) };
}

/** The length of the target as the guest would read it. The true one may be that of a real path. */
function linkSize(guest: Guest, path: string): number {
  try {
    return Buffer.byteLength(fsReadlink(guest, path));
  } catch {
    return 0;
  }
}

/** Tools ask whether they may write node_modules to learn whether they can keep a cache there, and do well without. */
function requireCacheIn({ files }: Guest, path: string): void {
  try {
    files.locate(`${path}/.cache`, 'write');
  } catch (error) {
    if (error instanceof Refusal) error.notice = undefined;
    throw error;
  }
}

export function fsAccess(guest: Guest, path: string, mode: number): void {
  const { files, grants } = guest;
  const stats = existing(files.locate(path, 'see'));
  if (mode & constants.R_OK) files.locate(path, 'read');
  if (mode & constants.W_OK && grants.project && path.endsWith('/node_modules')) requireCacheIn(guest, path);
  else if (mode & constants.W_OK) files.locate(path, 'write');
  if (mode & constants.X_OK && !(stats.mode & 0o111)) throw new Refusal('EACCES', 'permission denied');
}

export function fsRealpath({ files, grants }: Guest, path: string): string {
  if (grants.tokens.isHolder(path.slice(1))) return path;
  const place = files.locate(path, 'see');
  existing(place);
  return place.path;
}

/** Names, each followed by the type bits of its mode. */
type Listing = (string | number)[];

function typeOf(entry: Dirent): number {
  if (entry.isFile()) return constants.S_IFREG;
  if (entry.isDirectory()) return constants.S_IFDIR;
  return entry.isSymbolicLink() ? constants.S_IFLNK : 0;
}

export function fsReaddir(guest: Guest, path: string): InSteps {
  return new InSteps(list(guest, path));
}

function* list({ files, grants, limits }: Guest, path: string): Generator<void, Listing> {
  if (path === '/' && grants.project) return [grants.tokens.for(grants.project.root.real), constants.S_IFDIR];
  const place = files.locate(path, 'read');
  if (!existing(place).isDirectory()) throw new Refusal('ENOTDIR', 'not a directory');
  if (place.rules.some((rule) => rule.subdirs === false && rule.root.real !== place.real)) {
    throw denied(`read "${place.real}": its rule leaves subfolders out`);
  }
  files.noteRead(place);
  const dir = inFolder(place.real, (pinned) => opendirSync(pinned, { bufferSize: 256 }));
  const listing: Listing = [];
  let [count, bytes] = [0, 0];
  try {
    for (let entry; (entry = dir.readSync());) {
      if (++count > MAX_ENTRIES) throw new Refusal('EOVERFLOW', `more than ${MAX_ENTRIES} entries`);
      if (place.shows(entry.name, entry.isSymbolicLink())) {
        listing.push(entry.name, typeOf(entry));
        bytes += Buffer.byteLength(entry.name);
      }
      if (bytes > limits.messageBytes) throw new Refusal('EOVERFLOW', 'the names are more than limits.messageBytes');
      if (count % ENTRIES_PER_STEP === 0) yield;
    }
  } finally {
    dir.closeSync();
  }
  return listing;
}

/** Tools make each folder on a path and expect EEXIST for those that are there, whether or not they may write them. */
function existingInProject({ files, grants }: Guest, path: string): Located | undefined {
  try {
    const place = grants.project && files.locate(path, 'see', false);
    return place?.stats && place;
  } catch {
    return undefined;
  }
}

export function fsMkdir(guest: Guest, path: string, mode: number): void {
  const { files } = guest;
  if (path === '/' && guest.grants.project) throw new Refusal('EEXIST', 'file already exists');
  const place = existingInProject(guest, path) ?? files.leadingToRule(path) ?? files.locate(path, 'write', false);
  if (place.stats) throw new Refusal('EEXIST', 'file already exists');
  if (place.rules.some((rule) => rule.subdirs === false && rule.root.real !== place.real)) {
    throw denied(`mkdir "${place.real}": its rule leaves subfolders out`);
  }
  files.charge(place, 0, 1);
  atPlace(place.real, (pinned) => mkdirSync(pinned, mode & 0o777));
}

function removable({ files, grants }: Guest, path: string, isMoved: boolean): Located {
  const place = files.locate(path, 'write', false);
  existing(place);
  refuseChange(place, 'EACCES');
  if (grants.project?.marksPackages(place.real))
    throw denied(`"${place.real}": keeps the node_modules beside it read-only, so it can be changed but not removed`);
  if (files.holdsRoot(place) && (isMoved || !files.isRemovableRoot(place)))
    throw denied(`"${place.real}": is or holds a granted folder, which cannot be moved or removed`);
  return place;
}

export function fsRemove(guest: Guest, path: string, isFolder: boolean): void {
  const { real } = removable(guest, path, false);
  atPlace(real, (pinned) => (isFolder ? rmdirSync(pinned) : freeingLater(pinned, () => unlinkSync(pinned))));
  noteRemoved(real);
  if (isFolder) noteFolderRemoved(real);
}

export function fsRename(guest: Guest, fromPath: string, toPath: string): void {
  const { files } = guest;
  const from = removable(guest, fromPath, true);
  const to = files.locate(toPath, 'write', false);
  refuseChange(to);
  if (from.stats!.isDirectory() && [...from.rules, ...to.rules].some((rule) => rule.subdirs === false))
    throw denied(`rename "${from.real}": its rule leaves subfolders out`);
  if (files.holdsRoot(to)) throw denied(`"${to.real}": is or holds a granted folder, which cannot be replaced`);
  if (!files.areAlike(from, to)) {
    // The move counts as a read under one rule and a write under the other. A folder's contents cannot be so checked.
    // Nor can a file's other names, which would stay under the old rules.
    if (!from.stats!.isFile() || from.stats!.nlink > 1) throw new Refusal('EXDEV', 'cross-device link not permitted');
    files.noteRead(files.locate(fromPath, 'read', false));
    files.charge(to, from.stats!.size, 1);
  }
  requireLinksStayInside(guest, from, to);
  atPlace(from.real, (source) => atPlace(to.real, (target) => freeingLater(target, () => renameSync(source, target))));
  noteRenamed(from.real, to.real);
  followRename(guest, from.real, to.real);
  writtenBy(guest)?.move(from.real, to.real, from.stats!.isDirectory());
}
