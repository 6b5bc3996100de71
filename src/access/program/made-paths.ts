// A rule can be enforced only on what exists. So a missing path to write is made, and taken back if it stays empty.
import { lstatSync, mkdirSync, rmdirSync, rmSync, writeFileSync } from 'node:fs';
import { basename, dirname } from 'node:path';
import { ancestors } from '../../common/ancestors.js';
import { errorCode } from '../../common/error-fields.js';
import { invalidOption } from '../../errors.js';
import { OUTPUT_FILES } from '../project/lists.js';
import { readsAsEmpty } from '../project/names.js';

const EXTENSION = /.\.[a-z]\w*$/i;

/** How many of this host's programs use each path that was made. Removing it would take it from the others too. */
const users = new Map<string, number>();

export class MadePaths {
  readonly #used = new Set<string>();

  make(path: string): void {
    const name = basename(path);
    try {
      const first = mkdirSync(dirname(path), { recursive: true });
      if (first) for (let dir = dirname(path); dir.length >= first.length; dir = dirname(dir)) this.#add(dir);
      if (EXTENSION.test(name) || OUTPUT_FILES.has(name) || readsAsEmpty(name)) writeFileSync(path, '', { flag: 'wx' });
      else mkdirSync(path);
      this.#add(path);
    } catch (error) {
      throw invalidOption(`policy.fs: cannot make ${path} (${errorCode(error)}); make it yourself, or name another`);
    }
  }

  /** Keeps a path in place that was made for another program. */
  share(path: string): void {
    for (const each of ancestors(path)) if (users.has(each)) this.#add(each);
  }

  #add(path: string): void {
    if (!this.#used.has(path)) users.set(path, (users.get(path) ?? 0) + 1);
    this.#used.add(path);
  }

  release(): void {
    for (const path of [...this.#used].sort((a, b) => b.length - a.length)) {
      const others = users.get(path)! - 1;
      if (others > 0) users.set(path, others);
      else if (users.delete(path)) removeIfEmpty(path);
    }
    this.#used.clear();
  }
}

function removeIfEmpty(path: string): void {
  try {
    const stats = lstatSync(path);
    if (stats.isDirectory()) rmdirSync(path);
    else if (stats.size === 0) rmSync(path);
  } catch {
    // It is gone, or not empty.
  }
}
