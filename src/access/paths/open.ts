import {
  closeSync,
  constants,
  existsSync,
  fstatSync,
  openSync,
  read,
  readlinkSync,
  readSync,
  realpathSync,
  statSync,
} from 'node:fs';
import { promisify } from 'node:util';
import { errorCode } from '../../common/error-fields.js';
import { denied, missing, Refusal } from '../refusal.js';
import type { Place } from './walk.js';

/** With these flags, `open` does not block on a FIFO, follow a final symlink, or acquire a controlling terminal. */
export const CAREFUL = constants.O_NOFOLLOW | constants.O_NONBLOCK | constants.O_NOCTTY;
export const MAX_SOURCE_BYTES = 64 * 1024 * 1024;
/** Below this, a read costs less than the trip to the thread pool. */
const SYNC_READ_BYTES = 512 * 1024;

let procIsMounted: boolean | undefined;

/** Whether /proc/self/fd is there, to tell a descriptor's path and to open files relative to a descriptor. */
export function hasProcFds(): boolean {
  return (procIsMounted ??= process.platform === 'linux' && existsSync('/proc/self/fd'));
}

/** Checks that what was opened is at `real`: a folder on the way may have been swapped since it was looked at. */
export function verifyOpened(fd: number, real: string): void {
  let same: boolean;
  if (hasProcFds()) same = readlinkSync(`/proc/self/fd/${fd}`) === real;
  else {
    const [opened, named] = [fstatSync(fd), statSync(real)];
    same = realpathSync(real) === real && opened.ino === named.ino && opened.dev === named.dev;
  }
  if (!same) throw denied(`"${real}": changed while it was being opened`);
}

export function requireRegularFile({ real, stats }: Pick<Place, 'real' | 'stats'>): void {
  if (!stats) throw missing(`"${real}": no such file or directory`);
  if (!stats.isFile()) throw denied(`"${real}": ${stats.isDirectory() ? 'is a directory' : 'is not a regular file'}`);
}

function openRegular(place: Place, maxBytes: number): { fd: number; size: number } {
  requireRegularFile(place);
  let fd: number;
  try {
    fd = openSync(place.real, constants.O_RDONLY | CAREFUL);
  } catch (error) {
    // The host is out of descriptors or memory. That is not a fault of the file, and a retry may succeed.
    if (/^(EMFILE|ENFILE|ENOMEM)$/.test(errorCode(error) ?? '')) throw error;
    const detail = `"${place.real}": cannot be opened (${errorCode(error)})`;
    throw errorCode(error) === 'ENOENT' ? missing(detail) : denied(detail);
  }
  try {
    const stats = fstatSync(fd);
    verifyOpened(fd, place.real);
    requireRegularFile({ real: place.real, stats });
    if (stats.size > maxBytes) {
      throw new Refusal(
        'EFBIG',
        `file too large (over ${maxBytes} bytes)`,
        `"${place.real}": too large (${stats.size} bytes)`,
      );
    }
    return { fd, size: stats.size };
  } catch (error) {
    closeSync(fd);
    throw error;
  }
}

function readAllSync(fd: number, size: number): Buffer {
  try {
    const bytes = Buffer.allocUnsafe(size);
    let filled = 0;
    for (let count = 1; filled < size && count > 0; filled += count)
      count = readSync(fd, bytes, filled, size - filled, filled);
    return bytes.subarray(0, filled);
  } finally {
    closeSync(fd);
  }
}

async function readAll(fd: number, size: number): Promise<Buffer> {
  try {
    const bytes = Buffer.allocUnsafeSlow(size);
    let filled = 0;
    for (let count = 1; filled < size && count > 0; filled += count) {
      count = (await promisify(read)(fd, bytes, filled, size - filled, filled)).bytesRead;
    }
    return bytes.subarray(0, filled);
  } finally {
    closeSync(fd);
  }
}

export function readChecked(place: Place): Buffer | Promise<Buffer> {
  const { fd, size } = openRegular(place, MAX_SOURCE_BYTES);
  return size <= SYNC_READ_BYTES ? readAllSync(fd, size) : readAll(fd, size);
}

/** For the small files that the supervisor reads for itself. */
export function readSmall(place: Place): Buffer {
  const { fd, size } = openRegular(place, 2 * SYNC_READ_BYTES);
  return readAllSync(fd, size);
}
