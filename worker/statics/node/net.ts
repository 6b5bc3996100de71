import EventEmitter from 'node:events';
import { Duplex } from 'node:stream';
import type { Endpoint, SocketInfo } from '../../../src/wire/requests.js';
import { askAsync, codedError, nextTick, timers, type Timeout } from '../../runtime/api.js';
import { pure } from '../support/natives.js';
import { RemoteStream } from '../support/remote-stream.js';
import { systemError } from '../support/system-error.js';

type Done = (error?: Error | null) => void;
interface Options {
  port?: number | string;
  host?: string;
  path?: string;
  timeout?: number;
  allowHalfOpen?: boolean;
  signal?: AbortSignal;
}

const isIP = (text: unknown): number => pure('net', 'isIP', String(text));
const describe = (endpoint: Endpoint | undefined): object =>
  endpoint ? { ...endpoint, family: `IPv${isIP(endpoint.address)}` } : {};

/** `(options)`, `(path)` or `(port, host)`, each with a listener or without. */
function parseArguments(args: unknown[]): [Options, (() => void) | undefined] {
  const listener = args.find((value) => typeof value === 'function') as (() => void) | undefined;
  const [first, second] = args;
  if (typeof first === 'object' && first) return [first, listener];
  if (typeof first === 'string' && Number.isNaN(Number(first))) return [{ path: first }, listener];
  return [
    { port: first === listener ? undefined : (first as number), host: typeof second === 'string' ? second : undefined },
    listener,
  ];
}

function portOf({ port = 0 }: Options): number {
  if (Number.isInteger(+port) && +port >= 0 && +port <= 65535) return +port;
  throw codedError('ERR_SOCKET_BAD_PORT', `Port should be >= 0 and < 65536. Received ${port}.`, RangeError);
}

let adopt: (socket: Socket, info: SocketInfo) => void;

class Socket extends Duplex {
  connecting = false;
  bytesRead = 0;
  bytesWritten = 0;
  #remote: RemoteStream | undefined;
  #local: Endpoint | undefined;
  #refed = true;
  #idleTimer: Timeout | undefined;

  static {
    adopt = (socket, info) => socket.#adopt(info);
  }

  constructor({ allowHalfOpen = false, signal }: Options = {}) {
    super({ allowHalfOpen, signal });
  }

  get pending(): boolean {
    return !this.#remote;
  }

  get readyState(): string {
    if (this.connecting) return 'opening';
    return this.readable ? (this.writable ? 'open' : 'readOnly') : this.writable ? 'writeOnly' : 'closed';
  }

  connect(...args: unknown[]): this {
    const [options, listener] = parseArguments(args);
    const { path, host = 'localhost' } = options;
    const port = portOf(options);
    if (listener) this.once('connect', listener);
    if (options.timeout) this.setTimeout(options.timeout);
    this.connecting = true;
    (path ? askAsync<SocketInfo>('connectUnix', path) : askAsync<SocketInfo>('connect', host, port)).then(
      (info) => nextTick(() => this.#connected(info)),
      (error) =>
        this.destroy(
          systemError(
            error,
            'connect',
            path ?? `${host}:${port}`,
            path ? { address: path } : { address: host, port },
          ) as Error,
        ),
    );
    return this;
  }

  #connected(info: SocketInfo): void {
    this.connecting = false;
    if (this.destroyed) return new RemoteStream(info.id).close();
    this.#adopt(info);
    this.emit('connect');
    this.emit('ready');
  }

