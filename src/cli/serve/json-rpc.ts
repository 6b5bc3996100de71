// JSON-RPC 2.0 in both directions, a message a line. Ids and results are kept as JSON text.
import { isUtf8 } from 'node:buffer';
import type { Readable, Writable } from 'node:stream';
import { errorMessage } from '../../common/error-fields.js';
import type { Backlog } from '../output/backlog.js';
import { stringify } from '../output/json.js';
import { findNumberSources, idText, type NumberSources } from './json-rpc-ids.js';

export const RpcCode = {
  parse: -32700,
  invalidRequest: -32600,
  noMethod: -32601,
  invalidParams: -32602,
  internal: -32603,
} as const;
const MAX_LINE_BYTES = 256 * 1024 * 1024;
const MAX_BATCH = 100_000;

export type Params = Record<string, unknown>;

export interface RpcRequest {
  method: string;
  params: Params;
  /** `params.id` in the form that `abort` takes, if it can be an id. */
  idInParams: string | undefined;
  signal: AbortSignal;
}

/** Gives the result as JSON text. Anything thrown but an RpcError is an internal error. */
type Handler = (request: RpcRequest) => Promise<string>;

interface Asked {
  sender: Backlog;
  resolve(value: unknown): void;
  reject(error: Error): void;
}

export class RpcError extends Error {
  readonly rpcCode: number;
  readonly data: unknown;

  constructor(rpcCode: number, message: string, data?: unknown) {
    super(message);
    this.rpcCode = rpcCode;
    this.data = data;
  }
}

const failure = (id: string, code: number, message: string, data?: unknown): string =>
  `{"jsonrpc":"2.0","id":${id},"error":${stringify({ code, message, data })}}`;
const invalidRequest = (id: string, reason: string): string =>
  failure(id, RpcCode.invalidRequest, `Invalid Request: ${reason}`);
const isObject = (value: unknown): value is Params =>
  typeof value === 'object' && value !== null && !Array.isArray(value);

/** Why the message is not a Request object, if it is not. */
function faultOf(message: Params, id: string | undefined): string | undefined {
  if (message.jsonrpc !== '2.0') return 'it needs "jsonrpc": "2.0"';
  if (typeof message.method !== 'string') return 'it needs a method, as a string';
  if ('id' in message && id === undefined) return 'its id must be a string, a number or null';
  if ('params' in message && Object(message.params) !== message.params)
    return 'its params must be an object, or left out';
  return undefined;
}

export class RpcPeer {
  readonly #output: Writable;
  readonly #methods: string[];
  readonly #handle: Handler;
  readonly #asked = new Map<unknown, Asked>();
  /** The pending requests, by id. Nothing stops a client from giving several the same one. */
  readonly #aborters = new Map<string | undefined, Set<AbortController>>();
  readonly #answering = new Set<Promise<void>>();
  #lastId = 0;

  constructor(output: Writable, methods: string[], handle: Handler) {
    this.#output = output;
    this.#methods = methods;
    this.#handle = handle;
  }

  /** Resolves at the end of the input. */
  async listen(input: Readable): Promise<void> {
    let parts: Buffer[] = [];
    let length = 0;
    const endLine = (): void => {
      if (length > MAX_LINE_BYTES) this.#sendParseError(`a line may have at most ${MAX_LINE_BYTES} bytes`);
      else this.#receiveLine(Buffer.concat(parts));
      [parts, length] = [[], 0];
    };
    for await (const chunk of input as AsyncIterable<Buffer>) {
      for (let start = 0, end = 0; end >= 0; start = end + 1) {
        end = chunk.indexOf(10, start);
        const part = chunk.subarray(start, end < 0 ? undefined : end);
        if ((length += part.length) <= MAX_LINE_BYTES) parts.push(part);
        if (end >= 0) endLine();
      }
    }
    endLine();
  }

