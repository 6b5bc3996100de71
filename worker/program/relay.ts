// Runs beside a confined program whose policy has network rules. It offers a proxy and forwarded ports on the sandbox's
// loopback, and asks the supervisor for each connection; src/mediator/network/gateway.ts has the protocol. It has no
// more rights than the program.
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer as createHttpServer, request, type IncomingMessage, type ServerResponse } from 'node:http';
import { connect, createServer, isIP, type AddressInfo, type NetConnectOpts, type Server, type Socket } from 'node:net';
import { createInterface } from 'node:readline';
import { finished } from 'node:stream/promises';
import { setImmediate as nextTurn, setTimeout as delay } from 'node:timers/promises';
import { errorCode } from '../../src/common/error-fields.js';
import { PROXY_PORT, RELAY_PORT, type RelaySetup } from '../../src/common/program-setup.js';
import { firstLine, splice } from '../../src/common/tunnel.js';

const setup = JSON.parse(process.argv[2]) as RelaySetup;
const LOOPBACK = ['127.0.0.1', '::1'];
const SCAN_MS = 100;
const HANDOVER_MS = 100;
const TCP_LISTEN = '0A';
const ignore = (): void => {};

const ownPorts = new Set<number>();
const forwarded = new Map<number, Promise<Socket | undefined>>();

async function open(target: NetConnectOpts): Promise<Socket> {
  const socket = connect({ ...target, allowHalfOpen: true, noDelay: true }).on('error', ignore);
  await once(socket, 'connect');
  return socket;
}

async function ask(line: string): Promise<Socket> {
  const socket = await open({ path: setup.gateway });
  socket.write(`${line}\n`);
  const code = (await firstLine(socket)) ?? 'ECONNRESET';
  if (code === 'ok') return socket;
  socket.destroy();
  throw Object.assign(new Error(code), { code });
}

const inSandbox = (port: number, [host, ...others] = LOOPBACK): Promise<Socket> =>
  open({ host, port }).catch((error: Error) => (others.length > 0 ? inSandbox(port, others) : Promise.reject(error)));

/** A loopback address means the program's own server if there is one, and otherwise the host's. */
async function reach(host: string, port: number): Promise<Socket> {
  const outside = (): Promise<Socket> => ask(`connect ${host} ${port}`);
  const isLocal = host === 'localhost' || host === '::1' || (isIP(host) && host.startsWith('127.'));
  if (!isLocal || ownPorts.has(port)) return outside();
  return inSandbox(port, host === 'localhost' ? LOOPBACK : [host]).catch(async (refused: Error) => {
    // The host would hand it straight back.
    if (await forwarded.get(port)) throw refused;
    return outside().catch((error: Error) => Promise.reject(errorCode(error) === 'EACCES' ? refused : error));
  });
}

async function listen(server: Server, port: number, host = LOOPBACK[0]): Promise<number> {
  await once(server.on('error', ignore).listen(port, host), 'listening');
  const bound = (server.address() as AddressInfo).port;
  ownPorts.add(bound);
  server.on('close', () => ownPorts.delete(bound));
  return bound;
}

const tcpServer = (serve: (socket: Socket) => Promise<unknown>): Server =>
  createServer({ allowHalfOpen: true, noDelay: true }, (socket) => {
    serve(socket.on('error', ignore)).catch(() => socket.resetAndDestroy());
  });

const statusFor = (error: unknown): [number, string] =>
  errorCode(error) === 'EACCES' ? [403, 'Refused by safe-interp'] : [502, errorCode(error) ?? 'Bad Gateway'];
const hostOf = (url: URL): string => url.hostname.replace(/^\[(.*)\]$/, '$1');

async function proxyRequest(incoming: IncomingMessage, response: ServerResponse): Promise<void> {
  const url = new URL(incoming.url!);
  const [host, isSecure] = [hostOf(url), url.protocol === 'https:'];
  let socket = await reach(host, Number(url.port) || (isSecure ? 443 : 80));
  // Some clients send a proxy the whole request even for https.
  if (isSecure) socket = (await import('node:tls')).connect({ socket, host, servername: isIP(host) ? '' : host });
  const headers = Object.fromEntries(Object.entries(incoming.headers).filter(([name]) => !name.startsWith('proxy-')));
  const path = url.pathname + url.search;
  const outgoing = request({ createConnection: () => socket, method: incoming.method, path, headers });
  response.on('close', () => socket.destroy());
  const [answer] = (await once(incoming.pipe(outgoing.on('error', ignore)), 'response')) as [IncomingMessage];
  response.sendDate = false;
  answer.on('error', () => response.destroy());
  answer.pipe(response.writeHead(answer.statusCode!, answer.statusMessage, answer.rawHeaders));
}

