// SharedArrayBuffers between threads. The supervisor keeps the true copy of each, and the threads keep theirs in step.
import type { Atomic, Synced, WaitOutcome, Writes } from '../../wire/shared-memory.js';
import type { Guest } from '../guest.js';
import { perform } from './atomics.js';
import { requireTimers } from './requests.js';

/** It starts as zeros. */
export function memoryCreate(guest: Guest, size: number): number {
  requireTimers(guest);
  const { buffers } = guest.threads;
  return buffers.regions.create(size, buffers.adopt);
}

/** A release, an operation and an acquire, in that order. */
export function memorySync({ threads }: Guest, writes: Writes | undefined, atomic: Atomic | undefined): Synced {
  const { buffers } = threads;
  if (writes) buffers.write(writes);
  const result = atomic && perform(threads, atomic);
  return [result, ...buffers.takeStale(), buffers.staleCount];
}

export function memoryAwait({ threads }: Guest, ticket: number): WaitOutcome | Promise<WaitOutcome> {
  return threads.waits.outcomeOf(ticket);
}

/** The next acquire brings all of the buffer that is not zeros. */
export function memoryReload({ threads }: Guest, id: number): void {
  threads.buffers.reload(id);
}

export function memoryDrop({ threads }: Guest, id: number): void {
  threads.buffers.drop(id);
}
