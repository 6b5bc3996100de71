// A confined program's way to the network: a Unix socket, on which the relay in its sandbox asks for connections. The
// relay is the program's to subvert, so every line is checked as a guest's request is. No protocol is parsed here.
//
//   connect HOST PORT   → `ok` or an error code, then the connection's bytes
//   listen PORT         → `ok` or an error code, then a line with an id for each connection that comes in
//   accept ID           → that connection's bytes
import { once } from 'node:events';
import { createServer, type Server, type Socket } from 'node:net';
import { canonicalAddress, mayDial } from '../../access/policy/addresses.js';
import type { Ports } from '../../access/policy/types.js';
import { Refusal } from '../../access/refusal.js';
import { errorCode } from '../../common/error-fields.js';
import type { PreloadSetup, RelaySetup } from '../../common/program-setup.js';
import { firstLine, splice } from '../../common/tunnel.js';
import { OpenStream } from '../streams/open-stream.js';
import { admitHost, route, type Client } from './dial.js';
import { admitListening, DEFAULT_ADDRESS, listenRules, openSocket, remoteOf } from './sockets.js';

const MAX_CONNECTIONS = 512;
const MAX_FORWARDED_PORTS = 64;
/** A rule with no more ports than this has them all forwarded from the start, so that none is ever late. */
const FEW_PORTS = 16;
const ACCEPT_MS = 10_000;

function fewPorts(ports: Ports | undefined): number[] | undefined {
  const ranges = ports?.map((entry) => (typeof entry === 'number' ? [entry, entry] : entry));
  if (!ranges || ranges.some(([low, high]) => low === 0 || high - low >= FEW_PORTS)) return undefined;
  return ranges.flatMap(([low, high]) => Array.from({ length: high - low + 1 }, (_, index) => low + index));
}

interface Forward {
  servers: Server[];
  /** The relay's socket, which is told of each connection. */
  relay?: Socket;
}

export class Gateway {
  readonly #client: Client;
  readonly #onRefusal: (detail: string) => void;
  readonly #server = createServer({ allowHalfOpen: true }, (socket) => void this.#serve(this.#keep(socket)));
  readonly #sockets = new Set<Socket>();
  readonly #forwards = new Map<number, Forward>();
  readonly #waiting = new Map<string, Socket>();
  #lastId = 0;
  #isClosed = false;

  constructor(client: Client, onRefusal: (detail: string) => void) {
    this.#client = client;
    this.#onRefusal = onRefusal;
    this.#server.on('error', () => {}).maxConnections = MAX_CONNECTIONS;
  }

  async open(path: string): Promise<Omit<RelaySetup, 'gateway'> & PreloadSetup['network']> {
    await once(this.#server.listen(path), 'listening');
    const { connect, listen } = this.#client.authority.base;
    const listed = listen.map(({ ports }) => fewPorts(ports));
    const [inward, taken]: number[][] = [[], []];
    for (const port of [...new Set(listed.flatMap((ports) => ports ?? []))].slice(0, MAX_FORWARDED_PORTS / 2)) {
      // A port that is taken on the host is to be taken in the sandbox too.
      await this.#forward(port).then(
        () => inward.push(port),
        () => taken.push(port),
      );
    }
    const local = connect.filter((rule) =>
      ['127.0.0.1', '::1'].some((address) => mayDial([{ host: rule.host }], address, address, 1)),
    );
    const outward = [...taken, ...local.flatMap(({ ports }) => fewPorts(ports) ?? [])];
    return {
      inward,
      outward: [...new Set(outward)].filter((port) => !inward.includes(port)),
      watchesPorts: listed.includes(undefined) || listed.flat().length > MAX_FORWARDED_PORTS / 2,
      reachesLoopback: local.length > 0,
    };
  }

  #keep(socket: Socket): Socket {
    this.#sockets.add(socket);
    if (this.#isClosed) socket.destroy();
    return socket.on('error', () => {}).on('close', () => this.#sockets.delete(socket));
  }

  async #serve(socket: Socket): Promise<void> {
    const [, verb, name, digits] =
      /^(connect|listen|accept) (?:(\S+) )?(\d{1,9})$/.exec((await firstLine(socket)) ?? '') ?? [];
    const port = Number(digits);
    try {
      if (verb === 'accept') this.#accept(socket, digits);
      else if (!(port > 0 && port <= 65535)) socket.destroy();
      else if (verb === 'listen') await this.#listen(socket, port);
      else await this.#connect(socket, name ?? '', port);
    } catch (error) {
      if (error instanceof Refusal && error.detail) this.#onRefusal(error.detail);
      socket.end(`${errorCode(error) ?? 'ECONNREFUSED'}\n`, () => socket.destroy());
    }
  }