  /** Resolves when every request so far has its reply. */
  async answered(): Promise<void> {
    await Promise.all(this.#answering);
  }

  /** Aborts the signal of each pending request that has this id. */
  abort(id: string): void {
    for (const aborter of this.#aborters.get(id) ?? []) aborter.abort();
  }

  /** Pass a guest's backlog for a message sent on its behalf, so that the message counts against its limit. */
  notify(method: string, params: Params, sender?: Backlog): void {
    const text = stringify({ jsonrpc: '2.0', method, params });
    if (sender) sender.write(this.#output, `${text}\n`);
    else this.#send(text);
  }

  request(method: string, paramsText: string, sender: Backlog): Promise<unknown> {
    const id = `alias-${++this.#lastId}`;
    sender.write(this.#output, `{"jsonrpc":"2.0","id":"${id}","method":"${method}","params":${paramsText}}\n`);
    return new Promise((resolve, reject) => this.#asked.set(id, { sender, resolve, reject }));
  }

  /** Stops waiting for the replies to this sender's requests. */
  abandonRequests(sender: Backlog): void {
    for (const [id, asked] of this.#asked) {
      if (asked.sender !== sender) continue;
      this.#asked.delete(id);
      asked.reject(new Error('the interpreter ended before the client replied'));
    }
  }

  #send(text: string): void {
    this.#output.write(`${text}\n`);
  }

  /** Writes a batch's replies one by one, since together they may be longer than a string can be. */
  #sendBatch(replies: string[]): void {
    replies.forEach((reply, index) => this.#output.write(`${index === 0 ? '[' : ','}${reply}`));
    this.#send(']');
  }

  #sendParseError(reason: string): void {
    this.#send(failure('null', RpcCode.parse, `Parse error: ${reason}`));
  }

  #receiveLine(bytes: Buffer): void {
    if (!isUtf8(bytes)) return this.#sendParseError('the line is not UTF-8');
    const line = bytes.toString().trim();
    if (line === '') return;
    let parsed: unknown;
    try {
      parsed = JSON.parse(line);
    } catch (error) {
      return this.#sendParseError(errorMessage(error));
    }
    const isBatch = Array.isArray(parsed);
    const messages = isBatch ? (parsed as unknown[]) : [parsed];
    if (messages.length === 0 || messages.length > MAX_BATCH)
      return this.#send(invalidRequest('null', `a batch must have from 1 to ${MAX_BATCH} members`));
    const sources = findNumberSources(line, isBatch);
    const answering: Promise<void> = Promise.all(
      messages.map((message, index) => this.#receive(message, sources[index])),
    ).then((all) => {
      const replies = all.filter((reply) => reply !== undefined);
      if (replies.length > 0 && isBatch) this.#sendBatch(replies);
      else if (replies.length > 0) this.#send(replies[0]);
      this.#answering.delete(answering);
    });
    this.#answering.add(answering);
  }

  /** Gives the reply, if one is due. */
  async #receive(message: unknown, sources: NumberSources = {}): Promise<string | undefined> {
    if (!isObject(message)) return invalidRequest('null', 'it must be an object');
    if (!('method' in message) && 'id' in message && ('result' in message || 'error' in message))
      return this.#receiveReply(message);
    const id = idText(message.id, sources.id);
    const fault = faultOf(message, id);
    // Only a valid request can be a notification.
    if (fault) return invalidRequest(id ?? 'null', fault);
    try {
      const result = await this.#call(message.method as string, message.params ?? {}, id, sources);
      return id && `{"jsonrpc":"2.0","id":${id},"result":${result}}`;
    } catch (error) {
      if (error instanceof RpcError) return id && failure(id, error.rpcCode, error.message, error.data);
      return id && failure(id, RpcCode.internal, `Internal error: ${errorMessage(error)}`);
    }
  }

  async #call(method: string, params: unknown, id: string | undefined, sources: NumberSources): Promise<string> {
    if (!this.#methods.includes(method))
      throw new RpcError(
        RpcCode.noMethod,
        `Method not found: ${method.slice(0, 100)}; there are ${this.#methods.join(', ')}`,
      );
    if (!isObject(params)) throw new RpcError(RpcCode.invalidParams, 'params go by name: give an object');
    const aborter = new AbortController();
    const sameId = this.#aborters.get(id) ?? new Set();
    this.#aborters.set(id, sameId.add(aborter));
    try {
      const idInParams = idText(params.id, sources.idInParams);
      return await this.#handle({ method, params, idInParams, signal: aborter.signal });
    } finally {
      sameId.delete(aborter);
      if (sameId.size === 0) this.#aborters.delete(id);
    }
  }

  /** A reply is never answered, or two peers could trade errors for ever. */
  #receiveReply({ id, result, error }: Params): undefined {
    const asked = this.#asked.get(id);
    this.#asked.delete(id);
    if (error === undefined || error === null) asked?.resolve(result);
    else asked?.reject(Object.assign(new Error(errorMessage(error)), { code: (error as Params).code }));
  }
}
