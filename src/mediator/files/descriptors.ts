import {
  accessSync,
  closeSync,
  constants,
  fchmodSync,
  fstatSync,
  ftruncate,
  ftruncateSync,
  openSync,
  readSync,
  write,
  writeSync,
} from 'node:fs';
import { promisify } from 'node:util';
import type { Located, Need } from '../../access/policy/file-rules.js';
import { CAREFUL, requireRegularFile, verifyOpened } from '../../access/paths/open.js';
import { denied, missing, Refusal } from '../../access/refusal.js';
import type { FileStats, OpenFlags } from '../../wire/requests.js';
import { Draft } from './draft.js';
import { ownsEveryName, refuseHardLink } from './hard-links.js';
import { forGuest, refuseChange } from './names.js';
import type { Guest } from '../guest.js';
import { isHostBlocked } from '../host-thread.js';
import { noteRemoved, OpenFile } from './open-file.js';
import { atPlace, SET_ID_BITS, SLOW_BYTES } from './pinned.js';
import { noteWritten } from './watchers.js';
import { writtenBy } from './written.js';
import { chunkBytes } from '../streams/open-stream.js';

const { O_APPEND, O_CREAT, O_EXCL, O_RDONLY, O_RDWR, O_WRONLY } = constants;
const SMALL_READ_BYTES = 1024;

export function fsOpen(guest: Guest, path: string, asked: OpenFlags, mode: number): number | Promise<number> {
  const { files, resources } = guest;
  const changes = !!(asked.write || asked.append || asked.create || asked.truncate || asked.atomic);
  resources.requireRoom('file');
  const place = files.locate(path, changes ? 'write' : 'read', !asked.exclusive);
  const flags: OpenFlags = {
    read: !!asked.read || !changes,
    write: !!(asked.write || asked.append || asked.atomic),
    append: !!asked.append,
    create: !!asked.create,
    exclusive: !!asked.exclusive || (changes && place.rules.some((rule) => rule.exclusive)),
    truncate: !!asked.truncate,
    atomic: !!asked.atomic,
    transient: !!asked.transient,
  };
  if (changes && flags.read) files.locate(path, 'read');
  if (place.stats && asked.exclusive && flags.create) throw new Refusal('EEXIST', 'file already exists');
  if (place.stats?.isDirectory() && changes) throw new Refusal('EISDIR', 'illegal operation on a directory');
  if (place.stats && !place.stats.isDirectory()) requireRegularFile(place);
  if (!place.stats && !flags.create) throw missing();
  if (changes) refuseChange(place);
  if (!place.stats) files.charge(place, 0, 1);
  if (changes) writtenBy(guest)?.add(place.real);

  const isWhole = (flags.truncate && !flags.append) || (flags.exclusive && !place.stats);
  // A draft would part the file from the other names that the guest gave it.
  const isLinked = !!place.stats && place.stats.nlink > 1 && ownsEveryName(guest, place, place.stats);
  if (flags.atomic && isWhole && !isLinked) return resources.add(openDraft(place, flags, mode & 0o777));
  const file = openInPlace(guest, place, flags, mode & 0o777);
  const id = resources.add(file);
  const fail = (error: unknown): never => {
    resources.close(id);
    throw error;
  };
  try {
    const emptying = flags.truncate && place.stats ? resize(file, fstatSync(file.fd).size, 0) : undefined;
    return emptying ? emptying.then(() => id, fail) : id;
  } catch (error) {
    return fail(error);
  }
}

/** Does not truncate: only the open descriptor can tell for certain whether the file has other names. */
function openInPlace(guest: Guest, place: Located, flags: OpenFlags, mode: number): OpenFile {
  const changes = flags.write || flags.truncate;
  const access = changes ? (flags.read ? O_RDWR : O_WRONLY) : O_RDONLY;
  const extras = (flags.append ? O_APPEND : 0) | (flags.create ? O_CREAT : 0) | (flags.exclusive ? O_EXCL : 0);
  const fd = atPlace(place.real, (pinned) => openSync(pinned, access | extras | CAREFUL, mode));
  try {
    verifyOpened(fd, place.real);
    const stats = fstatSync(fd);
    if (!stats.isDirectory()) requireRegularFile({ real: place.real, stats });
    if (changes) refuseHardLink(guest, place, stats);
    // The system does this at a write, but not for root.
    if (changes && stats.mode & SET_ID_BITS) fchmodSync(fd, stats.mode & 0o777);
  } catch (error) {
    closeSync(fd);
    throw error;
  }
  return new OpenFile(fd, place, flags);
}

