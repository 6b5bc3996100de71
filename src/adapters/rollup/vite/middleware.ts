// Runs a plugin's middleware on a request to Vite's server.
import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Callable } from '../../../common/plugin-protocol.js';
import type { Adapter, Guest } from '../adapter.js';

/** A browser sends these for every server on the host, whatever its port. */
const CREDENTIALS = ['cookie', 'authorization', 'proxy-authorization', 'set-cookie'];

/** Not those by which Vite or a proxy decides whom it serves. */
const CHANGEABLE = /^(accept(-\w+)?|if-[a-z-]+|cache-control|content-type|range|user-agent|x-(?!forwarded)[\w-]+)$/;

type Next = (error?: unknown) => void;

const withoutCredentials = (headers: object): object =>
  Object.fromEntries(Object.entries(headers).filter(([name]) => !CREDENTIALS.includes(name)));

/** `admitUrl` checks a URL that the plugin has put in a request's place. */
export function toMiddleware(
  handler: Callable,
  { sandbox, values }: Adapter,
  admitUrl: (url: unknown) => string,
): (...args: never[]) => void {
  const { guest } = sandbox;
  const { handle, isForErrors } = sandbox.callSync<ReturnType<Guest['middleware']>>(guest!.middleware as Callable, [
    handler,
  ]);

  function run(error: unknown, request: IncomingMessage, response: ServerResponse, next: Next): void {
    // An interpreter that takes over from one that ended adds its middlewares again.
    if (sandbox.guest !== guest) return next(error);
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
      error: error ? values.errorToGuest(error) : undefined,
      read: own(async () => ((await (body ??= request[Symbol.asyncIterator]()).next()).value as unknown) ?? null),
      setHead: own((status: number, given: [string, string][]) => {
        if (response.headersSent) return;
        for (const name of Object.keys(headers)) response.removeHeader(name);
        for (const [name, value] of given) response.setHeader(name, value);
        // Node would throw at a bad one only later, perhaps in another middleware.
        if (!(status >= 100 && status <= 999)) throw new RangeError('the status code must be from 100 to 999');
        response.statusCode = Number(status);
      }),
      write: own((chunk: Uint8Array) => new Promise<void>((done) => response.write(chunk, () => done()))),
      end: own(() => void response.end()),
      next: own((newUrl: unknown, problem: unknown, changed: [string, unknown][]) => {
        for (const [name, value] of changed) {
          if (!CHANGEABLE.test(name))
            throw sandbox.unsupported(
              `a sandboxed plugin cannot change the request's ${String(name).slice(0, 100)} header`,
            );
          if (value === undefined) delete request.headers[name];
          else request.headers[name] = String(value);
        }
        if (newUrl !== url) request.url = admitUrl(newUrl);
        // Later middlewares are not to run inside the guest's call.
        setImmediate(next, problem ? sandbox.failure(new Error(String(problem))) : undefined);
        isPassedOn = true;
      }),
    };
    if (response.listenerCount('error') === 0) response.on('error', () => {});
    sandbox.call(handle, [exchange]).catch((thrown: unknown) => passOn(sandbox.failure(thrown)));
  }
  // The server tells the two kinds apart by the number of their parameters.
  return isForErrors
    ? run
    : (request: IncomingMessage, response: ServerResponse, next: Next) => run(undefined, request, response, next);
}
