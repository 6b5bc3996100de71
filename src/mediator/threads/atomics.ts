// Performs a thread's `Atomics` on the true copy. The host has one thread, which puts them all in one order.
import { Refusal } from '../../access/refusal.js';
import type { Atomic, AtomicResult } from '../../wire/shared-memory.js';
import type { GuestThreads } from '../guest.js';
import { markWritten, PAGE_BYTES, pageOf, type Region } from './regions.js';

export const INTEGER_ARRAYS = {
  Int8Array,
  Uint8Array,
  Int16Array,
  Uint16Array,
  Int32Array,
  Uint32Array,
  BigInt64Array,
  BigUint64Array,
};

export function perform({ buffers, waits }: GuestThreads, [name, id, type, offset, a, b]: Atomic): AtomicResult {
  waits.cancelUnasked();
  const region = buffers.get(id);
  // One type stands for all, as TypeScript cannot follow which take BigInts.
  const Type = INTEGER_ARRAYS[type as 'Int32Array'];
  const size = Type.BYTES_PER_ELEMENT;
  if (offset % size !== 0 || offset + size > region.size)
    throw new Refusal('EINVAL', 'not an element of the shared buffer');
  if (name === 'notify') return notify(region, offset, Number(a));
  if (name === 'enlist') return waits.enlist(region, offset, Math.max(0, Number(b)), false);

  const page = Math.floor(offset / PAGE_BYTES);
  const cell = new Type(pageOf(region, page).buffer, offset % PAGE_BYTES, 1);
  const [before] = cell;
  const operand = (value: Atomic[4]): number => {
    if (typeof value !== typeof before) throw new Refusal('EINVAL', 'an operand of the wrong type');
    return value as number;
  };
  if (name === 'load') return before;
  if (name === 'wait' || name === 'waitAsync') {
    if (Type.of(operand(a))[0] !== before) return 'not-equal';
    return b > 0 ? waits.enlist(region, offset, Number(b), name === 'wait') : 'timed-out';
  }
  if (name === 'compareExchange') Atomics.compareExchange(cell, 0, operand(a), operand(b));
  else Atomics[name](cell, 0, operand(a));
  if (cell[0] !== before) markWritten(region, page);
  return before;
}

function notify({ waiters }: Region, offset: number, most: number): number {
  let count = 0;
  for (const waiter of waiters) {
    if (count >= most) break;
    if (waiter.offset !== offset) continue;
    waiter.wake();
    count++;
  }
  return count;
}