  #adopt({ id, local, remote }: SocketInfo): void {
    this.#remote = new RemoteStream(id);
    this.#remote.setRefed(this.#refed);
    this.#local = local;
    const remoteFamily = remote && `IPv${isIP(remote.address)}`;
    Object.assign(this, {
      remoteAddress: remote?.address,
      remotePort: remote?.port,
      remoteFamily,
      localAddress: local?.address,
      localPort: local?.port,
    });
    // As in Node, the peer's end is noticed even if nobody reads.
    this.read(0);
  }

  /** Runs `work` once connected. */
  #whenOpen(syscall: string, work: (remote: RemoteStream) => Promise<unknown>, done: Done): void {
    if (!this.#remote) return void this.once('connect', () => this.#whenOpen(syscall, work, done));
    work(this.#remote).then(
      () => (this.#idleTimer?.refresh(), nextTick(done)),
      (error) => done(systemError(error, syscall, '') as Error),
    );
  }

  override _read(): void {
    let chunk: Buffer | null;
    this.#whenOpen(
      'read',
      async (remote) => (chunk = await remote.read()),
      (error) => {
        if (error || this.destroyed) return void this.destroy(error ?? undefined);
        this.bytesRead += chunk?.length ?? 0;
        this.push(chunk);
        if (!chunk) this.read(0);
      },
    );
  }

  override _write(chunk: Buffer, _encoding: string, done: Done): void {
    this.bytesWritten += chunk.length;
    this.#whenOpen('write', (remote) => remote.write(chunk), done);
  }

  override _final(done: Done): void {
    this.#whenOpen('shutdown', (remote) => remote.end(), done);
  }

  override _destroy(error: Error | null, done: Done): void {
    this.#idleTimer?.close();
    this.#remote?.close();
    done(error);
  }

  address(): object {
    return describe(this.#local);
  }

  setTimeout(ms: number, listener?: () => void): this {
    this.#idleTimer?.close();
    this.#idleTimer = ms > 0 ? timers.setTimeout(() => this.emit('timeout'), ms).unref() : undefined;
    return listener ? this.once('timeout', listener) : this;
  }

  setNoDelay(): this {
    return this;
  }

  setKeepAlive(): this {
    return this;
  }

  ref(): this {
    this.#remote?.setRefed((this.#refed = true));
    return this;
  }

  unref(): this {
    this.#refed = false;
    this.#remote?.setRefed(false);
    return this;
  }
}

class Server extends EventEmitter {
  readonly #options: Options;
  readonly #sockets = new Set<Socket>();
  #remote: RemoteStream | undefined;
  #local: Endpoint | undefined;
  #refed = true;

  constructor(...args: unknown[]) {
    super();
    const [options, listener] = parseArguments(args);
    this.#options = { allowHalfOpen: options.allowHalfOpen };
    if (listener) this.on('connection', listener);
  }

  get listening(): boolean {
    return !!this.#remote;
  }

  listen(...args: unknown[]): this {
    const [options, listener] = parseArguments(args);
    const { path, host } = options;
    const port = portOf(options);
    if (listener) this.once('listening', listener);
    askAsync<{ id: number; local: Endpoint }>('listen', port, path ?? host).then(
      ({ id, local }) => {
        this.#local = local;
        this.#remote = new RemoteStream(id);
        this.#remote.setRefed(this.#refed);
        nextTick(() => this.emit('listening'));
        void this.#acceptAll(this.#remote);
      },
      (error) =>
        nextTick(() =>
          this.emit('error', systemError(error, 'listen', path ?? `${host ?? ''}:${port}`, { address: host, port })),
        ),
    );
    return this;
  }

  async #acceptAll(remote: RemoteStream): Promise<void> {
    for (let info; !remote.isClosed && (info = await remote.ask<SocketInfo | null>('accept'));) {
      const socket = new Socket(this.#options);
      adopt(socket, info);
      this.#sockets.add(socket.once('close', () => (this.#sockets.delete(socket), this.#closeIfDrained())));
      nextTick(() => this.emit('connection', socket));
    }
  }

  #closeIfDrained(): void {
    if (!this.#remote && this.#sockets.size === 0) nextTick(() => this.emit('close'));
  }

  address(): object | null {
    return this.#remote ? describe(this.#local) : null;
  }

  getConnections(callback: (error: null, count: number) => void): void {
    nextTick(() => callback(null, this.#sockets.size));
  }

  close(callback?: () => void): this {
    if (callback) this.once('close', callback);
    this.#remote?.close();
    this.#remote = undefined;
    this.#closeIfDrained();
    return this;
  }

  ref(): this {
    this.#remote?.setRefed((this.#refed = true));
    return this;
  }

  unref(): this {
    this.#refed = false;
    this.#remote?.setRefed(false);
    return this;
  }
}

const connect = (...args: unknown[]): Socket => new Socket(parseArguments(args)[0]).connect(...args);

export default {
  Socket,
  Stream: Socket,
  Server,
  connect,
  createConnection: connect,
  createServer: (...args: unknown[]) => new Server(...args),
  isIP,
  isIPv4: (text: unknown) => isIP(text) === 4,
  isIPv6: (text: unknown) => isIP(text) === 6,
};
