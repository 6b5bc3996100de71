import { close, closeSync, constants, fstatSync, lstatSync, openSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { hasProcFds, verifyOpened } from '../../access/paths/open.js';
import { denied } from '../../access/refusal.js';

/** Linux's O_PATH: a descriptor that only names a place, and needs no right to read it. */
const O_PATH = 0o10000000;
/** Freeing or filling more of a file than this may take too long for the host's thread. */
export const SLOW_BYTES = 16 * 1024 * 1024;
export const SET_ID_BITS = 0o6000;

/** A folder that is held open, so that no swap above it can change what the names in it mean. */
export class Pinned {
  readonly path: string;
  readonly #fd: number | undefined;

  constructor(real: string) {
    // Elsewhere Node has no way to work relative to a descriptor.
    this.#fd = hasProcFds() ? openSync(real, O_PATH | constants.O_DIRECTORY | constants.O_NOFOLLOW) : undefined;
    this.path = this.#fd === undefined ? real : `/proc/self/fd/${this.#fd}`;
    try {
      if (this.#fd !== undefined) verifyOpened(this.#fd, real);
    } catch (error) {
      this.close();
      throw error;
    }
  }

  get isHeld(): boolean {
    return this.#fd !== undefined;
  }

  close(): void {
    if (this.#fd !== undefined) closeSync(this.#fd);
  }
}

export function inFolder<T>(real: string, work: (path: string) => T): T {
  const folder = new Pinned(real);
  try {
    return work(folder.path);
  } finally {
    folder.close();
  }
}

/** For `work` that removes or replaces the file at `path`. Its blocks are freed at the last close, in the thread pool. */
export function freeingLater(path: string, work: () => void): void {
  const isLarge = hasProcFds() && (lstatSync(path, { throwIfNoEntry: false })?.size ?? 0) > SLOW_BYTES;
  const fd = isLarge ? openSync(path, O_PATH | constants.O_NOFOLLOW) : undefined;
  try {
    work();
  } finally {
    if (fd !== undefined) close(fd, () => {});
  }
}

/** `work` must not follow a link at the path that it is given. */
export function atPlace<T>(real: string, work: (path: string) => T): T {
  return inFolder(dirname(real), (folder) => work(join(folder, basename(real) || '.')));
}

/** For `work` that would follow a link at its path, such as `chmod`. It gets a path that leads to this very file. */
export function withoutFollowing(real: string, work: (path: string) => void): void {
  if (!hasProcFds()) return work(real);
  const fd = openSync(real, O_PATH | constants.O_NOFOLLOW);
  try {
    verifyOpened(fd, real);
    if (fstatSync(fd).isSymbolicLink()) throw denied(`"${real}": changed while it was being opened`);
    work(`/proc/self/fd/${fd}`);
  } finally {
    closeSync(fd);
  }
}
