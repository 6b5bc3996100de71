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
    // `await`, because a `then` of the guest's own making could keep `lift` for itself.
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
