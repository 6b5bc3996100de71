// Nearly every operation is a synchronous request to the supervisor. The callback and promise forms deliver its result later.
import { timers } from '../../../runtime/api.js';
import { later } from '../../callback-style.js';
import { codeOf } from './requests.js';

type Operation = (...args: never[]) => unknown;
type Done = (error: unknown, result?: unknown) => void;

/** Results are delivered within the turn, but for one in so many, or a loop of operations would starve the timers. */
const RESULTS_PER_TURN = 128;
let results = 0;

export const kUsePromises = Symbol('fs_use_promises_symbol');

export class FSReqCallback {
  declare oncomplete: Done;
}

function deliver(work: () => void): void {
  try {
    if (++results % RESULTS_PER_TURN === 0) return void timers.setImmediate(work);
  } catch {
    // The mask denies timers.
  }
  later(work);
}

/** As in Node, wrong arguments throw at once. `work` may give a promise. */
export function complete(work: () => unknown, done: Done): void {
  const succeed = (result: unknown): void => deliver(() => (result === undefined ? done(null) : done(null, result)));
  const fail = (error: unknown): void => deliver(() => done(error));
  let result: unknown;
  try {
    result = work();
  } catch (error) {
    if (/^ERR_(INVALID_|OUT_OF_RANGE)/.test(codeOf(error) ?? '')) throw error;
    return fail(error);
  }
  if (result instanceof Promise) result.then(succeed, fail);
  else succeed(result);
}

export function promised<T>(work: () => T): Promise<T> {
  return new Promise((resolve, reject) =>
    complete(work, (error, result) => (error ? reject(error) : resolve(result as T))),
  );
}

/** Makes a function of Node's binding, whose arguments say in which of the three forms it is called. */
export function inEveryForm(sync: Operation, waiting: Operation = sync): (...args: unknown[]) => unknown {
  return (...args) => {
    const at = args.findIndex((value) => value === kUsePromises || value instanceof FSReqCallback);
    if (at < 0) return sync(...(args as never[]));
    const [request] = args.splice(at, 1, undefined) as [FSReqCallback | symbol];
    const work = (): unknown => waiting(...(args as never[]));
    return typeof request === 'symbol'
      ? promised(work)
      : complete(work, (...outcome) => request.oncomplete(...outcome));
  };
}

/** Makes one of the classes by which Node 26 does several steps in one trip to its thread pool. */
export function asJob(operation: Operation): unknown {
  return class {
    declare ondone: Done;
    readonly #args: never[];

    constructor(...args: never[]) {
      this.#args = args;
    }

    run(): void {
      complete(
        () => operation(...this.#args),
        (...outcome) => this.ondone(...outcome),
      );
    }
  };
}
