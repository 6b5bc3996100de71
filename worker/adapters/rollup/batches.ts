// Hooks' answers and requests go to the adapter together, once the guest has nothing else to do.
import { MAX_BATCH, type Ask, type HookCall, type Outcome, type Posted } from '../../../src/common/plugin-protocol.js';

/** A busy guest keeps an answer no longer than this, as the host's deadline goes by the answers. */
const MAX_HELD_MS = 20;

export class Batches {
  readonly #ask: Ask;
  readonly #waiting = new Map<number, [resolve: (value: unknown) => void, reject: (error: unknown) => void]>();
  #outbox: Posted[] = [];
  /** Each ends a batch whose last answer is in the outbox. */
  #answered: (() => void)[] = [];
  #flushedAt = 0;
  #lastRequest = 0;

  constructor(ask: Ask) {
    this.#ask = ask;
  }

  /** Calls an asynchronous method of a hook's context. */
  request(context: number, method: string, args: unknown): Promise<unknown> {
    this.#post(['request', ++this.#lastRequest, context, method, args]);
    return new Promise((...settlers) => this.#waiting.set(this.#lastRequest, settlers));
  }

  settle(outcomes: Outcome[]): void {
    for (const [number, threw, value] of outcomes) {
      this.#waiting.get(number)![Number(threw)](value);
      this.#waiting.delete(number);
    }
  }

  /** Resolves when each of the calls has been answered, so the host's deadline for this covers them all. */
  runAll(calls: HookCall[], run: (call: HookCall) => unknown): Promise<void> {
    return new Promise((done) => {
      let left = calls.length;
      const answer = (call: HookCall, threw: boolean, value: unknown): void => {
        this.#post(['answer', call.context, threw, typeof value === 'symbol' ? String(value) : value]);
        if (--left === 0) {
          this.#answered.push(done);
          whenIdle(this.flush);
        }
        if (!(now() - this.#flushedAt < MAX_HELD_MS)) this.flush();
      };
      for (const call of calls) {
        try {
          const result = run(call);
          if (result instanceof Promise)
            result.then(
              (value) => answer(call, false, value),
              (error) => answer(call, true, error),
            );
          else answer(call, false, result);
        } catch (error) {
          answer(call, true, error);
        }
      }
    });
  }

  #post(item: Posted): void {
    // An interruption drops the flush that was due, so a request never counts on an earlier one.
    if (this.#outbox.push(item) === 1 || item[0] === 'request') whenIdle(this.flush);
  }

  /** Call before asking for anything else, so that the bundler hears of things in the order in which they happened. */
  readonly flush = (): void => {
    const [items, answered] = [this.#outbox, this.#answered];
    if (items.length === 0) return;
    [this.#outbox, this.#answered] = [[], []];
    for (let at = 0; at < items.length; at += MAX_BATCH) this.#send(items.slice(at, at + MAX_BATCH));
    for (const done of answered) done();
    this.#flushedAt = now();
  };

  #send(items: Posted[]): void {
    try {
      this.#ask('post', items);
    } catch (error) {
      const [item, half] = [items[0], items.length >> 1];
      // Together they may be too large, or one may hold what cannot be sent.
      if (half > 0) for (const part of [items.slice(0, half), items.slice(half)]) this.#send(part);
      else if (item[0] === 'answer') this.#ask('post', [['answer', item[1], true, error]]);
      else this.settle([[item[1], true, error]]);
    }
  }
}

const { setImmediate, queueMicrotask } = globalThis;
const clock = Date.now;

/** NaN if the mask denies the clock. */
function now(): number {
  try {
    return clock();
  } catch {
    return NaN;
  }
}

/** After the messages that have come meanwhile, so that a busy guest sends few large batches. */
function whenIdle(work: () => void): void {
  try {
    setImmediate(work);
  } catch {
    // The mask denies timers.
    queueMicrotask(work);
  }
}
