// A build calls hooks by the thousand. Those of one turn of the event loop go to the guest in one call, and so do the
// outcomes of what it has asked for.
import { errorCode } from '../../common/error-fields.js';
import type { Callable, HookAnswer, HookCall, Outcome, Posted } from '../../common/plugin-protocol.js';
import { InterpError } from '../../index.js';
import type { Sandbox } from '../sandbox.js';
import type { Guest } from './adapter.js';

/** Small enough that the guest works on one while the bundler prepares the next. */
const MAX_BATCH = 64;
const MAX_REQUESTS = 20_000;

type Serve = (context: number, method: string, args: never[]) => unknown;

/** For one interpreter. */
export class Batches {
  readonly #guest: Guest;
  readonly #sandbox: Sandbox<Guest>;
  readonly #serve: Serve;
  readonly #waiting = new Map<number, [resolve: (answer: HookAnswer) => void, reject: (error: unknown) => void]>();
  #calls: HookCall[] = [];
  #outcomes: Outcome[] = [];
  #requests = 0;
  #due: NodeJS.Immediate | undefined;

  constructor(sandbox: Sandbox<Guest>, guest: Guest, serve: Serve) {
    this.#guest = guest;
    this.#sandbox = sandbox;
    this.#serve = serve;
  }

  call(call: HookCall): Promise<HookAnswer> {
    return new Promise((...settlers) => {
      this.#waiting.set(call.context, settlers);
      this.#calls.push(call);
      this.#flushSoon();
    });
  }

  /** Takes what the guest has posted. */
  take(items: Posted[]): void {
    if (!Array.isArray(items) || items.length + this.#requests > MAX_REQUESTS)
      throw new RangeError(`it has over ${MAX_REQUESTS} requests to the bundler under way`);
    for (const item of items) {
      if (item[0] === 'answer') this.#settle(item[1], item[2], item[3]);
      else this.#request(Number(item[1]), () => this.#serve(item[2], item[3], item[4] as never[]));
    }
  }

  #settle(number: number, threw: boolean, value: unknown): void {
    const [resolve, reject] = this.#waiting.get(number) ?? [];
    // A `then` would let the guest decide when the hook ends.
    if (threw || Object(value) !== value || 'then' in (value as object)) reject?.(value);
    else resolve?.(value as HookAnswer);
    this.#waiting.delete(number);
  }

  #request(number: number, work: () => unknown): void {
    const finish = (threw: boolean, value: unknown): void => {
      this.#requests--;
      this.#outcomes.push([number, threw, threw ? this.#sandbox.values.errorToGuest(value) : value]);
      this.#flushSoon();
    };
    this.#requests++;
    (async () => work())().then(
      (value) => finish(false, value),
      (error) => finish(true, error),
    );
  }

  #flushSoon(): void {
    if (this.#calls.length + this.#outcomes.length >= MAX_BATCH) this.#flush();
    else this.#due ??= setImmediate(this.#flush);
  }

  readonly #flush = (): void => {
    const [calls, outcomes] = [this.#calls, this.#outcomes];
    clearImmediate(this.#due);
    [this.#calls, this.#outcomes, this.#due] = [[], [], undefined];
    if (calls.length + outcomes.length > 0) void this.#send(calls, outcomes);
  };

  async #send(calls: HookCall[], outcomes: Outcome[]): Promise<void> {
    let failure: unknown;
    try {
      await this.#sandbox.call(this.#guest.receive as Callable, [calls, outcomes]);
    } catch (error) {
      const isUnsent = error instanceof InterpError && /^ERR_(LIMIT_MESSAGE|NOT_CLONEABLE)$/.test(errorCode(error)!);
      if (isUnsent && this.#sandbox.guest === this.#guest && calls.length + outcomes.length > 1) {
        for (const call of calls) void this.#send([call], []);
        for (const outcome of outcomes) void this.#send([], [outcome]);
        return;
      }
      if (isUnsent && outcomes[0]?.[1] === false)
        void this.#send([], [[outcomes[0][0], true, new RangeError(error.message)]]);
      failure = error;
    }
    for (const { context } of calls)
      if (this.#waiting.has(context)) this.#settle(context, true, failure ?? new Error('its hook gave no answer'));
  }
}
