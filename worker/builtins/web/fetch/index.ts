import { fromJson } from '../../internal/node-library/library.js';
import { undici } from './undici.js';

export const { FormData, Headers, Response } = undici;

/** Node wants `duplex: 'half'` said of a streamed body. Programs for our first release did not have to say it. */
function withDuplex(init: unknown): unknown {
  const { body, duplex } = (init ?? {}) as { body?: unknown; duplex?: unknown };
  const isStreamed = typeof body === 'object' && body !== null && Symbol.asyncIterator in body;
  return isStreamed && duplex === undefined ? { __proto__: init, ...(init as object), duplex: 'half' } : init;
}

export const Request: unknown = (undici.Request.prototype.constructor = new Proxy(undici.Request, {
  construct: (Type, args, target) =>
    Reflect.construct(Type, args.length > 1 ? [args[0], withDuplex(args[1])] : args, target) as object,
}));

const major = parseInt(fromJson('versions').node as string);
export const WebSocket: unknown = major >= 22 ? undici.WebSocket : undefined;
export const CloseEvent: unknown = major >= 23 ? undici.CloseEvent : undefined;

/** What `http.WebSocket` and its like are taken from. */
export { undici };

/** Copies the cause's `code` onto Node's `fetch failed`, so that a refusal reads as one from `fs` does. */
function addCode(error: Error): void {
  const cause = error.cause as { code?: unknown; message?: string };
  const isOtherScheme = /^(not implemented|unknown scheme)/.test(cause?.message ?? '');
  const code = isOtherScheme ? 'EACCES' : cause?.code;
  if (code) Object.assign(error, { code });
  if (cause?.code === 'EACCES') error.message += ': permission denied';
}

export async function fetch(input: unknown, init: unknown = undefined): Promise<unknown> {
  try {
    return await undici.fetch(input, withDuplex(init));
  } catch (error) {
    if (error instanceof TypeError && error.message === 'fetch failed') addCode(error);
    throw error;
  }
}
