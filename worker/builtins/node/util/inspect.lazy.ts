import { inspect } from 'node-inspect-extracted';
import { promiseResult, promiseState } from '../../../runtime/api.js';
import { types } from './types.js';

export { format, formatWithOptions, inspect } from 'node-inspect-extracted';

// The library cannot see into a promise, and would call every one pending.
Object.defineProperty(Promise.prototype, inspect.custom, {
  configurable: true,
  writable: true,
  value(this: Promise<unknown>, depth: number | null, options: object): unknown {
    if (!types.isPromise(this)) return this;
    if (depth !== null && depth < 0) return '[Promise]';
    const state = promiseState(this);
    const result =
      state === 'pending'
        ? ''
        : inspect(promiseResult(this), { ...options, depth: depth === null ? depth : depth - 1 });
    return `Promise { ${`${state === 'fulfilled' ? '' : `<${state}>`} ${result}`.trim()} }`;
  },
});