function openDraft(place: Located, flags: OpenFlags, mode: number): OpenFile {
  // Renaming would replace a file that the host may not write.
  if (place.stats) atPlace(place.real, (pinned) => accessSync(pinned, constants.W_OK));
  const draft = new Draft(place.real, place.stats ? place.stats.mode & 0o777 : mode);
  return new OpenFile(draft.fd, place, flags, draft);
}

/** Holds the file to the rules as they are now, for the place where it is now. Gives whether one is exclusive. */
export function recheck({ files }: Guest, { place, isNew }: OpenFile, need: Need): boolean {
  const isExclusive = files.recheck(place, need).some((rule) => rule.exclusive);
  if (need === 'write' && isExclusive && !isNew)
    throw denied(`write "${place.real}": exists, and its rule is exclusive`);
  return isExclusive;
}

function opened(guest: Guest, fd: number, need: Need): OpenFile {
  const file = guest.resources.get(fd, OpenFile);
  if (need !== 'see' && !file.flags[need]) throw new Refusal('EBADF', 'bad file descriptor');
  recheck(guest, file, need);
  return file;
}

function openedToChange(guest: Guest, fd: number): { file: OpenFile; size: number } {
  const file = opened(guest, fd, 'write');
  const stats = fstatSync(file.fd);
  refuseHardLink(guest, file.place, stats);
  return { file, size: stats.size };
}

export function fsFstat(guest: Guest, fd: number): FileStats {
  return forGuest(fstatSync(opened(guest, fd, 'see').fd));
}

export function fsRead(guest: Guest, fd: number, length: number, position: number | undefined): Buffer {
  const file = opened(guest, fd, 'read');
  guest.files.noteRead(file.place);
  // `readFile` asks for a whole chunk, and a large buffer for each small file keeps the host collecting garbage.
  const size = length > SMALL_READ_BYTES ? fstatSync(file.fd).size : 0;
  const bytes = Buffer.allocUnsafe(Math.min(length, chunkBytes(guest), size > 0 ? size + SMALL_READ_BYTES : length));
  const count = readSync(file.fd, bytes, 0, bytes.length, position ?? null);
  if (position === undefined) file.offset += count;
  return bytes.subarray(0, count);
}

export function fsWrite(
  guest: Guest,
  fd: number,
  bytes: Uint8Array,
  position: number | undefined,
): number | Promise<number> {
  const { file, size } = openedToChange(guest, fd);
  // A write past the end makes the file that much longer. The descriptor's own offset is past it after a truncation.
  const gap = file.flags.append ? 0 : Math.max(0, (position ?? file.offset) - size);
  guest.files.charge(file.place, gap + bytes.length);
  const advance = (count: number): number => {
    if (position === undefined) file.offset += count;
    return count;
  };
  if (gap <= SLOW_BYTES || isHostBlocked())
    return advance(writeSync(file.fd, bytes, 0, bytes.length, position ?? null));
  const writing = promisify(write)(file.fd, bytes, 0, bytes.length, position ?? null);
  return file.during(writing).then(({ bytesWritten }) => advance(bytesWritten));
}

export function fsTruncate(guest: Guest, fd: number, length: number): Promise<void> | undefined {
  const { file, size } = openedToChange(guest, fd);
  guest.files.charge(file.place, Math.max(0, length - size));
  return resize(file, size, length);
}

function resize(file: OpenFile, size: number, length: number): Promise<void> | undefined {
  if (Math.abs(length - size) > SLOW_BYTES && !isHostBlocked())
    return file.during(promisify(ftruncate)(file.fd, length));
  ftruncateSync(file.fd, length);
  return undefined;
}

export function fsClose(guest: Guest, fd: number, commit: boolean): void {
  const file = guest.resources.get(fd, OpenFile);
  const { draft, place } = file;
  try {
    if (!commit || !draft) return;
    if (recheck(guest, file, 'write') || file.flags.exclusive) draft.create(place.real);
    else {
      if (place.stats) fchmodSync(file.fd, place.stats.mode & 0o777);
      draft.replace(place.real);
      noteRemoved(place.real);
    }
    noteWritten(place.real, !!place.stats);
  } finally {
    guest.resources.close(fd);
  }
}

/** An interruption skips the `finally` in which `readFile`, `writeFile` and their like close their files. */
export function closeTransientFiles({ resources }: Guest): void {
  for (const [id, file] of resources.ofKind('file')) if ((file as OpenFile).flags.transient) resources.close(id);
}
