import {
  createConnection,
  createServer,
  type AddressInfo,
  type IpcNetConnectOpts,
  type Server,
  Socket,
} from 'node:net';
import { canonicalAddress, canonicalHost, coversPort, rangeTest } from '../../access/policy/addresses.js';
import type { Layer } from '../../access/policy/authority.js';
import type { ListenRule } from '../../access/policy/check-policy.js';
import { denied, Refusal } from '../../access/refusal.js';
import type { Endpoint, SocketInfo } from '../../wire/requests.js';
import { addressesOf, admitHost, route, untilPolicyChanges, wasAnswered, type Client, type Route } from './dial.js';
import { openTunnel } from './proxy-tunnel.js';
import { NO_REPLY, type Guest } from '../guest.js';
import type { Resource } from '../resources.js';
import { OpenStream } from '../streams/open-stream.js';

export const DEFAULT_ADDRESS = '127.0.0.1';
/** Connections that wait for the guest to accept them. */
const BACKLOG = 64;
/** The most that Linux takes. */
const MAX_KEEP_ALIVE_SECONDS = 32_767;

/** Registers the socket before it connects, so that the limit on sockets counts it meanwhile. */
async function withSocket<T>(guest: Guest, work: (stream: OpenStream, id: number) => Promise<T>): Promise<T> {
  guest.resources.requireRoom('socket');
  const stream = new OpenStream('socket');
  const id = guest.resources.add(stream);
  try {
    return await work(stream, id);
  } catch (error) {
    guest.resources.close(id);
    throw error;
  }
}

export function openSocket(stream: OpenStream, target: Route | IpcNetConnectOpts): Promise<Socket> {
  if ('via' in target && target.via) return openTunnel(stream, target.via.proxy, target.via.host, target.port);
  return new Promise((resolve, reject) => {
    const aborted = (): void => reject(new Refusal('ECONNABORTED', 'the connection was closed'));
    if (stream.isClosed) return aborted();
    const socket = createConnection({ ...target, allowHalfOpen: true }, () => resolve(socket)).unref();
    stream.use(socket.once('error', reject).once('close', aborted), socket);
  });
}

export const remoteOf = (socket: Socket): Endpoint => ({
  address: canonicalAddress(socket.remoteAddress ?? '') ?? '',
  port: socket.remotePort ?? 0,
});

/** The machine's own address on a network is not the guest's business. */
function localOf({ localAddress = '', localPort = 0 }: Socket): Endpoint {
  const isLoopback = /^(127\.|::1$)/.test(localAddress);
  return { address: isLoopback ? localAddress : localAddress.includes(':') ? '::' : '0.0.0.0', port: localPort };
}

/** `port` is the one that the guest is about to dial, if it is. */
export function lookup(guest: Guest, asked: string, port: number | undefined): Promise<string[]> {
  return addressesOf(guest, admitHost(guest, asked, port), port);
}

/** The name counts only if `chosen` is an address that the supervisor gave for it. Any other is dialled as an address. */
export function connect(guest: Guest, asked: string, port: number, chosen: string | undefined): Promise<SocketInfo> {
  const address = chosen && canonicalAddress(chosen);
  const isNamed = chosen === undefined || wasAnswered(guest, canonicalHost(asked) ?? '', address ?? '');
  const host = admitHost(guest, isNamed ? asked : chosen, port);
  return withSocket(guest, async (stream, id) => {
    const target = await route(guest, stream, host, port, address);
    const socket = await openSocket(stream, target);
    if (target.via) return { id, remote: { address: target.via.address, port } };
    return { id, remote: remoteOf(socket), local: localOf(socket) };
  });
}

function tcpSocket(guest: Guest, id: number): Socket | undefined {
  const { kind, writable } = guest.resources.get(id, OpenStream);
  return kind === 'socket' && writable instanceof Socket && writable.remotePort ? writable : undefined;
}

export function socketKeepAlive(guest: Guest, id: number, isOn: boolean, seconds: number): typeof NO_REPLY {
  tcpSocket(guest, id)?.setKeepAlive(isOn, Math.min(seconds, MAX_KEEP_ALIVE_SECONDS) * 1000);
  return NO_REPLY;
}

export function socketReset(guest: Guest, id: number): void {
  const socket = tcpSocket(guest, id);
  // libuv cannot reset a socket that is shutting down, and Node then never closes it.
  if (socket && !socket.writableEnded) socket.resetAndDestroy();
}

