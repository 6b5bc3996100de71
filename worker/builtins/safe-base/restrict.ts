import { ask, brandOf, expectType } from '../../runtime/api.js';

/** Narrows the policy until `work` has returned and its promise, if it gives one, has settled. */
export function restrict(narrower: object, work: () => unknown): unknown {
  expectType(work, 'function', 'fn');
  const secret = ask<string>('restrict', narrower);
  const lift = (): void => ask('unrestrict', secret);
  let isPending = false;
  try {
    const result = work();
    isPending = typeof result === 'object' && result !== null && brandOf(result) === 'promise';
    if (!isPending) return result;
    // Not `.then(lift)`: a guest could replace `then`, capture `lift`, and end the restriction early.
    return (async () => {
      try {
        return await result;
      } finally {
        lift();
      }
    })();
  } finally {
    if (!isPending) lift();
  }
}