  async #connect(socket: Socket, asked: string, port: number): Promise<void> {
    const host = admitHost(this.#client, asked, port);
    const stream = new OpenStream('socket');
    const abandon = (): void => stream.close();
    if (socket.destroyed) return;
    socket.once('close', abandon);
    const target = this.#keep(await openSocket(stream, await route(this.#client, stream, host, port)));
    socket.off('close', abandon).write('ok\n');
    splice(socket, target);
  }

  /** Listens on each address that a rule gives for the port. */
  async #forward(port: number): Promise<Forward> {
    if (this.#forwards.size >= MAX_FORWARDED_PORTS)
      throw new Refusal(
        'EMFILE',
        'too many ports',
        `listen: at most ${MAX_FORWARDED_PORTS} ports are forwarded at once`,
      );
    const named = listenRules(this.#client.authority.base, port).map(({ address }) => address ?? DEFAULT_ADDRESS);
    const addresses = new Set(named.map((address) => canonicalAddress(address)!));
    // The program's own loopback is its own affair, so this is not logged.
    if (addresses.size === 0) throw new Refusal('EACCES', 'no rule allows it');
    const forward: Forward = { servers: [] };
    this.#forwards.set(port, forward);
    try {
      for (const address of addresses) {
        admitListening(this.#client, { address, port });
        const server = createServer({ allowHalfOpen: true, pauseOnConnect: true }, (socket) =>
          this.#offer(this.#keep(socket), forward, address, port),
        );
        forward.servers.push(
          Object.assign(
            server.on('error', () => {}),
            { maxConnections: MAX_CONNECTIONS },
          ),
        );
        await once(server.listen({ host: address, port, exclusive: true, ipv6Only: true }), 'listening').catch(
          (error: unknown) => {
            // The machine has no IPv6.
            if (!address.includes(':') || addresses.size === 1 || errorCode(error) === 'EADDRINUSE') throw error;
          },
        );
        if (this.#isClosed) throw new Refusal('ECANCELED', 'the program has ended');
      }
      return forward;
    } catch (error) {
      this.#stopForwarding(port, forward);
      throw error;
    }
  }

  #stopForwarding(port: number, { servers }: Forward): void {
    this.#forwards.delete(port);
    for (const server of servers) server.close();
  }

  async #listen(socket: Socket, port: number): Promise<void> {
    const forward = this.#forwards.get(port) ?? (await this.#forward(port));
    if (forward.relay) throw new Refusal('EADDRINUSE', 'it is forwarded already');
    forward.relay = socket;
    if (socket.destroyed) return this.#stopForwarding(port, forward);
    socket.on('close', () => this.#stopForwarding(port, forward)).on('end', () => socket.destroy());
    socket.resume().write('ok\n');
  }

  #offer(socket: Socket, { relay }: Forward, address: string, port: number): void {
    try {
      admitListening(this.#client, { address, port }, remoteOf(socket).address);
    } catch (error) {
      this.#onRefusal((error as Refusal).detail!);
      return void socket.destroy();
    }
    if (!relay || relay.writableNeedDrain) return void socket.destroy();
    const id = String(++this.#lastId % 1e9);
    const timer = setTimeout(() => this.#waiting.has(id) && socket.destroy(), ACCEPT_MS).unref();
    this.#waiting.set(id, socket.setNoDelay());
    socket.on('close', () => (clearTimeout(timer), this.#waiting.delete(id)));
    relay.write(`${id}\n`);
  }

  #accept(socket: Socket, id: string): void {
    const incoming = this.#waiting.get(id);
    if (this.#waiting.delete(id)) splice(socket, incoming!);
    else socket.destroy();
  }

  close(): void {
    this.#isClosed = true;
    this.#server.close();
    for (const [port, forward] of this.#forwards) this.#stopForwarding(port, forward);
    for (const socket of this.#sockets) socket.destroy();
  }
}
