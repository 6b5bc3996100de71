// One HTTP exchange. The guest follows redirects by asking again, so each hop is checked like the first.
import type { ClientRequest, IncomingMessage } from 'node:http';
import { isIP } from 'node:net';
import { PassThrough, pipeline, type Readable } from 'node:stream';
import { denied, Refusal } from '../../access/refusal.js';
import type { ResponseHead } from '../../wire/requests.js';
import { admitHost, route } from './dial.js';
import type { Guest } from '../guest.js';
import { OpenStream } from '../streams/open-stream.js';

/** These would turn the exchange into something else, or address another site behind the same server. */
const OWN_HEADERS = /^(host|connection|keep-alive|upgrade|transfer-encoding|te|trailer|expect|proxy-.*)$/i;

/** They are kept for as long as the exchange lasts. Servers accept far less. */
const MAX_HEADER_LENGTH = 256 * 1024;

const reset = (): Refusal => new Refusal('ECONNRESET', 'ECONNRESET');

class Exchange extends OpenStream {
  head!: Promise<ResponseHead>;
  request: ClientRequest | undefined;
  isHeadTaken = false;

  override close(): void {
    super.close();
    this.request?.destroy();
  }
}

/** Answers at once, so that the guest can abort while the name is still being resolved. */
export function fetchStart(guest: Guest, href: string, method: string, headers: string[]): number {
  const url = URL.canParse(href) ? new URL(href) : undefined;
  if (!url || !/^https?:$/.test(url.protocol))
    throw denied(`fetch "${href.slice(0, 200)}": only http and https are served`);
  if (/^(connect|trace|track)$/i.test(method)) throw denied(`fetch: the method ${method} is not served`);
  if (headers.reduce((sum, text) => sum + text.length, 0) > MAX_HEADER_LENGTH)
    throw new Refusal('E2BIG', `the headers are longer than ${MAX_HEADER_LENGTH} characters`);
  const port = Number(url.port || (url.protocol === 'https:' ? 443 : 80));
  const host = admitHost(guest, url.hostname, port);
  guest.resources.requireRoom('socket');

  const body = new PassThrough();
  const exchange = new Exchange('socket', undefined, body);
  exchange.head = (async () => {
    const target = await route(guest, exchange, host, port);
    const { request } = await (url.protocol === 'https:' ? import('node:https') : import('node:http'));
    if (exchange.isClosed) throw reset();
    const path = url.pathname + url.search;
    const servername = isIP(host) ? '' : host;
    exchange.request = request({ ...target, method, path, servername, agent: false, setHost: false });
    const response = await send(exchange.request, url, headers, body);
    exchange.use(await decoded(response, method), undefined);
    return { status: response.statusCode!, statusText: response.statusMessage ?? '', headers: response.rawHeaders };
  })();
  exchange.head.catch((error: unknown) => body.destroy(error as Error));
  return guest.resources.add(exchange);
}

function send(outgoing: ClientRequest, url: URL, list: string[], body: Readable): Promise<IncomingMessage> {
  return new Promise((resolve, reject) => {
    outgoing.on('socket', (socket) => socket.unref()).on('response', resolve);
    outgoing.on('error', reject).on('close', () => reject(reset()));
    outgoing.setHeader('host', url.host);
    for (let index = 0; index + 1 < list.length; index += 2) {
      if (!OWN_HEADERS.test(list[index])) outgoing.setHeader(list[index], list[index + 1]);
    }
    // Bytes outside the declared framing would be a second request, with headers of the guest's own.
    let left = Number(outgoing.getHeader('content-length') ?? Infinity);
    body.on('data', (chunk: Buffer) => {
      if (left === Infinity && !outgoing.headersSent) outgoing.setHeader('transfer-encoding', 'chunked');
      if (!((left -= chunk.length) >= 0))
        outgoing.destroy(new Refusal('ERR_HTTP_CONTENT_LENGTH_MISMATCH', 'the body is longer than its content-length'));
      else if (!outgoing.write(chunk)) body.pause();
    });
    body.on('end', () => outgoing.end());
    outgoing.on('drain', () => body.resume()).on('close', () => body.destroy());
  });
}

/** As a stream, so that a small body cannot swell in the host. */
async function decoded(response: IncomingMessage, method: string): Promise<Readable> {
  const coding = response.headers['content-encoding']?.trim().toLowerCase();
  if (method === 'HEAD' || !coding || !/^(x-gzip|gzip|deflate|br)$/.test(coding)) return response;
  const zlib = await import('node:zlib');
  const decoder =
    coding === 'br' ? zlib.createBrotliDecompress() : zlib.createUnzip({ finishFlush: zlib.constants.Z_SYNC_FLUSH });
  return pipeline(response, decoder, () => {});
}

export async function fetchResponse(guest: Guest, id: number): Promise<ResponseHead> {
  const exchange = guest.resources.get(id, Exchange);
  // Thousands of waiting requests would all be answered in one turn.
  if (exchange.isHeadTaken) throw new Refusal('EBADF', 'the response was asked for already');
  exchange.isHeadTaken = true;
  const head = await exchange.head;
  if (exchange.check()) guest.authority.taint.set(true);
  return head;
}
