// A guest that waits in a blocking request must serve the calls that its answer depends on, and no others, or its code
// would be interrupted at random. Async context tells them apart. It slows every promise of the host's, so it is on
// only while some guest is blocked.
import { AsyncLocalStorage } from 'node:async_hooks';

const context = new AsyncLocalStorage<true>();
let blocked = 0;

/** Gives the function to call once the request is answered. */
export function beginBlocking(): () => void {
  blocked++;
  return () => {
    if (--blocked === 0) context.disable();
  };
}

/** Marks the calls that `work` makes as nested. Any guest's request may lead back to one that is blocked. */
export function onBehalfOfGuest<T>(work: () => T): T {
  return blocked > 0 ? context.run(true, work) : work();
}

export function isOnBehalfOfGuest(): boolean {
  return blocked > 0 && context.getStore() === true;
}
