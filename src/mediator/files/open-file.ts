import { close, closeSync, fstatSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { offsetWithin } from '../../access/paths/file-names.js';
import type { Located } from '../../access/policy/file-rules.js';
import type { OpenFlags } from '../../wire/requests.js';
import type { Draft } from './draft.js';
import { SLOW_BYTES } from './pinned.js';
import { isHostBlocked } from '../host-thread.js';
import type { Resource } from '../resources.js';

/** The open files of all interpreters, since one may rename what another has open. */
const named = new Set<OpenFile>();

export class OpenFile implements Resource {
  readonly kind = 'file';
  readonly fd: number;
  readonly flags: OpenFlags;
  readonly draft: Draft | undefined;
  /** Where it is now, which decides the rules that it is under. */
  place: Located;
  /** This descriptor made the file where it is, so an exclusive rule lets it write. */
  isNew: boolean;
  /** The descriptor's own position, which Node cannot ask the system for. */
  offset = 0;
  #pending: Promise<unknown> | undefined;

  constructor(fd: number, place: Located, flags: OpenFlags, draft?: Draft) {
    this.fd = fd;
    this.place = place;
    this.flags = flags;
    this.draft = draft;
    this.isNew = !place.stats;
    named.add(this);
  }

  /** Keeps the descriptor open until work in the thread pool is done, or its number could come to mean another file. */
  during<T>(work: Promise<T>): Promise<T> {
    this.#pending = Promise.allSettled([this.#pending, work]).then(() => {});
    return work;
  }

  close(): Promise<void> | void {
    named.delete(this);
    this.draft?.discard();
    const release = (): Promise<void> | void =>
      isLarge(this.fd) && !isHostBlocked() ? promisify(close)(this.fd) : closeSync(this.fd);
    return this.#pending ? this.#pending.then(release) : release();
  }
}

function isLarge(fd: number): boolean {
  try {
    return fstatSync(fd).size > SLOW_BYTES;
  } catch {
    return false;
  }
}

/** A file that has lost its name stays under the rules of its last one. */
export function noteRemoved(real: string): void {
  for (const file of named) if (!file.draft && file.place.real === real) named.delete(file);
}

export function noteRenamed(from: string, to: string): void {
  if (from === to) return;
  noteRemoved(to);
  for (const file of named) {
    const { real } = file.place;
    const offset = offsetWithin(from, real);
    // A draft moves with its folder, but not with the file that it is to replace.
    if (offset < 0 || (file.draft && offset > real.length)) continue;
    file.place = { ...file.place, real: join(to, real.slice(offset)) };
    file.isNew = false;
    file.draft?.follow(file.place.real);
  }
}
