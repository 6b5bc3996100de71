import { codedError } from '../../../runtime/api.js';

export interface Options {
  port?: number | string;
  host?: string;
  path?: string;
  timeout?: number;
  allowHalfOpen?: boolean;
  signal?: AbortSignal;
}

/** `(options)`, `(path)` or `(port, host)`, each with a listener or without. */
export function parseArguments(args: unknown[]): [Options, (() => void) | undefined] {
  const listener = args.find((value) => typeof value === 'function') as (() => void) | undefined;
  const [first, second] = args;
  if (typeof first === 'object' && first) return [first, listener];
  if (typeof first === 'string' && Number.isNaN(Number(first))) return [{ path: first }, listener];
  return [
    { port: first === listener ? undefined : (first as number), host: typeof second === 'string' ? second : undefined },
    listener,
  ];
}

export function portOf({ port = 0 }: Options): number {
  if (Number.isInteger(+port) && +port >= 0 && +port <= 65535) return +port;
  throw codedError('ERR_SOCKET_BAD_PORT', `Port should be >= 0 and < 65536. Received ${port}.`, RangeError);
}
