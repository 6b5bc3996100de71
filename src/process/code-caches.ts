// Keeps V8's code caches in the host's memory, and decides when to make them. They come from a throwaway child: no
// process that had a guest supplies code to another.
import { statSync } from 'node:fs';
import type { CachePack } from '../wire/code-caches.js';
import type { Child } from './child.js';
import { takeBuiltinCaches, takeWorkerCaches, warmUp } from './warm-up.js';
import { assembleWorker, plainWorker, type Worker } from './worker-code.js';

type Start = (worker: Worker) => Promise<Child>;

/** Making caches costs an extra process, which pays off only for a host that starts many children. */
const STARTS_BEFORE_CACHING = 3;
/** The built-ins' caches cost more, so they wait until this many guests have used a built-in. */
const USERS_BEFORE_CACHING = 3;
const MAX_KINDS = 16;

/** The caches for one kind of child. Each is tried for once, as without it children are only slower. */
class Caches {
  #starts = 0;
  #users = 0;
  #worker: Worker | undefined;
  /** Empty while they are being made. */
  #builtins: CachePack[] | undefined;

  /** Resolves once the throwaway child, if there is one, is gone too. */
  async start(start: Start): Promise<Child> {
    const started = start(this.#worker ?? plainWorker('safe'));
    const wantsWorker = ++this.#starts === STARTS_BEFORE_CACHING && !this.#worker;
    const wantsBuiltins = this.#users >= USERS_BEFORE_CACHING && !this.#builtins;
    const making = (wantsWorker || wantsBuiltins) && this.#make(start, wantsBuiltins).catch(() => {});
    // Such as the probe of a mechanism that does not work here.
    started.catch(() => this.#starts--);
    const child = await started.finally(() => making);
    let isUser = false;
    child.builtinCaches = () => {
      if (!isUser) this.#users++;
      isUser = true;
      return this.#builtins ?? [];
    };
    return child;
  }

  async #make(start: Start, withBuiltins: boolean): Promise<void> {
    if (withBuiltins) this.#builtins = [];
    const child = await start(this.#worker ?? plainWorker('safe'));
    try {
      await warmUp(child);
      this.#worker ??= assembleWorker('safe', await takeWorkerCaches(child));
      if (withBuiltins) this.#builtins = await takeBuiltinCaches(child);
    } finally {
      await child.kill();
    }
  }
}

const kinds = new Map<string, Caches>();

/**
 * V8 takes a cache only under the flags that it was made with, and the memory limit is among them. One from another
 * release of Node can crash it, so a binary that is upgraded under a running host starts afresh.
 */
export function cachesFor(nodePath: string, memoryMb: number): Caches {
  const binary = statSync(nodePath, { throwIfNoEntry: false });
  const key = [nodePath, binary?.ino, binary?.size, binary?.mtimeMs, memoryMb].join(' ');
  const caches = kinds.get(key) ?? new Caches();
  if (kinds.size < MAX_KINDS) kinds.set(key, caches);
  return caches;
}
