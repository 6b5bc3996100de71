import { createContext, runInContext, type Context } from 'node:vm';

let ownQueue: Context | undefined;

/**
 * Has V8 collect its garbage now. Left alone it seldom would for a SharedArrayBuffer, whose size it does not count, and
 * never in the one endless task of a pool's worker.
 */
export function collectGarbage(): void {
  // A WeakRef holds its target until some queue of microtasks has run. This one is empty, so no guest code runs.
  runInContext('', (ownQueue ??= createContext({}, { microtaskMode: 'afterEvaluate' })));
  try {
    // V8 collects all that it can before it lets an allocation fail. `gc` would take a flag that gives it to the guest too.
    new ArrayBuffer(2 ** 52);
  } catch {
    // As intended.
  }
}
