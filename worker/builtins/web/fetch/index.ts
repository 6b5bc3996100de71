import { URL } from 'node:url';
import type { ResponseHead } from '../../../../src/wire/requests.js';
import { ask } from '../../../runtime/api.js';
import { Headers } from './headers.js';
import { Request, Response, takeContent, type Content, type RequestInit } from './messages.js';
import { bytesOf } from '../../bytes.js';
import { RemoteStream } from '../../remote-stream.js';

export { FormData } from './form-data.js';
export { Headers, Request, Response };

const MAX_REDIRECTS = 20;
const DEFAULT_HEADERS = { accept: '*/*', 'accept-encoding': 'gzip, deflate', 'user-agent': 'node' };
/** A response that was dropped unread would hold its socket for good. */
const unread = new FinalizationRegistry<RemoteStream>((remote) => remote.close());

interface Hop {
  url: URL;
  method: string;
  headers: Headers;
  content: Content;
}

/**
 * Node's `fetch failed` error, with the cause's `code` copied onto it, so that a refusal reads as one from `fs` does.
 */
function failed(cause: unknown, message = 'fetch failed'): TypeError {
  const { code } = cause as { code?: string };
  return Object.assign(
    new TypeError(code === 'EACCES' ? `${message}: permission denied` : message, { cause }),
    code && { code },
  );
}

async function sendBody(remote: RemoteStream, content: Content): Promise<void> {
  // A failed write is not reported here: the server has answered early or gone, and the response shows which.
  const quietly = (work: Promise<void>): Promise<boolean> =>
    work.then(
      () => true,
      () => false,
    );
  for await (const chunk of content instanceof Uint8Array ? [content] : (content ?? [])) {
    if (!(await quietly(remote.write(bytesOf(chunk))))) return;
  }
  await quietly(remote.end());
}

/** Settles with `work`, unless the signal comes first. */
async function abortable<T>(work: Promise<T>, remote: RemoteStream, signal: AbortSignal, message?: string): Promise<T> {
  const abort = (): void => remote.close();
  signal.addEventListener('abort', abort);
  try {
    const result = await work;
    signal.throwIfAborted();
    return result;
  } catch (error) {
    remote.close();
    throw signal.aborted ? signal.reason : failed(error, message);
  } finally {
    signal.removeEventListener('abort', abort);
  }
}

async function exchange(
  { url, method, headers, content }: Hop,
  signal: AbortSignal,
): Promise<[RemoteStream, ResponseHead]> {
  signal.throwIfAborted();
  const length =
    content instanceof Uint8Array ? content.length : !content && /^(POST|PUT|PATCH)$/.test(method) ? 0 : undefined;
  const all = {
    ...DEFAULT_HEADERS,
    ...Object.fromEntries(headers),
    ...(length !== undefined && { 'content-length': String(length) }),
  };
  let remote: RemoteStream;
  try {
    remote = new RemoteStream(ask('fetchStart', url.href, method, Object.entries(all).flat()));
  } catch (error) {
    throw failed(error);
  }
  const head = new Promise<ResponseHead>((resolve, reject) => {
    remote.ask<ResponseHead>('fetchResponse').then(resolve, reject);
    sendBody(remote, content).catch(reject);
  });
  return [remote, await abortable(head, remote, signal)];
}

/** Reads two pieces ahead, so that a short body that nobody reads does not hold its socket. */
function bodyOf(remote: RemoteStream, signal: AbortSignal): AsyncIterable<Uint8Array> {
  const read = async (): Promise<Uint8Array | null> => {
    const chunk = remote.isClosed ? null : await abortable(remote.read(), remote, signal, 'terminated');
    if (!chunk) remote.close();
    return chunk && new Uint8Array(chunk.buffer, chunk.byteOffset, chunk.length);
  };
  // Reading ahead must not count as pending work, as the guest may never read the body.
  remote.setRefed(false);
  const first = read();
  const ahead = [first, first.then(read)];
  for (const pending of ahead) pending.catch(() => {});
  const iterator: AsyncIterableIterator<Uint8Array> = {
    async next() {
      remote.setRefed(true);
      if (signal.aborted) remote.close();
      signal.throwIfAborted();
      const value = await (ahead.shift() ?? read());
      return value ? { value, done: false } : { value: undefined, done: true };
    },
    return: async () => (remote.close(), { value: undefined, done: true }),
    [Symbol.asyncIterator]: () => iterator,
  };
  unread.register(iterator, remote);
  return iterator;
}

function redirected(hop: Hop, status: number, location: string): Hop {
  const url = new URL(location, hop.url);
  const headers = new Headers(hop.headers);
  if (url.origin !== hop.url.origin) for (const name of ['authorization', 'cookie']) headers.delete(name);
  if (status === 303 ? hop.method !== 'HEAD' : status <= 302 && hop.method === 'POST') {
    for (const name of ['type', 'length', 'encoding', 'language', 'location']) headers.delete(`content-${name}`);
    return { url, method: 'GET', headers, content: null };
  }
  if (hop.content && !(hop.content instanceof Uint8Array))
    throw failed(new Error('a streamed body cannot be sent again after a redirect'));
  return { ...hop, url, headers };
}

function fromDataUrl({ href, pathname }: URL): Response {
  const [, type, isBase64, data] = /^([^,]*?)(;base64)?,(.*)$/s.exec(pathname) ?? [];
  if (data === undefined) throw failed(new Error('invalid data URL'));
  const body = bytesOf(decodeURIComponent(data), isBase64 ? 'base64' : 'utf8');
  return Object.assign(
    new Response(body, { statusText: 'OK', headers: { 'content-type': type || 'text/plain;charset=US-ASCII' } }),
    { url: href },
  );
}

export async function fetch(input: unknown, init?: RequestInit): Promise<Response> {
  const request = new Request(input, init);
  const { signal, redirect } = request;
  let hop: Hop = {
    url: new URL(request.url),
    method: request.method,
    headers: request.headers,
    content: takeContent(request),
  };
  if (hop.url.protocol === 'data:') return fromDataUrl(hop.url);
  for (let hops = 0; hops <= MAX_REDIRECTS; hops++) {
    const [remote, { status, statusText, headers: list }] = await exchange(hop, signal);
    const headers = new Headers(
      list.flatMap((name, index): [string, string][] => (index % 2 === 0 ? [[name, list[index + 1]]] : [])),
    );
    const location =
      redirect !== 'manual' && [301, 302, 303, 307, 308].includes(status) ? headers.get('location') : null;
    const isEmpty = hop.method === 'HEAD' || [204, 205, 304].includes(status);
    if (location !== null || isEmpty) remote.close();
    if (location === null) {
      const url = hop.url.href.replace(/#.*/, '');
      return Object.assign(new Response(isEmpty ? null : bodyOf(remote, signal), { statusText, headers }), {
        status,
        url,
        redirected: hops > 0,
        type: 'basic',
      });
    }
    if (redirect === 'error') throw failed(new Error('unexpected redirect'));
    hop = redirected(hop, status, location);
  }
  throw failed(new Error('redirect count exceeded'));
}
