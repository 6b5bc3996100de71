// The child's llhttp parses, and gives a list of the callbacks that it would have made. They are made from here.
import { Buffer } from 'node:buffer';
import { callLibrary, now, task } from '../../../runtime/api.js';
import { asBytes, fromJson, parseJson, type Exports } from '../../internal/node-library/library.js';
import { ConnectionsList, type Progress } from './connections-list.js';

type Call = [callback: number, ...args: unknown[]];

interface Failure {
  bytesParsed: number;
  code: string;
  reason: string;
}

let collected: Call[] = [];
const collect = (...call: Call): boolean => collected.push(call) > 0;

/** Runs a function of the outer realm's parser, and gives the callbacks that it would have made. */
function runParser(name: string, ...args: unknown[]): { calls: Call[]; failure: Failure | undefined } {
  const calls = (collected = []);
  const answer = callLibrary(name, ...args, collect) as string | undefined;
  return { calls, failure: answer === undefined ? undefined : (parseJson(answer) as Failure) };
}

const { constants, ...methods } = fromJson('httpFacts');
const { kOnMessageBegin, kOnHeaders, kOnHeadersComplete, kOnBody, kOnMessageComplete, HPE_PAUSED } =
  constants as Record<string, number>;
/** What the callback for a head may answer, besides 0 and `HPE_PAUSED`. */
const [SKIP_BODY, UPGRADE] = [1, 2];

/** Places among the arguments of that callback. */
const Head = { status: 5, isUpgrade: 7 };

const parseError = (failure: Failure, before = 0): Error =>
  Object.assign(new Error('Parse Error'), failure, { bytesParsed: before + failure.bytesParsed });

/** The call has the version, a count of further arguments, those, whether there are headers, and the headers. */
function headArguments(call: Call): unknown[] {
  const end = 4 + (call[3] as number);
  const args = [call[1], call[2], call[end] ? call.slice(end + 1) : undefined];
  for (let at = 4; at < end; at++) args.push(call[at]);
  return args;
}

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
      const { calls, failure } = runParser('httpExecute', this, rest, room, this.maxHeaderPairs);
      // Fewer are parsed than given if another protocol follows.
      const { 1: given, 2: parsed } = calls.pop() as number[];
      const answer = this.#replay(calls, room);
      if (calls.some((call) => call[0] === kOnBody)) room = undefined;
      if (answer === HPE_PAUSED)
        return parseError({ bytesParsed: failure ? 0 : given, code: 'HPE_PAUSED', reason: 'Paused' }, at);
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
      else if (callback === kOnHeaders) this.#call(callback, [call.slice(2), call[1]]);
      else if (callback !== kOnHeadersComplete) this.#call(callback, []);
      else {
        const args = headArguments(call);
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
    const { calls, failure } = runParser('httpFinish', this);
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
