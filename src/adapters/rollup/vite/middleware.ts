// Runs a plugin's middleware on a request to Vite's server.
import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Callable } from '../../../common/plugin-protocol.js';
import type { Adapter } from '../adapter.js';

/** A browser sends these for every server on the host, whatever its port. */
const CREDENTIALS = ['cookie', 'authorization', 'proxy-authorization', 'set-cookie'];

type Middleware = (request: IncomingMessage, response: ServerResponse, next: (error?: unknown) => void) => void;

const withoutCredentials = (headers: object): object =>
  Object.fromEntries(Object.entries(headers).filter(([name]) => !CREDENTIALS.includes(name)));

/** `admitUrl` checks a URL that the plugin has put in a request's place. */
export function toMiddleware(
  handler: Callable,
  { sandbox, values }: Adapter,
  admitUrl: (url: unknown) => string,
): Middleware {
  const { guest } = sandbox;
  const inGuest = sandbox.callSync<Callable>(guest!.middleware as Callable, [handler]);

  return (request, response, next) => {
    // An interpreter that takes over from one that ended adds its middlewares again.
    if (sandbox.guest !== guest) return next();
    let body: AsyncIterator<Uint8Array> | undefined;
    let isPassedOn = false;
    const passOn = (error?: unknown): void => void (isPassedOn || ((isPassedOn = true), next(error)));
    const own = (use: (...args: never[]) => unknown): Callable =>
      values.lend((...args) => {
        if (isPassedOn) throw new Error('the request has been passed on to the next middleware');
        return use(...args);
      });
    const { method, httpVersion, originalUrl } = request as IncomingMessage & { originalUrl?: string };
    const url = values.toGuest(request.url);
    const headers = withoutCredentials(response.getHeaders());
    const exchange = {
      request: {
        method,
        httpVersion,
        url,
        ...values.toGuest({ originalUrl, headers: withoutCredentials(request.headers) }),
      },
      headers,
      read: own(async () => ((await (body ??= request[Symbol.asyncIterator]()).next()).value as unknown) ?? null),
      setHead: own((status: number, given: [string, string][]) => {
        if (response.headersSent) return;
        for (const name of Object.keys(headers)) response.removeHeader(name);
        for (const [name, value] of given) response.setHeader(name, value);
        response.statusCode = Number(status);
      }),
      write: own((chunk: Uint8Array) => new Promise<void>((done) => response.write(chunk, () => done()))),
      end: own(() => void response.end()),
      next: own((newUrl: unknown, problem: unknown) => {
        if (newUrl !== url) request.url = admitUrl(newUrl);
        // Later middlewares are not to run inside the guest's call.
        setImmediate(next, problem ? sandbox.failure(new Error(String(problem))) : undefined);
        isPassedOn = true;
      }),
    };
    response.on('error', () => {});
    sandbox.call(inGuest, [exchange]).catch((error: unknown) => passOn(sandbox.failure(error)));
  };
}
