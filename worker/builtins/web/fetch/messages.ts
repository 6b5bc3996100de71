import { URL, URLSearchParams } from 'node:url';
import { Blob } from 'node:buffer';
import { TextDecoder } from 'node:util';
import { bytesOfNodeBlob } from '../../../../src/wire/node-blob.js';
import { webGlobal } from '../from-library.js';
import { builtinClass } from '../../../runtime/api.js';
import { bytesOf, joinBytes } from '../../bytes.js';
import { FormData, toMultipart } from './form-data.js';
import { Headers, type HeadersInit } from './headers.js';

/** Bytes can be sent again after a redirect; a stream cannot. */
export type Content = Uint8Array | AsyncIterable<Uint8Array> | null;

function contentOf(body: unknown): [Content, type?: string] {
  if (body == null) return [null];
  if (body instanceof FormData)
    return contentOf(
      toMultipart(body, `----safe-interp-${(builtinClass('', 'crypto') as typeof crypto).randomUUID()}`),
    );
  if (body instanceof Blob) return [bytesOfNodeBlob(body)!, body.type];
  if (body instanceof URLSearchParams)
    return [bytesOf(String(body)), 'application/x-www-form-urlencoded;charset=UTF-8'];
  if (ArrayBuffer.isView(body) || body instanceof ArrayBuffer) return [bytesOf(body).slice()];
  return Symbol.asyncIterator in Object(body) ? [body as Content] : [bytesOf(String(body)), 'text/plain;charset=UTF-8'];
}

export let takeContent: (message: Body) => Content;

class Body {
  readonly headers: Headers;
  #content: Content;
  #stream: ReadableStream<Uint8Array> | undefined;
  #isUsed = false;

  static {
    takeContent = (message) => {
      if (message.bodyUsed) throw new TypeError('Body is unusable: Body has already been read');
      message.#isUsed = message.#content !== null;
      return message.#content;
    };
  }

  constructor(body: unknown, headers: HeadersInit | undefined) {
    const [content, type] = contentOf(body);
    this.#content = content;
    this.headers = new Headers(headers);
    if (type && !this.headers.has('content-type')) this.headers.set('content-type', type);
  }

  get bodyUsed(): boolean {
    return this.#isUsed || !!this.#stream?.locked;
  }

  /** Web streams are loaded only when this is read. */
  get body(): ReadableStream<Uint8Array> | null {
    const content = this.#content;
    if (!content || this.#stream) return this.#stream ?? null;
    return (this.#content = this.#stream =
      webGlobal('ReadableStream').from(content instanceof Uint8Array ? [content] : content));
  }

  protected copyContent(): Content {
    if (this.bodyUsed) throw new TypeError('Body has already been consumed');
    if (!this.#content || this.#content instanceof Uint8Array) return this.#content;
    const [kept, copy] = this.body!.tee();
    this.#content = this.#stream = kept;
    return copy;
  }

  async bytes(): Promise<Uint8Array<ArrayBuffer>> {
    const content = takeContent(this) ?? [];
    const parts: Uint8Array[] = [];
    for await (const chunk of content instanceof Uint8Array ? [content] : content) parts.push(bytesOf(chunk));
    return joinBytes(parts);
  }

  async arrayBuffer(): Promise<ArrayBuffer> {
    return (await this.bytes()).buffer;
  }

  async text(): Promise<string> {
    return new TextDecoder().decode(await this.bytes());
  }

  async json(): Promise<unknown> {
    return JSON.parse(await this.text()) as unknown;
  }

  async blob(): Promise<Blob> {
    return new Blob([await this.bytes()], { type: this.headers.get('content-type') ?? '' });
  }
}

export interface RequestInit {
  method?: string;
  headers?: HeadersInit;
  body?: unknown;
  redirect?: 'follow' | 'manual' | 'error';
  signal?: AbortSignal | null;
}

export class Request extends Body {
  readonly url: string;
  readonly method: string;
  readonly redirect: NonNullable<RequestInit['redirect']>;
  readonly signal: AbortSignal;

  constructor(input: unknown, init?: RequestInit | null) {
    const base = input instanceof Request ? input : undefined;
    const body = init?.body ?? (base && takeContent(base));
    super(body, init?.headers ?? base?.headers);
    const url = base?.url ?? String(input);
    if (!URL.canParse(url)) throw new TypeError(`Failed to parse URL from ${url}`);
    const method = init?.method ?? base?.method ?? 'GET';
    this.url = new URL(url).href;
    this.method = /^(delete|get|head|options|post|put)$/i.test(method) ? method.toUpperCase() : method;
    this.redirect = init?.redirect ?? base?.redirect ?? 'follow';
    this.signal = init?.signal ?? base?.signal ?? new (webGlobal('AbortController'))().signal;
    if (body != null && /^(GET|HEAD)$/.test(this.method))
      throw new TypeError('Request with GET/HEAD method cannot have body.');
  }

  clone(): Request {
    const { method, headers, redirect, signal } = this;
    return new Request(this.url, { method, headers, redirect, signal, body: this.copyContent() });
  }

  get [Symbol.toStringTag](): string {
    return 'Request';
  }
}

interface ResponseInit {
  status?: number;
  statusText?: string;
  headers?: HeadersInit;
}

export class Response extends Body {
  status: number;
  readonly statusText: string;
  url = '';
  redirected = false;
  type = 'default';

  static json(value: unknown, init?: ResponseInit): Response {
    return new Response(new Blob([JSON.stringify(value)], { type: 'application/json' }), init);
  }

  static redirect(url: string, status = 302): Response {
    return new Response(null, { status, headers: { location: new URL(url).href } });
  }

  static error(): Response {
    return Object.assign(new Response(), { status: 0, type: 'error' });
  }

  constructor(body?: unknown, { status = 200, statusText = '', headers }: ResponseInit = {}) {
    super(body, headers);
    if (!(status >= 200 && status <= 599))
      throw new RangeError('init["status"] must be in the range of 200 to 599, inclusive.');
    this.status = status;
    this.statusText = statusText;
  }

  get ok(): boolean {
    return this.status >= 200 && this.status < 300;
  }

  clone(): Response {
    const { status, statusText, headers, url, redirected, type } = this;
    return Object.assign(new Response(this.copyContent(), { statusText, headers }), { status, url, redirected, type });
  }

  get [Symbol.toStringTag](): string {
    return 'Response';
  }
}
