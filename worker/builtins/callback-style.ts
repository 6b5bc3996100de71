import { expectType, nextTick } from '../runtime/api.js';

export type Callback = (error: unknown, ...results: unknown[]) => void;

/** Node's callback form of a synchronous function. As in Node, wrong arguments throw at once. */
export function withCallback<Args extends unknown[]>(
  sync: (...args: Args) => unknown,
  results: (result: unknown, args: Args) => unknown[] = (result) => (result === undefined ? [] : [result]),
): (...args: unknown[]) => void {
  return (...all) => {
    const callback = expectType(all.pop() as Callback, 'function', 'cb');
    let outcome: Parameters<Callback>;
    try {
      outcome = [null, ...results(sync(...(all as Args)), all as Args)];
    } catch (error) {
      if (/^ERR_INVALID_ARG/.test((error as { code?: string }).code ?? '')) throw error;
      outcome = [error];
    }
    later(() => callback(...outcome));
  };
}

/**
 * Runs `work` after the current task's ticks and microtasks. Unlike a timer, it works when the mask denies `timers`.
 */
export function later(work: () => void): void {
  void Promise.resolve().then(() => nextTick(work));
}
