import EventEmitter from 'node:events';
import type { Endpoint, SocketInfo } from '../../../../src/wire/requests.js';
import { askAsync, nextTick } from '../../../runtime/api.js';
import { RemoteStream } from '../../remote-stream.js';
import { systemError } from '../../system-error.js';
import { describe } from './addresses.js';
import { parseArguments, portOf, type Options } from './arguments.js';
import { adopt, Socket } from './socket.js';

export class Server extends EventEmitter {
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
