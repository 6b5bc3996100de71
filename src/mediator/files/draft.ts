import { constants, linkSync, lstatSync, openSync, renameSync, unlinkSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { draftName } from '../../access/paths/file-names.js';
import { CAREFUL } from '../../access/paths/open.js';
import { Refusal } from '../../access/refusal.js';
import { beforeHostEnds } from '../../system/ending-signals.js';
import { freeingLater, Pinned } from './pinned.js';

/** A temporary file beside the target, which holds the new content until all of it is written. */
export class Draft {
  /** The caller closes it. */
  readonly fd: number;
  readonly #folder: Pinned;
  readonly #name = draftName();
  readonly #cancelCleanup: () => void;
  /** Where the draft's folder is now. It matters only where a folder cannot be pinned. */
  #dir: string;

  constructor(target: string, mode: number) {
    this.#dir = dirname(target);
    this.#folder = new Pinned(this.#dir);
    this.#cancelCleanup = beforeHostEnds(() => this.#unlink());
    try {
      this.fd = openSync(
        this.#pathOf(this.#name),
        constants.O_WRONLY | constants.O_CREAT | constants.O_EXCL | CAREFUL,
        mode,
      );
    } catch (error) {
      this.discard();
      throw error;
    }
  }

  #pathOf(name: string): string {
    return join(this.#folder.isHeld ? this.#folder.path : this.#dir, name);
  }

  follow(target: string): void {
    this.#dir = dirname(target);
  }

  replace(target: string): void {
    const path = this.#pathOf(basename(target));
    freeingLater(path, () => renameSync(this.#pathOf(this.#name), path));
  }

  /** Fails if the target has appeared in the meantime. */
  create(target: string): void {
    const path = this.#pathOf(basename(target));
    try {
      linkSync(this.#pathOf(this.#name), path);
    } catch {
      if (lstatSync(path, { throwIfNoEntry: false })) throw new Refusal('EEXIST', 'file already exists');
      // Not every file system has hard links.
      this.replace(target);
    }
  }

  #unlink(): void {
    try {
      unlinkSync(this.#pathOf(this.#name));
    } catch {
      // It has become the target.
    }
  }

  discard(): void {
    this.#unlink();
    this.#cancelCleanup();
    this.#folder.close();
  }
}
