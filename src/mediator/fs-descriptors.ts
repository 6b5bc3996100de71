import {
  accessSync,
  closeSync,
  constants,
  fchmodSync,
  fstatSync,
  ftruncateSync,
  openSync,
  readSync,
  renameSync,
  rmSync,
  writeSync,
} from 'node:fs';
import { basename, dirname, join } from 'node:path';
import type { Located, Need } from '../access/file-rules.js';
import { CAREFUL, requireRegularFile, verifyOpened } from '../access/open.js';
import { missing, Refusal } from '../access/refusal.js';
import type { FileStats, OpenFlags } from '../wire/requests.js';
import { forGuest, refuseChange } from './fs.js';
import type { Guest } from './guest.js';
import { atPlace, Pinned } from './pinned.js';
import type { Resource } from './resources.js';
import { chunkBytes } from './streams.js';

const { O_APPEND, O_CREAT, O_EXCL, O_RDONLY, O_RDWR, O_TRUNC, O_WRONLY } = constants;

class OpenFile implements Resource {
  readonly kind = 'file';
  readonly fd: number;
  readonly place: Located;
  readonly flags: OpenFlags;
  /** Where the new content of a file waits until all of it is written. */
  draft: { folder: Pinned; path: string } | undefined;

  constructor(fd: number, place: Located, flags: OpenFlags) {
    this.fd = fd;
    this.place = place;
    this.flags = flags;
  }

  close(): void {
    closeSync(this.fd);
    if (!this.draft) return;
    try {
      rmSync(this.draft.path, { force: true });
    } finally {
      this.draft.folder.close();
    }
  }
}

export function fsOpen(guest: Guest, path: string, asked: OpenFlags, mode: number): number {
  const { files, resources } = guest;
  const changes = !!(asked.write || asked.append || asked.create || asked.truncate || asked.atomic);
  const flags = { ...asked, read: !!asked.read || !changes, write: !!(asked.write || asked.append || asked.atomic) };
  resources.requireRoom('file');
  const place = files.locate(path, changes ? 'write' : 'read', !flags.exclusive);
  if (changes && flags.read) files.locate(path, 'read');
  if (place.stats && flags.exclusive && flags.create) throw new Refusal('EEXIST', 'file already exists');
  if (place.stats?.isDirectory() && changes) throw new Refusal('EISDIR', 'illegal operation on a directory');
  if (place.stats && !place.stats.isDirectory()) requireRegularFile(place);
  if (!place.stats && !flags.create) throw missing();
  if (changes) refuseChange(place);
  if (!place.stats) files.charge(place, 0, 1);
  flags.exclusive ||= changes && place.rules.some((rule) => rule.exclusive);

  const file =
    flags.atomic && !flags.exclusive ? openDraft(place, flags, mode & 0o777) : openInPlace(place, flags, mode & 0o777);
  return resources.add(file);
}

function openInPlace(place: Located, flags: OpenFlags, mode: number): OpenFile {
  const access = flags.write ? (flags.read ? O_RDWR : O_WRONLY) : O_RDONLY;
  const extras =
    (flags.append ? O_APPEND : 0) |
    (flags.create ? O_CREAT : 0) |
    (flags.exclusive ? O_EXCL : 0) |
    (flags.truncate ? O_TRUNC : 0);
  const fd = atPlace(place.real, (pinned) => openSync(pinned, access | extras | CAREFUL, mode));
  try {
    verifyOpened(fd, place.real);
    const stats = fstatSync(fd);
    if (!stats.isDirectory()) requireRegularFile({ real: place.real, stats });
  } catch (error) {
    closeSync(fd);
    throw error;
  }
  return new OpenFile(fd, place, flags);
}

function openDraft(place: Located, flags: OpenFlags, mode: number): OpenFile {
  const folder = new Pinned(dirname(place.real));
  try {
    // Renaming would replace a file that the host may not write.
    if (place.stats) accessSync(join(folder.path, basename(place.real)), constants.W_OK);
    const path = join(folder.path, `.safe-interp-${crypto.randomUUID()}.tmp`);
    const file = new OpenFile(openSync(path, O_WRONLY | O_CREAT | O_EXCL | CAREFUL, mode), place, flags);
    file.draft = { folder, path };
    return file;
  } catch (error) {
    folder.close();
    throw error;
  }
}

function opened(guest: Guest, fd: number, need: Need): OpenFile {
  const file = guest.resources.get(fd, OpenFile);
  if (need !== 'see' && !file.flags[need]) throw new Refusal('EBADF', 'bad file descriptor');
  guest.files.recheck(file.place, need);
  return file;
}

export function fsFstat(guest: Guest, fd: number): FileStats {
  return forGuest(fstatSync(opened(guest, fd, 'see').fd));
}

export function fsRead(guest: Guest, fd: number, length: number, position: number | undefined): Buffer {
  const file = opened(guest, fd, 'read');
  guest.files.noteRead(file.place);
  const bytes = Buffer.allocUnsafe(Math.min(length, chunkBytes(guest)));
  return bytes.subarray(0, readSync(file.fd, bytes, 0, bytes.length, position ?? null));
}

export function fsWrite(guest: Guest, fd: number, bytes: Uint8Array, position: number | undefined): number {
  const file = opened(guest, fd, 'write');
  // A write far past the end makes the file that much longer.
  const gap = position === undefined || file.flags.append ? 0 : Math.max(0, position - fstatSync(file.fd).size);
  guest.files.charge(file.place, gap + bytes.length);
  return writeSync(file.fd, bytes, 0, bytes.length, position ?? null);
}

export function fsTruncate(guest: Guest, fd: number, length: number): void {
  const file = opened(guest, fd, 'write');
  guest.files.charge(file.place, Math.max(0, length - fstatSync(file.fd).size));
  ftruncateSync(file.fd, length);
}

export function fsClose(guest: Guest, fd: number, commit: boolean): void {
  const { draft, place, fd: hostFd } = guest.resources.get(fd, OpenFile);
  try {
    if (!commit || !draft) return;
    guest.files.recheck(place, 'write');
    if (place.stats) fchmodSync(hostFd, place.stats.mode & 0o777);
    renameSync(draft.path, join(draft.folder.path, basename(place.real)));
  } finally {
    guest.resources.close(fd);
  }
}
