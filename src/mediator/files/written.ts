// Remembers the files that a guest wrote, so that the command can put real paths into them once the guest has ended.
import { closeSync, constants, fstatSync, ftruncateSync, openSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { offsetWithin } from '../../access/paths/file-names.js';
import { CAREFUL, MAX_SOURCE_BYTES, verifyOpened } from '../../access/paths/open.js';
import type { Tokens } from '../../access/paths/tokens.js';
import { errorCode, errorMessage } from '../../common/error-fields.js';
import type { Guest } from '../guest.js';
import { atPlace } from './pinned.js';

const MAX_FILES = 100_000;
/** Each move of a folder looks at every name. */
const MAX_MOVING_COST = 10_000_000;

/** Gives the new content, or undefined to leave the file alone. */
export type Rewrite = (bytes: Buffer, real: string) => Buffer | undefined;

/** By the tokens, which a guest shares with its workers. */
const records = new WeakMap<Tokens, WrittenFiles>();

export const writtenBy = (guest: Guest): WrittenFiles | undefined => records.get(guest.grants.tokens);

export class WrittenFiles {
  readonly #guest: Guest;
  readonly #paths = new Set<string>();
  #isIncomplete = false;
  #movingCost = 0;

  /** Starts to remember. */
  constructor(guest: Guest) {
    this.#guest = guest;
    records.set(guest.grants.tokens, this);
  }

  add(real: string): void {
    if (this.#paths.size < MAX_FILES) this.#paths.add(real);
    else this.#isIncomplete = true;
  }

  move(from: string, to: string, isFolder: boolean): void {
    if (isFolder && (this.#movingCost += this.#paths.size) > MAX_MOVING_COST) return void (this.#isIncomplete = true);
    for (const path of isFolder ? [...this.#paths] : [from]) {
      const offset = offsetWithin(from, path);
      if (offset >= 0 && this.#paths.delete(path)) this.#paths.add(join(to, path.slice(offset)));
    }
  }

  /** Call when the guest has ended. Gives what went wrong, in sentences. */
  rewrite(change: Rewrite): string[] {
    const problems = this.#isIncomplete ? ['too many files were written or moved to look at them all'] : [];
    for (const real of this.#paths) {
      try {
        this.#rewriteOne(real, change);
      } catch (error) {
        if (!/^(ENOENT|ENOTDIR)$/.test(errorCode(error) ?? '')) problems.push(`"${real}": ${errorMessage(error)}`);
      }
    }
    return problems;
  }

  /** The guest may have put a link in the file's place, so this goes through its own rules. */
  #rewriteOne(real: string, change: Rewrite): void {
    const { files, grants } = this.#guest;
    const place = files.locateByName(grants.tokens.toGuest(real) ?? '', 'write', false);
    if (!place.stats?.isFile() || place.stats.size > MAX_SOURCE_BYTES) return;
    const opened = <T>(access: number, work: (fd: number) => T): T => {
      const fd = atPlace(place.real, (pinned) => openSync(pinned, access | CAREFUL));
      try {
        verifyOpened(fd, place.real);
        return work(fd);
      } finally {
        closeSync(fd);
      }
    };
    const bytes = opened(constants.O_RDONLY, (fd) => change(readFileSync(fd), place.real));
    if (!bytes) return;
    files.charge(place, Math.max(0, bytes.length - place.stats.size));
    opened(constants.O_WRONLY, (fd) => {
      if (fstatSync(fd).nlink > 1) throw new Error('it has other hard links');
      writeFileSync(fd, bytes);
      ftruncateSync(fd, bytes.length);
    });
  }
}
