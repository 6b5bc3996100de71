// A build calls hooks by the thousand. Those of one turn of the event loop go to the guest in one call, and so do the
// outcomes of what it has asked for.
import { now } from '../../common/clock.js';
import {
  MAX_BATCH,
  type Callable,
  type HookAnswer,
  type HookCall,
  type Outcome,
  type Posted,
} from '../../common/plugin-protocol.js';
import { InterpError } from '../../index.js';
import type { Sandbox } from '../sandbox.js';
import type { Guest } from './adapter.js';

const [MAX_REQUESTS, MAX_HELD_BYTES] = [20_000, 64 * 2 ** 20];
/** About what a value takes in memory, besides its text or bytes. */
const VALUE_BYTES = 32;

type Serve = (context: number, method: string, args: never[]) => unknown;

interface Waiting {
  hook: string;
  resolve(answer: HookAnswer): void;
  reject(error: unknown): void;
}

/** For one interpreter. */
export class Batches {
  readonly #guest: Guest;
  readonly #sandbox: Sandbox<Guest>;
  readonly #serve: Serve;
  readonly #waiting = new Map<number, Waiting>();
  /** The bundler starts the hooks of many modules at once. Waiting for those of others does not count against one. */
  readonly #progress = { at: 0 };
  #calls: HookCall[] = [];
  #outcomes: Outcome[] = [];
  #lowest = 0;
  #requests = 0;
  #heldBytes = 0;
  #due: NodeJS.Immediate | undefined;

  constructor(sandbox: Sandbox<Guest>, guest: Guest, serve: Serve) {
    this.#guest = guest;
    this.#sandbox = sandbox;
    this.#serve = serve;
  }

  call(call: HookCall): Promise<HookAnswer> {
    return new Promise((resolve, reject) => {
      this.#waiting.set(call.context, { hook: call.hook, resolve, reject });
      this.#calls.push(call);
      this.#flushSoon();
    });
  }

  /** Takes what the guest has posted. */
  take(items: Posted[]): void {
    if (!Array.isArray(items) || items.length > MAX_BATCH) throw new RangeError('that is too much for one batch');
    const requests = items.filter((item) => item[0] !== 'answer');
    const sizes = requests.map(sizeOf);
    // All are refused or none, as the guest then sends each again.
    if (requests.length + this.#requests > MAX_REQUESTS)
      throw new RangeError(`it has over ${MAX_REQUESTS} requests to the bundler under way`);
    if (requests.length > 0 && sizes.reduce((sum, size) => sum + size, this.#heldBytes) > MAX_HELD_BYTES)
      throw new RangeError(`its requests to the bundler hold over ${MAX_HELD_BYTES} bytes; await some of them`);
    let next = 0;
    for (const item of items) {
      if (item[0] === 'answer') this.#settle(item[1], item[2], item[3]);
      else this.#request(Number(item[1]), sizes[next++], () => this.#serve(item[2], item[3], item[4] as never[]));
    }
  }

  #settle(number: number, threw: boolean, value: unknown): void {
    const waiting = this.#waiting.get(number);
    if (!waiting) return;
    // Not any answer will do, as a hook that never ends can keep having ids resolved.
    if (waiting.hook === 'transform' || number === this.#oldest()) this.#progress.at = now();
    // A `then` would let the guest decide when the hook ends.
    if (threw || Object(value) !== value || 'then' in (value as object)) waiting.reject(value);
    else waiting.resolve(value as HookAnswer);
    this.#waiting.delete(number);
  }

  /** Calls are numbered as they come, so this only moves on. */
  #oldest(): number {
    while (!this.#waiting.has(this.#lowest)) this.#lowest++;
    return this.#lowest;
  }

  #request(number: number, bytes: number, work: () => unknown): void {
    const finish = (threw: boolean, value: unknown): void => {
      this.#requests--;
      this.#heldBytes -= bytes;
      this.#outcomes.push([number, threw, threw ? this.#sandbox.values.errorToGuest(value) : value]);
      this.#flushSoon();
    };
    this.#requests++;
    this.#heldBytes += bytes;
    (async () => work())().then(
      (value) => finish(false, value),
      (error) => finish(true, error),
    );
  }

  #flushSoon(): void {
    if (this.#calls.length + this.#outcomes.length >= MAX_BATCH) this.flush();
    else this.#due ??= setImmediate(this.flush);
  }

  /** Call before sending any other hook, so that the guest gets them in the bundler's order. */
  readonly flush = (): void => {
    const [calls, outcomes] = [this.#calls, this.#outcomes];
    clearImmediate(this.#due);
    [this.#calls, this.#outcomes, this.#due] = [[], [], undefined];
    if (outcomes.length > 0) void this.#sendOutcomes(outcomes);
    if (calls.length > 0) void this.#sendCalls(calls);
  };

  async #sendCalls(calls: HookCall[]): Promise<void> {
    let failure: unknown;
    try {
      await this.#send(this.#guest.runAll, calls, false);
    } catch (error) {
      if (this.#maySendSingly(calls, error)) return calls.forEach((call) => void this.#sendCalls([call]));
      failure = error;
    }
    for (const { context } of calls)
      if (this.#waiting.has(context)) this.#settle(context, true, failure ?? new Error('its hook gave no answer'));
  }

  async #sendOutcomes(outcomes: Outcome[], isLastTry = false): Promise<void> {
    try {
      await this.#send(this.#guest.settle, outcomes, true);
    } catch (error) {
      if (this.#maySendSingly(outcomes, error)) for (const outcome of outcomes) void this.#sendOutcomes([outcome]);
      else if (isUnsent(error) && !isLastTry)
        void this.#sendOutcomes([[outcomes[0][0], true, this.#sandbox.values.errorToGuest(error)]], true);
    }
  }

  #send<Item>(take: (batch: Item[]) => unknown, batch: Item[], isReply: boolean): Promise<void> {
    return this.#sandbox.callWithPart(take as Callable, [batch], { progress: this.#progress, isReply });
  }

  #maySendSingly(batch: unknown[], error: unknown): boolean {
    return isUnsent(error) && batch.length > 1 && this.#sandbox.guest === this.#guest;
  }
}

const isUnsent = (error: unknown): boolean =>
  error instanceof InterpError && /^ERR_(LIMIT_MESSAGE|NOT_CLONEABLE)$/.test(error.code);

function sizeOf(root: unknown): number {
  const objects = new Set<unknown>([root]);
  let bytes = 0;
  for (const object of objects) {
    if (ArrayBuffer.isView(object)) objects.add(object.buffer);
    else if (object instanceof ArrayBuffer) bytes += object.byteLength;
    else
      for (const part of partsOf(object as object)) {
        bytes += VALUE_BYTES + (typeof part === 'string' ? part.length : 0);
        if (typeof part === 'object' && part !== null) objects.add(part);
      }
  }
  return bytes;
}

function partsOf(object: object): unknown[] {
  if (object instanceof Map || object instanceof Set) return [...object.keys(), ...object.values()];
  if (object instanceof RegExp || object instanceof URL || object instanceof String) return [String(object)];
  return Object.getOwnPropertyNames(object).flatMap((key) => [key, Reflect.get(object, key)]);
}
