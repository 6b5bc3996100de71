import { setImmediate } from 'node:timers/promises';
import { now } from './clock.js';

const SLICE_MS = 10;

/** Runs a generator, pausing at a `yield` for the event loop after each slice. Returns a promise only if it paused. */
export function inSlices<T>(work: Iterator<void, T>): T | Promise<T> {
  const start = now();
  for (;;) {
    const step = work.next();
    if (step.done) return step.value;
    if (now() - start > SLICE_MS) return setImmediate().then(() => inSlices(work));
  }
}
