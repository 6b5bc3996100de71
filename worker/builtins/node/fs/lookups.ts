// Asynchronous `stat` and `realpath` calls that start together share one request. Module resolvers make them by the
// thousand, often for the same path.
import { MAX_LOOKUPS, type Lookup } from '../../../../src/wire/requests.js';
import { ask, beforeNextRequest, whenInterrupted } from '../../../runtime/api.js';
import { later } from '../../callback-style.js';
import { absolute, answers, type Path } from './requests.js';

interface Waiting {
  lookup: Lookup;
  run(): void;
}

let waiting: Waiting[] = [];

// A flush that was cut short must not answer for later calls.
whenInterrupted(() => answers.clear());

/** The operation itself runs as ever, and finds its request answered. */
export function together<Args extends [Path, ...unknown[]]>(kind: Lookup[0], operation: (...args: Args) => unknown) {
  return (...args: Args): unknown => {
    let path: string;
    try {
      path = absolute(args[0]);
    } catch {
      return operation(...args);
    }
    return new Promise((resolve, reject) => {
      function run(): void {
        try {
          resolve(operation(...args));
        } catch (error) {
          reject(error);
        }
      }
      waiting.push({ lookup: [kind, path], run });
      // Whatever the guest does next to a file must come after this.
      beforeNextRequest(flush);
      later(flush);
    });
  };
}

function flush(): void {
  if (waiting.length === 0) return;
  const all = waiting;
  waiting = [];
  try {
    if (all.length > 1) answer([...new Map(all.map(({ lookup }) => [lookup.join(), lookup])).values()]);
  } catch {
    // Each then asks for itself, and hears why not.
  }
  for (const { run } of all) run();
  answers.clear();
}

function answer(lookups: Lookup[]): void {
  for (let done = 0; done < lookups.length;) {
    const given = ask<unknown[]>('fsLookUp', lookups.slice(done, done + MAX_LOOKUPS));
    for (const each of given) answers.set(lookups[done++].join(), each);
  }
}
