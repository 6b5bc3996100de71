import { Duplex } from 'node:stream';
import type { Endpoint, SocketInfo } from '../../../../src/wire/requests.js';
import { askAsync, nextTick, timers, type Timeout } from '../../../runtime/api.js';
import { RemoteStream } from '../../remote-stream.js';
import { systemError } from '../../system-error.js';
import { describe, isIP } from './addresses.js';
import { parseArguments, portOf, type Options } from './arguments.js';

type Done = (error?: Error | null) => void;

/** Attaches a connection that a server accepted to a new socket. */
export let adopt: (socket: Socket, info: SocketInfo) => void;

export class Socket extends Duplex {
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
