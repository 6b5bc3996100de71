import { closeSync, constants, openSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { hasProcFds, verifyOpened } from '../access/open.js';

/** Linux's O_PATH: a descriptor that only names a place, and needs no right to read it. */
const O_PATH = 0o10000000;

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

/** `work` must not follow a link at the path that it is given. */
export function atPlace<T>(real: string, work: (path: string) => T): T {
  return inFolder(dirname(real), (folder) => work(join(folder, basename(real) || '.')));
}
