// The SharedArrayBuffers that go to or come from another thread. worker/outer/tools/shared-memory keeps them in step.
import type { LocalWait, SharedAtomics } from '../../../../src/wire/bridge.js';
import { getter } from '../../../../src/wire/intrinsics.js';
import type { WaitOutcome } from '../../../../src/wire/shared-memory.js';
import { bufferOf, byteLength, lengthOf, offsetOf, typedName } from '../../../../src/wire/typed-arrays.js';
import { ask, askAsync, atomicsHooks, limits, now, sharedMemory } from '../../../runtime/api.js';

const sizeOf = getter<number>(SharedArrayBuffer.prototype, 'byteLength');

const ids = new WeakMap<ArrayBufferLike, number>();

const placeOf = (array: object, index: number): number =>
  offsetOf(array) + index * (byteLength(array) / lengthOf(array));

const atomics: SharedAtomics = {
  has: (array) => typedName(array) !== undefined && ids.has(bufferOf(array)),
  perform: (name, array, index, a, b) =>
    sharedMemory('perform', name, ids.get(bufferOf(array))!, typedName(array)!, placeOf(array, index), a, b),
  sleep(ticket) {
    const outcome = ask<WaitOutcome>('memoryAwait', ticket);
    if (outcome === 'timed-out') sharedMemory('stopIfOverdue');
    return outcome;
  },
  sleepAsync(ticket, resolve, reject) {
    const outcome = askAsync<WaitOutcome>('memoryAwait', ticket);
    // As in Node, it does not keep the thread running.
    outcome.setRefed(false);
    outcome.then(resolve, reject);
  },
};

function attach(id: number, buffer: SharedArrayBuffer): void {
  sharedMemory('setMessageBytes', limits.messageBytes);
  atomicsHooks.shared = atomics;
  sharedMemory('attach', id, buffer);
  ids.set(buffer, id);
}

/** Gives the number by which the supervisor knows the buffer. Its content goes there with the next release. */
export function share(buffer: SharedArrayBuffer): number {
  if (ids.has(buffer)) return ids.get(buffer)!;
  const id = create(sizeOf(buffer));
  try {
    attach(id, buffer);
  } catch (error) {
    ask('memoryDrop', id);
    throw error;
  }
  moveWaits(buffer);
  return id;
}

function create(size: number): number {
  sharedMemory('tidy', false);
  try {
    return ask('memoryCreate', size);
  } catch {
    // Garbage may be what fills the limit.
    sharedMemory('tidy', true);
    return ask('memoryCreate', size);
  }
}

/** Hands the supervisor each `waitAsync` that began before the buffer was shared. */
function moveWaits(buffer: ArrayBufferLike): void {
  const { localWaits } = atomicsHooks;
  const cells = new Map<number, LocalWait[]>();
  localWaits.forEach((_deadline, wait) => {
    if (bufferOf(wait.array) !== buffer) return;
    const offset = placeOf(wait.array, wait.index);
    if (!cells.get(offset)?.push(wait)) cells.set(offset, [wait]);
  });
  for (const waits of cells.values()) {
    // The first of them may be woken already, and only V8 knows how many are not.
    for (const wait of waits.slice(waits.length - waits[0].wakeAll())) {
      const timeoutMs = localWaits.get(wait)! - now();
      localWaits.delete(wait);
      try {
        const ticket = atomics.perform('enlist', wait.array, wait.index, 0, timeoutMs) as number;
        atomics.sleepAsync(ticket, wait.resolve, wait.reject);
      } catch (error) {
        wait.reject(error);
      }
    }
  }
}

/** The buffers of a message that was just taken. One that this thread still has is the same object again. */
export function receive(sent: [id: number, size: number][]): SharedArrayBuffer[] {
  const fresh: number[] = [];
  const buffers = sent.map(([id, size]) => {
    const known = sharedMemory('find', id);
    if (known) return known;
    const buffer = new SharedArrayBuffer(size);
    attach(id, buffer);
    fresh.push(id);
    return buffer;
  });
  // The acquire that follows every request brings the content.
  for (const id of fresh) ask('memoryReload', id);
  if (fresh.length > 0) sharedMemory('tidy', false);
  return buffers;
}
