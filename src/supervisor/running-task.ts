// Output is emitted in the async context of the call that led to it, so a mark in that context tells whose it is, also
// through callbacks and child interpreters. It slows every promise of the host's, so it is on only while a marked task runs.
import { AsyncLocalStorage } from 'node:async_hooks';

const context = new AsyncLocalStorage<symbol>();
let running = 0;

export async function runMarked<T>(mark: symbol, work: () => Promise<T>): Promise<T> {
  running++;
  try {
    return await context.run(mark, work);
  } finally {
    if (--running === 0) context.disable();
  }
}

export function currentMark(): symbol | undefined {
  return context.getStore();
}
