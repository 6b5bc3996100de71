// Stand-ins for the functions of `Atomics`. On a buffer that threads share, V8 still checks and coerces the arguments, and
// the supervisor performs the operation. They go in before a guest can keep V8's own.
import type { AtomicsHooks, LocalWait } from '../../src/wire/bridge.js';
import { define, defineProperty, promiseThen } from '../../src/wire/intrinsics.js';
import { ATOMIC_NAMES, type AtomicName, type Integer, type WaitOutcome } from '../../src/wire/shared-memory.js';
import { typedName } from '../../src/wire/typed-arrays.js';

type Operation = (array: Int32Array, index: unknown, a?: unknown, b?: unknown) => unknown;
type AsyncWait = { async: boolean; value: unknown };

// The guest may replace the globals later.
const [OwnPromise, Ints, BigInts] = [Promise, Int32Array, BigInt64Array];

export function guardAtomics(atomics: Atomics, hooks: AtomicsHooks): void {
  const { load, store, notify, waitAsync } = atomics as unknown as Record<AtomicName, Operation>;
  const [ints, bigInts] = [new Ints(1), new BigInts(1) as unknown as Int32Array];

  /** Throws as V8 would for this array and index. The array's type is checked before the index is coerced. */
  function checkedIndex(name: AtomicName, array: Int32Array, index: unknown): number {
    let position = 0;
    const once = { __proto__: null, valueOf: () => (position = +(index as number)) };
    (name === 'wait' || name === 'waitAsync' || name === 'notify' ? notify : load)(array, once, 0);
    return store(ints, 0, position) as number;
  }

  function onShared(name: AtomicName, array: Int32Array, index: unknown, a: unknown, b: unknown): unknown {
    const { perform, sleep, sleepAsync } = hooks.shared!;
    const position = checkedIndex(name, array, index);
    if (name === 'load') return perform(name, array, position, 0, 0);
    if (name === 'notify')
      return perform(name, array, position, a === undefined ? Infinity : (store(ints, 0, a) as number), 0);
    const scratch = typedName(array)![0] === 'B' ? bigInts : ints;
    const value = store(scratch, 0, a) as Integer;
    if (name !== 'wait' && name !== 'waitAsync') {
      const before = perform(
        name,
        array,
        position,
        value,
        name === 'compareExchange' ? (store(scratch, 0, b) as Integer) : 0,
      );
      return name === 'store' ? value : before;
    }
    const result = perform(name, array, position, value, timeoutOf(b));
    if (name === 'wait') return typeof result === 'number' ? sleep(result) : result;
    if (typeof result !== 'number') return { async: false, value: result };
    return { async: true, value: new OwnPromise((resolve, reject) => sleepAsync(result, resolve, reject)) };
  }

  /** The guest gets a promise of ours, so that the wait can move to the supervisor if its buffer is shared. */
  function waitLocally(array: Int32Array, index: unknown, value: unknown, timeout: unknown): unknown {
    let position = 0;
    let timeoutMs = 0;
    const result = waitAsync(array, { __proto__: null, valueOf: () => (position = +(index as number)) }, value, {
      __proto__: null,
      valueOf: () => (timeoutMs = timeoutOf(timeout)),
    }) as AsyncWait;
    if (!result.async) return result;
    const native = result.value as Promise<WaitOutcome>;
    // An idle child blocks on its pipe, where V8's task that ends the wait would never run.
    const stop = hooks.keepAwake(timeoutMs < Infinity);
    result.value = new OwnPromise((resolve, reject) => {
      const wakeAll = (): number => notify(array, position) as number;
      const wait: LocalWait = { array, index: store(ints, 0, position) as number, wakeAll, resolve, reject };
      hooks.localWaits.set(wait, hooks.now() + timeoutMs);
      void promiseThen(native, (outcome) => (stop(), hooks.localWaits.delete(wait) && resolve(outcome)), reject);
    });
    return result;
  }

  for (let each = 0; each < ATOMIC_NAMES.length; each++) {
    const name = ATOMIC_NAMES[each];
    const real = atomics[name] as Operation;
    const local = name === 'waitAsync' ? waitLocally : real;
    const standIn: Operation = (array, index, a, b) =>
      hooks.shared?.has(array) ? onShared(name, array, index, a, b) : local(array, index, a, b);
    defineProperty(standIn, 'name', { __proto__: null, value: name } as PropertyDescriptor);
    defineProperty(standIn, 'length', { __proto__: null, value: real.length } as PropertyDescriptor);
    define(atomics, name, standIn, false);
  }
}

function timeoutOf(given: unknown): number {
  const ms = +(given as number);
  return ms === ms ? ms : Infinity;
}
