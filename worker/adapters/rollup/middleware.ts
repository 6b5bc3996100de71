// A request and a response for a middleware of the plugin's, over the few calls that the adapter offers.
import type { Callable, Loose } from '../../../src/common/plugin-protocol.js';

interface Exchange {
  request: Loose;
  headers: Record<string, string>;
  /** For a middleware that handles errors. */
  error?: Error;
  read(): Promise<Uint8Array | null>;
  setHead(status: unknown, headers: unknown): void;
  write(chunk: unknown): Promise<void>;
  end(): void;
  next(url: unknown, error: unknown, changedHeaders: [string, unknown][]): void;
}

const REPLACEABLE = ['write', 'end', 'writeHead', 'setHeader'];

export function toMiddleware(handler: Callable): (exchange: Exchange) => unknown {
  const { Readable, Writable } = process.getBuiltinModule('node:stream');
  return (exchange) => {
    const request = new Readable({
      read: () =>
        void exchange.read().then(
          (chunk) => request.push(chunk),
          (error: Error) => request.destroy(error),
        ),
    });
    const headers = new Map<string, unknown>(Object.entries(exchange.headers));
    const sendHead = (): void => {
      if (!response.headersSent) exchange.setHead(response.statusCode, [...headers]);
    };
    const flushHeaders = (): void => void (sendHead(), (response.headersSent = true));
    const body = new Writable({
      write: (chunk, _encoding, done) => (flushHeaders(), void exchange.write(chunk).then(() => done(), done)),
      final: (done) => (flushHeaders(), exchange.end(), done()),
    });
    const response = Object.assign(body, {
      req: request,
      statusCode: 200,
      headersSent: false,
      flushHeaders,
      setHeader: (name: string, value: unknown): unknown => (headers.set(name.toLowerCase(), value), response),
      appendHeader: (name: string, value: unknown): unknown =>
        response.setHeader(name, [headers.get(name.toLowerCase()) ?? [], value].flat()),
      getHeader: (name: string) => headers.get(name.toLowerCase()),
      getHeaders: () => Object.fromEntries(headers),
      getHeaderNames: () => [...headers.keys()],
      hasHeader: (name: string) => headers.has(name.toLowerCase()),
      removeHeader: (name: string) => void headers.delete(name.toLowerCase()),
      writeHead(status: number, ...rest: unknown[]): unknown {
        response.statusCode = status;
        const given = rest.find((each) => typeof each === 'object') ?? {};
        for (const [name, value] of Object.entries(given)) response.setHeader(name, value);
        flushHeaders();
        return response;
      },
    });
    const received = { ...(exchange.request.headers as Loose) };
    const methods = REPLACEABLE.map((name) => (response as unknown as Loose)[name]);
    const next = (error?: unknown): void => {
      const replaced = REPLACEABLE.find((name, at) => (response as unknown as Loose)[name] !== methods[at]);
      const problem = `a sandboxed plugin cannot replace res.${replaced} for later middlewares; use safe-interp exec`;
      sendHead();
      const { url, headers: now } = request as unknown as { url: unknown; headers: Loose };
      const changed = Object.keys({ ...received, ...now }).filter((name) => now[name] !== received[name]);
      exchange.next(
        url,
        replaced ? problem : error && String(error),
        changed.map((name) => [name, now[name]]),
      );
    };
    return handler(
      ...(exchange.error ? [exchange.error] : []),
      Object.assign(request, exchange.request),
      response,
      next,
    );
  };
}
