// JSON-RPC 2.0 in both directions, a message a line.
import type { Readable, Writable } from 'node:stream';
import { escapeCharacter, printable } from '../terminal.js';

export const RpcCode = { parse: -32700, invalidRequest: -32600, noMethod: -32601, invalidParams: -32602 } as const;
const MAX_LINE_BYTES = 256 * 1024 * 1024;

type Id = string | number | null;
export type Params = Record<string, unknown>;

export class RpcError extends Error {
  readonly rpcCode: number;
  readonly data: unknown;

  constructor(rpcCode: number, message: string, data?: unknown) {
    super(message);
    this.rpcCode = rpcCode;
    this.data = data;
  }
}

const failure = (id: Id, { rpcCode, message, data }: RpcError): object => ({
  jsonrpc: '2.0',
  id,
  error: { code: rpcCode, message, data },
});
const isObject = (value: unknown): value is Params =>
  typeof value === 'object' && value !== null && !Array.isArray(value);

export class RpcPeer {
  readonly #output: Writable;
  /** Throws only RpcError. */
  readonly #handle: (method: string, params: Params, id: Id | undefined) => Promise<unknown>;
  readonly #asked = new Map<unknown, { resolve(value: unknown): void; reject(error: Error): void }>();
  readonly #answering = new Set<Promise<void>>();
  #lastId = 0;

  constructor(output: Writable, handle: (method: string, params: Params, id: Id | undefined) => Promise<unknown>) {
    this.#output = output;
    this.#handle = handle;
  }

  /** Resolves at the end of the input. */
  async listen(input: Readable): Promise<void> {
    let parts: Buffer[] = [];
    let length = 0;
    const endLine = (): void => {
      if (length > MAX_LINE_BYTES)
        this.#send(failure(null, new RpcError(RpcCode.parse, `a line may have at most ${MAX_LINE_BYTES} bytes`)));
      else this.#receiveLine(Buffer.concat(parts).toString().trim());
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

  notify(method: string, params: Params): void {
    this.#send({ jsonrpc: '2.0', method, params });
  }

  request(method: string, params: Params): Promise<unknown> {
    const id = `alias-${++this.#lastId}`;
    this.#send({ jsonrpc: '2.0', id, method, params });
    return new Promise((resolve, reject) => this.#asked.set(id, { resolve, reject }));
  }

  #send(message: object): void {
    // Some readers take these two for the end of a line.
    this.#output.write(`${printable(JSON.stringify(message)).replace(/[\u2028\u2029]/g, escapeCharacter)}\n`);
  }

  #receiveLine(line: string): void {
    if (line === '') return;
    let parsed: unknown;
    try {
      parsed = JSON.parse(line);
    } catch (error) {
      return this.#send(failure(null, new RpcError(RpcCode.parse, `Parse error: ${(error as Error).message}`)));
    }
    const batch = Array.isArray(parsed) && parsed.length > 0 ? parsed : undefined;
    const answering: Promise<void> = Promise.all((batch ?? [parsed]).map((message) => this.#receive(message))).then(
      (all) => {
        const replies = all.filter((reply) => reply !== undefined);
        if (replies.length > 0) this.#send(batch ? replies : replies[0]);
        this.#answering.delete(answering);
      },
    );
    this.#answering.add(answering);
  }

  async #receive(message: unknown): Promise<object | undefined> {
    const fields = isObject(message) ? message : {};
    const { jsonrpc, method, params = {} } = fields;
    const hasValidId =
      fields.id === undefined || fields.id === null || typeof fields.id === 'string' || typeof fields.id === 'number';
    const id = hasValidId ? (fields.id as Id | undefined) : null;
    if (method === undefined && ('result' in fields || 'error' in fields)) return this.#receiveReply(fields);
    if (jsonrpc !== '2.0' || typeof method !== 'string' || !hasValidId) {
      return failure(
        id ?? null,
        new RpcError(RpcCode.invalidRequest, 'Invalid Request: it needs "jsonrpc": "2.0" and a method'),
      );
    }
    try {
      if (!isObject(params)) throw new RpcError(RpcCode.invalidParams, 'params must be an object');
      const result = (await this.#handle(method, params, id)) ?? null;
      return id === undefined ? undefined : { jsonrpc, id, result };
    } catch (error) {
      return id === undefined ? undefined : failure(id, error as RpcError);
    }
  }

  #receiveReply({ id, result, error }: Params): undefined {
    const asked = this.#asked.get(id);
    this.#asked.delete(id);
    if (isObject(error)) asked?.reject(Object.assign(new Error(String(error.message)), { code: error.code }));
    else asked?.resolve(result);
  }
}
