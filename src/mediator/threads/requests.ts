// `worker_threads`. A worker is a child interpreter with its parent's view, and the supervisor carries their messages.
import { explained } from '../../access/refusal.js';
import { trapMessage } from '../../wire/mask.js';
import type { Delivery, StartedThread } from '../../wire/threads.js';
import type { Guest } from '../guest.js';

/** Where no worker could ever start, `Worker` is absent, so that packages which test for it do without. */
export function threadsAllowed({ limits, mask }: Guest): boolean {
  return limits.children >= 1 && !mask.includes('timers');
}

/** Two threads that race are a timer, and so is a counter that another thread drives. */
export function requireTimers({ mask }: Guest): void {
  if (mask.includes('timers')) throw explained('ERR_TRAPPED', trapMessage('timers'));
}

/** The worker gets the port `control`, whose first message says what to run. */
export function threadStart(guest: Guest, control: number, memoryMb: number | undefined): StartedThread {
  requireTimers(guest);
  return guest.threads.start(control, memoryMb);
}

export function threadStop(guest: Guest, threadId: number): void {
  guest.threads.stop(threadId);
}

export function portPair({ threads: { ports } }: Guest): number[] {
  const [first, second] = ports.exchange.open(2);
  first.peer = second;
  second.peer = first;
  return [ports.adopt(first), ports.adopt(second)];
}

export function portJoin({ threads: { ports } }: Guest, name: string): number {
  return ports.adopt(ports.exchange.join(name));
}

export function portPost(
  { threads }: Guest,
  id: number,
  bytes: Uint8Array,
  transferred: number[],
  shared: number[],
): void {
  threads.ports.post(id, bytes, transferred, shared);
}

export function portTake({ threads }: Guest, id: number, wantsMessage: boolean): Delivery {
  return threads.ports.take(id, wantsMessage);
}

export function portClose({ threads }: Guest, id: number): void {
  threads.ports.close(id);
}

export function portsWait({ threads }: Guest): Promise<number[]> {
  return threads.ports.wait();
}
