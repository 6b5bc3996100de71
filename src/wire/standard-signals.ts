// An AbortSignal crosses as a notice: a promise that nobody is taken to be waiting for. It settles to `[reason]` at the
// abort, or to `[]` once the signal has been collected, which frees its handle.
import type { Handles } from './handles.js';

type Notify = (outcome: unknown[]) => void;

/** One listener for each signal, however many interpreters have it, or Node would warn of a leak. */
const watchers = new WeakMap<AbortSignal, Set<Notify>>();
const collector = new FinalizationRegistry<Set<Notify>>((all) => all.forEach((notify) => notify([])));

function watchersOf(signal: AbortSignal): Set<Notify> {
  if (watchers.has(signal)) return watchers.get(signal)!;
  const all = new Set<Notify>();
  watchers.set(signal, all);
  collector.register(signal, all);
  signal.addEventListener('abort', tellOfAbort, { once: true });
  return all;
}

function tellOfAbort(this: AbortSignal): void {
  watchers.get(this)!.forEach((notify) => notify([this.reason]));
}

/** The signals of one connection. A signal that is sent again arrives as the same one. */
export class Signals {
  readonly #handles: Handles;
  readonly #newController: () => AbortController;
  /** By a signal's watchers. */
  readonly #lent = new WeakMap<Set<Notify>, number>();
  readonly #borrowed = new Map<number, AbortSignal>();

  constructor(handles: Handles, newController: () => AbortController) {
    this.#handles = handles;
    this.#newController = newController;
  }

  lend(signal: AbortSignal): number {
    const all = watchersOf(signal);
    return this.#lent.get(all) ?? this.#lendNotice(all);
  }

  /** Apart from `lend`, so that no closure holds the signal. */
  #lendNotice(all: Set<Notify>): number {
    const notify: Notify = (outcome) => all.delete(notify) && this.#handles.giveNotice(id, outcome);
    const id = this.#handles.lendNotice(() => all.delete(notify) && this.#lent.delete(all));
    this.#lent.set(all, id);
    all.add(notify);
    return id;
  }

  borrow(id: number): AbortSignal {
    if (this.#borrowed.has(id)) return this.#borrowed.get(id)!;
    const controller = this.#newController();
    const settle = (outcome: unknown): void => {
      this.#borrowed.delete(id);
      if (Array.isArray(outcome) && outcome.length > 0) controller.abort(outcome[0]);
    };
    this.#handles.borrowNotice(id).then(settle, (error: unknown) => settle([error]));
    this.#borrowed.set(id, controller.signal);
    return controller.signal;
  }
}
