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

/** The async context of each call, so that the host functions which it leads to can run in it. */
export class CallContexts {
  readonly #pending = new Map<number, AsyncResource>();
  /** The least recently used comes first. */
  readonly #finished = new Map<number, AsyncResource>();

  begin(id: number): void {
    this.#pending.set(id, currentContext());
  }

  /** A timer or a promise of the call may still lead to a host function. */
  finish(id: number): void {
    const context = this.#pending.get(id);
    if (!context) return;
    this.#pending.delete(id);
    this.#finished.set(id, context);
    if (this.#finished.size > 2 * MAX_FINISHED) this.#forgetOldest();
  }

  #forgetOldest(): void {
    for (const id of this.#finished.keys()) if (this.#finished.size > MAX_FINISHED) this.#finished.delete(id);
  }

  /** The guest has nothing left to wait for. */
  forgetFinished(): void {
    if (this.#finished.size > 0) this.#finished.clear();
  }

  of(id: number): AsyncResource {
    const pending = this.#pending.get(id);
    if (pending) return pending;
    const finished = this.#finished.get(id);
    if (!finished) return blankContext();
    this.#finished.delete(id);
    this.#finished.set(id, finished);
    return finished;
  }

  clear(): void {
    this.#pending.clear();
    this.#finished.clear();
  }
}
