// Whether the host's thread waits in a synchronous call, so that no promise can settle.
import { explained, type Refusal } from '../access/refusal.js';

let depth = 0;
let isForSyncCall = false;

export function whileHostBlocks(work: () => void): void {
  depth++;
  try {
    work();
  } finally {
    depth--;
  }
}

export function isHostBlocked(): boolean {
  return depth > 0;
}

/** Runs a request's handler. `isSync` says whether a synchronous call led to the request. */
export function handling<T>(isSync: boolean, handler: () => T): T {
  const outer = isForSyncCall;
  isForSyncCall = isSync;
  try {
    return handler();
  } finally {
    isForSyncCall = outer;
  }
}

export function isHandlingSyncCall(): boolean {
  return isForSyncCall;
}

export function needsEventLoop(what: string): Refusal {
  const message = `${what} needs the host's event loop, which stands still in a synchronous call; use eval, call or import`;
  return explained('ERR_DEADLOCK', message);
}