export function connectUnix(guest: Guest, name: string): Promise<SocketInfo> {
  const { authority } = guest;
  const check = (): boolean => {
    const refusing = authority.layers.find(({ unix }) => !unix.some((rule) => rule.name === name));
    if (!refusing) return false;
    throw denied(
      `connect "${name}": no rule allows it; ${authority.hint(refusing, `{ name: ${JSON.stringify(name)}, path } to policy.unix`)}`,
    ).about('net', name);
  };
  check();
  return withSocket(guest, async (stream, id) => {
    stream.check = check;
    await openSocket(stream, { path: authority.base.unix.find((rule) => rule.name === name)!.path });
    return { id };
  });
}

class Listener implements Resource {
  readonly kind = 'server';
  readonly server: Server = createServer({ allowHalfOpen: true, pauseOnConnect: true });
  readonly waiting: Socket[] = [];
  wake: (() => void) | undefined;
  isClosed = false;
  readonly address: string;
  /** As asked for: 0 lets the system choose. */
  readonly port: number;

  constructor(address: string, port: number) {
    this.address = address;
    this.port = port;
  }

  close(): void {
    this.isClosed = true;
    this.server.close();
    for (const socket of this.waiting) socket.destroy();
    this.wake?.();
  }
}

export function listenRules({ listen: rules }: Layer, port: number, address?: string): ListenRule[] {
  const isAt = (rule: ListenRule): boolean =>
    address === undefined || canonicalAddress(rule.address ?? DEFAULT_ADDRESS) === address;
  return rules.filter((rule) => coversPort(rule.ports, port) && isAt(rule));
}

export function admitListening({ authority }: Client, { address, port }: Endpoint, peer?: string): boolean {
  const holdsPeer = rangeTest(peer ?? '');
  const takesPeer = ({ from }: ListenRule): boolean => peer === undefined || !from || holdsPeer(from);
  const refusing = authority.layers.find((layer) => !listenRules(layer, port, address).some(takesPeer));
  if (!refusing) return false;
  const rule =
    peer === undefined
      ? `{ ports: [${port}], address: "${address}" } to policy.listen`
      : `"${peer}" to the rule's from`;
  throw denied(
    `${peer === undefined ? 'listen on' : `a connection from ${peer} to`} ${address}:${port}: no rule allows it; ${authority.hint(refusing, rule)}`,
  ).about('net', `${address}:${port}`);
}

/** If the guest names no address, it listens on the rule's. */
export async function listen(
  guest: Guest,
  port: number,
  asked: string | undefined,
): Promise<{ id: number; local: Endpoint }> {
  const named = asked === 'localhost' ? DEFAULT_ADDRESS : asked;
  const address = canonicalAddress(named ?? listenRules(guest.authority.base, port)[0]?.address ?? DEFAULT_ADDRESS);
  if (!address) throw denied(`listen on "${asked!.slice(0, 255)}": not an address`);
  admitListening(guest, { address, port });
  guest.resources.requireRoom('server');
  const listener = new Listener(address, port);
  const id = guest.resources.add(listener);
  const { server, waiting } = listener;
  server.unref().on('connection', (socket) => {
    socket.unref().on('error', () => {});
    try {
      admitListening(guest, listener, remoteOf(socket).address);
    } catch (error) {
      guest.log('error', (error as Refusal).detail!);
      return void socket.destroy();
    }
    if (waiting.length >= BACKLOG) return void socket.destroy();
    waiting.push(socket);
    listener.wake?.();
  });
  try {
    await new Promise<void>((resolve, reject) =>
      server.on('error', reject).on('close', resolve).listen({ host: address, port, exclusive: true }, resolve),
    );
    return { id, local: { address, port: (server.address() as AddressInfo).port } };
  } catch (error) {
    guest.resources.close(id);
    throw error;
  }
}

/** Null once the server is closed. A connection past the limit of sockets is dropped. */
export async function accept(guest: Guest, id: number): Promise<SocketInfo | null> {
  const listener = guest.resources.get(id, Listener);
  if (listener.wake) throw new Refusal('EBADF', 'cannot accept now');
  while (!listener.isClosed) {
    const socket = listener.waiting.shift();
    if (!socket) {
      await new Promise<void>((resolve) => (listener.wake = resolve));
      listener.wake = undefined;
    } else if (!guest.resources.hasRoom('socket')) socket.destroy();
    else {
      const remote = remoteOf(socket);
      const stream = new OpenStream('socket', socket.setNoDelay(), socket);
      stream.check = untilPolicyChanges(guest, () => admitListening(guest, listener, remote.address));
      return {
        id: guest.resources.add(stream),
        remote,
        local: { address: listener.address, port: socket.localPort ?? 0 },
      };
    }
  }
  return null;
}