async function proxyTunnel(target: string, socket: Socket, head: Buffer): Promise<void> {
  const url = new URL(`tcp://${target}`);
  const upstream = await reach(hostOf(url), Number(url.port));
  socket.write('HTTP/1.1 200 Connection established\r\n\r\n');
  upstream.write(head);
  splice(socket, upstream);
}

function proxy(): Server {
  return createHttpServer({ requestTimeout: 0 }, (incoming, response) => {
    proxyRequest(incoming, response).catch((error: unknown) => response.writeHead(...statusFor(error)).end());
  }).on('connect', ({ url }: IncomingMessage, socket: Socket, head: Buffer) => {
    proxyTunnel(url!, socket.on('error', ignore), head).catch((error: unknown) =>
      socket.end(`HTTP/1.1 ${statusFor(error).join(' ')}\r\nContent-Length: 0\r\n\r\n`),
    );
  });
}

/** For preload.ts. A connection is handed over on a port that takes one caller, so its bytes need no preamble. */
async function servePreload(socket: Socket): Promise<void> {
  const [verb, host, port] = (await firstLine(socket))!.split(' ');
  if (verb === 'scan') return void scanPorts().then(() => socket.end('ok\n'));
  try {
    const upstream = await reach(host, Number(port));
    const handover = tcpServer(async (caller) => (handover.close(), splice(caller, upstream)));
    upstream.on('close', () => handover.close());
    socket.write(`${await listen(handover, 0)}\n`);
    await finished(socket.resume(), { writable: false }).catch(ignore);
    socket.destroy();
    // The caller has connected by now, or has given up. Left open, the connection would count against the gateway's limit.
    await delay(HANDOVER_MS).then(() => nextTurn());
    if (handover.listening) upstream.destroy();
  } catch (error) {
    socket.end(`${errorCode(error)}\n`);
  }
}

async function forward(port: number): Promise<Socket | undefined> {
  const control = await ask(`listen ${port}`).catch(ignore);
  if (!control) return undefined;
  createInterface({ input: control })
    .on('error', ignore)
    .on('line', (id) => {
      open({ path: setup.gateway }).then((outside) => {
        outside.write(`accept ${id}\n`);
        inSandbox(port).then(
          (inside) => splice(outside, inside),
          () => outside.end(),
        );
      }, ignore);
    });
  return control;
}

function listeningPorts(): Set<number> {
  const ports = new Set<number>();
  for (const table of ['tcp', 'tcp6']) {
    try {
      for (const row of readFileSync(`/proc/net/${table}`, 'latin1').split('\n')) {
        const [, local, , state] = row.trim().split(/\s+/);
        if (state === TCP_LISTEN) ports.add(parseInt(local.split(':')[1], 16));
      }
    } catch {
      // The kernel has no IPv6.
    }
  }
  return ports;
}

async function scanPorts(): Promise<unknown> {
  const ports = listeningPorts();
  for (const [port, control] of forwarded) {
    if (ports.has(port) || setup.inward.includes(port)) continue;
    forwarded.delete(port);
    void control.then((socket) => socket?.destroy());
  }
  for (const port of ports) if (!ownPorts.has(port) && !forwarded.has(port)) forwarded.set(port, forward(port));
  return Promise.all(forwarded.values());
}

async function main(): Promise<void> {
  for (const port of setup.inward) forwarded.set(port, forward(port));
  // A port below 1024 cannot be had, and is reached through the proxy alone.
  const outward = setup.outward.flatMap((port) =>
    LOOPBACK.map((host) => {
      const server = tcpServer(async (socket) => splice(socket, await ask(`connect ${host} ${port}`)));
      return listen(server, port, host).catch(ignore);
    }),
  );
  await Promise.all([
    listen(proxy(), PROXY_PORT),
    listen(tcpServer(servePreload), RELAY_PORT),
    ...outward,
    ...forwarded.values(),
  ]);
  if (setup.watchesPorts) setInterval(() => void scanPorts(), SCAN_MS);
  process.stdout.write('ready\n');
}

// One connection's trouble must not cut the others.
void main().then(() => process.on('uncaughtException', ignore));
