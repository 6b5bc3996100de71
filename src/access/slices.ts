import { setImmediate } from 'node:timers/promises';
import { now } from '../common/clock.js';

const SLICE_MS = 10;

/** Runs long work, and lets the event loop turn where it yields. Gives a promise only if one slice was not enough. */
export function inSlices<T>(work: Iterator<void, T>): T | Promise<T> {
  const start = now();
  for (;;) {
    const step = work.next();
    if (step.done) return step.value;
    if (now() - start > SLICE_MS) return setImmediate().then(() => inSlices(work));
  }
}
