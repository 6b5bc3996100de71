import { AsyncResource } from 'node:async_hooks';

/** How many finished calls may have left work behind and still be told apart. */
const MAX_FINISHED = 1024;

/** The host's async context at this moment, with the stores of every AsyncLocalStorage. */
export function currentContext(): AsyncResource {
  return new AsyncResource('SafeInterpCall');
}

/** From before any call was made. */
const moduleContext = currentContext();

/** A context that belongs to no call. It is a fresh one, as `enterWith` changes the context that it runs in. */
export function blankContext(): AsyncResource {
  return moduleContext.runInAsyncScope(currentContext);
}

/** The async context of calls that have finished, as a timer or a promise of theirs may still lead to a host function. */
export class FinishedContexts {
  /** The least recently used comes first. */
  readonly #earlier = new Map<number, AsyncResource>();
  /** Apart, as most calls leave nothing behind and are forgotten before the next one finishes. */
  #latest: AsyncResource | undefined;
  #latestId = 0;

  add(id: number, context: AsyncResource): void {
    if (this.#latest) this.#earlier.set(this.#latestId, this.#latest);
    this.#latest = context;
    this.#latestId = id;
    if (this.#earlier.size > 2 * MAX_FINISHED) this.#forgetOldest();
  }

  #forgetOldest(): void {
    for (const id of this.#earlier.keys()) if (this.#earlier.size > MAX_FINISHED) this.#earlier.delete(id);
  }

  of(id: number): AsyncResource {
    if (this.#latest && id === this.#latestId) return this.#latest;
    const context = this.#earlier.get(id);
    if (!context) return blankContext();
    this.#earlier.delete(id);
    this.#earlier.set(id, context);
    return context;
  }

  clear(): void {
    this.#latest = undefined;
    if (this.#earlier.size > 0) this.#earlier.clear();
  }
}
