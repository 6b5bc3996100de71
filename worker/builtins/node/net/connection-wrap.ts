// libuv's TCP and Unix sockets. The supervisor dials and listens, by the policy.
import type { Endpoint, SocketInfo } from '../../../../src/wire/requests.js';
import { ask, askAsync, tell, unsupported, type Asked } from '../../../runtime/api.js';
import { internalBinding } from '../../internal/node-library/index.js';
import type { Exports } from '../../internal/node-library/library.js';
import { mayUse } from '../../may-use.js';
import { intent } from './intent.js';
import { statusOf, uv, whenAnswered } from './status.js';
import { LibuvStreamWrap, type Request } from './stream-wrap.js';

class ConnectionWrap extends LibuvStreamWrap {
  protected info: SocketInfo | undefined;
  #dialling: Asked<SocketInfo> | undefined;

  protected adopt(info: SocketInfo): this {
    this.info = info;
    this.attach(info.id);
    return this;
  }

  protected dial(request: Request, answer: Asked<SocketInfo>): number {
    (this.#dialling = answer).setRefed(this.hasRef());
    whenAnswered(answer, (status, info) => {
      this.#dialling = undefined;
      if (info && this.isClosed) tell('streamClose', info.id);
      else if (info) this.adopt(info);
      request.oncomplete(this.isClosed ? uv('ECANCELED') : status, this, request, true, true);
    });
    return 0;
  }

  override ref(): void {
    super.ref();
    this.#dialling?.setRefed(this.hasRef());
  }

  override unref(): void {
    super.unref();
    this.#dialling?.setRefed(false);
  }

  override close(callback?: () => void): void {
    super.close(callback);
    this.#dialling?.setRefed(false);
  }

  open(): never {
    throw unsupported('a socket on a file descriptor');
  }
}

function describe(endpoint: Endpoint | undefined, out: object): number {
  if (!endpoint) return uv('ENOTCONN');
  const { address, port } = endpoint;
  Object.assign(out, { address, family: address.includes(':') ? 'IPv6' : 'IPv4', port });
  return 0;
}

class TCP extends ConnectionWrap {
  declare onconnection: (status: number, client?: TCP) => void;
  #bound: { address: string | undefined; port: number } | undefined;
  #keepAlive = -1;

  bind(address: string, port = 0): number {
    this.#bound = { address: intent.now.hasNoAddress ? undefined : address, port };
    return 0;
  }

  bind6(address: string, port: number, flags = 0): number {
    // Any other address takes only IPv6 as it is.
    if (flags & 1 && address === '::' && !intent.now.hasNoAddress)
      throw unsupported('ipv6Only', 'listen on one address');
    return this.bind(address, port);
  }

  listen(): number {
    if (this.id) return 0;
    try {
      this.adopt(ask('listen', this.#bound?.port ?? 0, this.#bound?.address));
    } catch (error) {
      if (typeof uv((error as { code: string }).code) !== 'number') throw error;
      return statusOf(error);
    }
    this.#accept();
    return 0;
  }

  #accept(): void {
    whenAnswered(this.nextConnection(), (status, info) => {
      if (this.isClosed) return void (info && tell('streamClose', info.id));
      if (!info) return this.onconnection(status || uv('ECONNABORTED'));
      this.#accept();
      this.onconnection(0, new TCP().adopt(info));
    });
  }

  connect(request: Request, address: string, port: number): number {
    if (this.#bound) {
      unsupported('localAddress or localPort of a connection');
      return uv('ENOTSUP');
    }
    const socket = (this as Exports)[internalBinding('symbols').owner_symbol] as Exports | undefined;
    const host = (socket?._host as string | null) ?? address;
    // Trying addresses in turn takes a timer, so without timers the supervisor does it.
    return this.dial(request, askAsync('connect', host, port, mayUse('timers') ? address : undefined));
  }

  connect6(request: Request, address: string, port: number): number {
    return this.connect(request, address, port);
  }

  protected override adopt(info: SocketInfo): this {
    if (this.#keepAlive >= 0) tell('socketKeepAlive', info.id, true, this.#keepAlive);
    return super.adopt(info);
  }

  getsockname(out: object): number {
    return describe(this.info?.local ?? { address: '0.0.0.0', port: 0 }, out);
  }

  getpeername(out: object): number {
    return describe(this.info?.remote, out);
  }

  /** The supervisor's sockets never delay. */
  setNoDelay(): number {
    return 0;
  }

  setKeepAlive(isOn: boolean, seconds = 0): number {
    const wanted = isOn ? Math.max(0, seconds | 0) : -1;
    if (this.id && wanted !== this.#keepAlive) tell('socketKeepAlive', this.id, !!isOn, Math.max(0, wanted));
    this.#keepAlive = wanted;
    return 0;
  }

  /** `fetch` asks for 0, which every socket has. */
  setTypeOfService(type: number): number {
    if (type === 0) return 0;
    unsupported('socket.setTypeOfService');
    return uv('ENOTSUP');
  }

  getTypeOfService(): number {
    return 0;
  }

  reset(callback: () => void): number {
    if (this.id) tell('socketReset', this.id);
    this.close(callback);
    return 0;
  }
}

class Pipe extends ConnectionWrap {
  connect(request: Request, name: string): number {
    return this.dial(request, askAsync('connectUnix', name));
  }

  bind(): number {
    unsupported('listening on a Unix socket');
    return uv('EACCES');
  }
}

export const tcpWrap = (): Exports => ({
  TCP,
  TCPConnectWrap: class TCPConnectWrap {},
  constants: { SOCKET: 0, SERVER: 1, UV_TCP_IPV6ONLY: 1, UV_TCP_REUSEPORT: 2 },
});

export const pipeWrap = (): Exports => ({
  Pipe,
  PipeConnectWrap: class PipeConnectWrap {},
  constants: { SOCKET: 0, SERVER: 1, IPC: 2, UV_READABLE: 1, UV_WRITABLE: 2 },
});
