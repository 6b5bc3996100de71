import { chmodSync, mkdirSync, readdirSync, renameSync, rmdirSync, unlinkSync } from 'node:fs';
import { join } from 'node:path';
import { inSlices } from '../../common/time-slices.js';
import { beforeHostEnds } from '../../system/ending-signals.js';
import { freeingLater } from './pinned.js';

/** A folder that only the host's user can enter, and that does not outlast the host. */
export class TemporaryFolder {
  readonly #dir: string;
  readonly #cancelCleanup: () => void;

  constructor(dir: string) {
    mkdirSync(dir, 0o700);
    this.#dir = dir;
    this.#cancelCleanup = beforeHostEnds(() => {
      try {
        Array.from(removal(dir));
      } catch {
        // The host is ending, and has nobody to tell.
      }
    });
  }

  async remove(): Promise<void> {
    try {
      await inSlices(removal(this.#dir));
    } finally {
      this.#cancelCleanup();
    }
  }
}

/**
 * `rm` would fail on a folder that the guest has closed with `chmod`, or nested beyond the longest path. So each folder
 * is opened up and moved to the top before it is emptied.
 */
function* removal(top: string): Generator<void, void> {
  chmodSync(top, 0o700);
  const folders = [top];
  for (const folder of folders) {
    for (const entry of readdirSync(folder, { withFileTypes: true })) {
      const path = join(folder, entry.name);
      if (entry.isDirectory()) {
        folders.push(join(top, crypto.randomUUID()));
        chmodSync(path, 0o700);
        renameSync(path, folders.at(-1)!);
      } else freeingLater(path, () => unlinkSync(path));
      yield;
    }
    if (folder !== top) rmdirSync(folder);
  }
  rmdirSync(top);
}
