import {
  closeSync,
  constants,
  existsSync,
  fstatSync,
  openSync,
  readlinkSync,
  readSync,
  realpathSync,
  statSync,
} from 'node:fs';
import { errorCode } from '../../common/error-fields.js';
import { denied, missing, Refusal } from '../refusal.js';
import type { Place } from './walk.js';

/** With these flags, `open` does not block on a FIFO, follow a final symlink, or acquire a controlling terminal. */
export const CAREFUL = constants.O_NOFOLLOW | constants.O_NONBLOCK | constants.O_NOCTTY;
export const MAX_SOURCE_BYTES = 64 * 1024 * 1024;
/** The most that is read in one step. */
const STEP_BYTES = 512 * 1024;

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

function* readAll({ fd, size }: { fd: number; size: number }): Generator<void, Buffer> {
  try {
    const bytes = Buffer.allocUnsafe(size);
    let filled = 0;
    for (let count = 1; filled < size && count > 0; filled += count) {
      if (filled > 0) yield;
      count = readSync(fd, bytes, filled, Math.min(size - filled, STEP_BYTES), filled);
    }
    return bytes.subarray(0, filled);
  } finally {
    closeSync(fd);
  }
}

export function* readChecked(place: Place): Generator<void, Buffer> {
  return yield* readAll(openRegular(place, MAX_SOURCE_BYTES));
}

/** For the small files that the supervisor reads for itself. */
export function readSmall(place: Place): Buffer {
  const steps = readAll(openRegular(place, 2 * STEP_BYTES));
  for (let step = steps.next(); ; step = steps.next()) if (step.done) return step.value;
}
