// The child's llhttp parses, and gives a list of the callbacks that it would have made. They are made from here.
import { Buffer } from 'node:buffer';
import { callLibrary, now, task } from '../../../runtime/api.js';
import { asBytes, fromJson, type Exports } from '../../internal/node-library/library.js';
import { ConnectionsList, type Progress } from './connections-list.js';

type Call = [callback: number, ...args: unknown[]];

interface Outcome {
  calls: Call[];
  /** How many bytes llhttp was given, and how many it took: fewer if another protocol follows. */
  given: number;
  parsed: number;
  failure?: { bytesParsed: number; code: string; reason: string };
}

const { constants, ...methods } = fromJson('httpFacts');
const { kOnMessageBegin, kOnHeadersComplete, kOnBody, kOnMessageComplete, HPE_PAUSED } = constants as Record<
  string,
  number
>;
/** What the callback for a head may answer, besides 0 and `HPE_PAUSED`. */
const [SKIP_BODY, UPGRADE] = [1, 2];

/** Places among the arguments of that callback. */
const Head = { status: 5, isUpgrade: 7 };

const parseError = (failure: NonNullable<Outcome['failure']>, before = 0): Error =>
  Object.assign(new Error('Parse Error'), failure, { bytesParsed: before + failure.bytesParsed });

/** The object itself is the key to its parser in the outer realm. */
class HTTPParser {
  [callback: number]: ((...args: unknown[]) => unknown) | null | undefined;
  declare maxHeaderPairs: number | undefined;
  #settings: [type: number, maxHeaderSize: number, lenience: number] | undefined;
  #list: ConnectionsList | undefined;
  #progress: Progress = { startedAt: undefined, hasHead: false };
  #context: unknown;
  #input: Uint8Array | undefined;
  /** Whether another protocol follows the message that is being read, and the one that last ended. */
  #isUpgrade = false;
  #hasUpgraded = false;

  initialize(type: number, _resource: object, maxHeaderSize = 0, lenience = 0, list?: ConnectionsList): void {
    callLibrary('httpStart', this, ...(this.#settings = [type, maxHeaderSize, lenience]));
    this.#context = task.context;
    // A connection that never sends anything times out too.
    this.#progress = { startedAt: list && now(), hasHead: false };
    (this.#list = list)?.parsers.set(this, this.#progress);
  }

  execute(data: ArrayBufferView): number | Error {
    const input = (this.#input = asBytes(data));
    const { context } = task;
    try {
      return this.#parse(input);
    } finally {
      this.#input = undefined;
      task.context = context;
    }
  }

  #parse(input: Uint8Array): number | Error {
    let at = 0;
    this.#hasUpgraded = false;
    let room: Buffer | undefined;
    while (at < input.length) {
      const rest = at === 0 ? input : input.subarray(at);
      room ??= Buffer.allocUnsafe(rest.length);
      const { calls, given, parsed, failure } = fromJson<Outcome>('httpExecute', this, rest, room, this.maxHeaderPairs);
      const answer = this.#replay(calls, room);
      if (calls.some((call) => call[0] === kOnBody)) room = undefined;
      if (answer === HPE_PAUSED)
        return parseError({ bytesParsed: given ?? 0, code: 'HPE_PAUSED', reason: 'Paused' }, at);
      if (failure) return parseError(failure, at);
      at += parsed;
      if (answer === UPGRADE || parsed < given || this.#hasUpgraded) break;
    }
    return at;
  }

  /** Gives the answer to the last head. */
  #replay(calls: Call[], bodies?: Buffer): unknown {
    let answer: unknown = 0;
    for (let index = 0; index < calls.length; index++) {
      const call = calls[index];
      const callback = call[0];
      if (callback === kOnBody) this.#call(callback, [bodies!.subarray(call[1] as number, call[2] as number)]);
      else if (callback !== kOnHeadersComplete) this.#call(callback, call.slice(1));
      else {
        const args: unknown[] = [];
        // JSON has made null of each that was undefined.
        for (let at = 1; at < call.length; at++) args.push(call[at] ?? undefined);
        this.#isUpgrade = args[Head.isUpgrade] === true && (args[Head.status] ?? 101) === 101;
        answer = this.#call(callback, args);
        if (answer === HPE_PAUSED) break;
        if ((answer === SKIP_BODY || answer === UPGRADE) && calls[index + 1]?.[0] !== kOnMessageComplete) {
          // llhttp was not told that no body follows, so it starts afresh.
          callLibrary('httpStart', this, ...this.#settings!);
          this.#call(kOnMessageComplete, []);
          break;
        }
      }
    }
    return answer;
  }

  #call(callback: number, args: unknown[]): unknown {
    const progress = this.#progress;
    if (callback === kOnMessageBegin) {
      progress.startedAt = this.#list && now();
      progress.hasHead = false;
    } else if (callback === kOnHeadersComplete) progress.hasHead = true;
    else if (callback === kOnMessageComplete) {
      progress.startedAt = undefined;
      this.#hasUpgraded = this.#isUpgrade;
    }
    task.context = this.#context;
    return this[callback]?.(...args) ?? 0;
  }

  finish(): Error | undefined {
    const { calls, failure } = fromJson<Outcome>('httpFinish', this);
    const { context } = task;
    this.#replay(calls);
    task.context = context;
    return failure && parseError(failure);
  }

  getCurrentBuffer(): Buffer {
    return Buffer.from(this.#input ?? []);
  }

  remove(): void {
    this.#list?.parsers.delete(this);
  }

  close(): void {
    callLibrary('httpClose', this);
  }

  free(): void {
    this.#context = undefined;
  }

  // These steer a parser that reads from a socket by itself. Here the socket's data always goes through `execute`.
  pause(): void {}
  resume(): void {}
  unconsume(): void {}
}

export const httpParser = (): Exports => ({
  ...methods,
  HTTPParser: Object.assign(HTTPParser, constants),
  ConnectionsList,
});
