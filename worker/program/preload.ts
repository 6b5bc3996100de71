// Every Node in a confined program loads this first, where it is needed. It enforces nothing: it makes tools work that
// ignore proxy settings or fail at a closed .env file, and notes what a terminal showed of a refusal.
import { MAY_TELL_OF_REFUSAL, PROXY_PORT, RELAY_PORT, type PreloadSetup } from '../../src/common/program-setup.js';

/** The supervisor writes this before the script. */
declare const SETUP: PreloadSetup;

type Method = (...args: unknown[]) => unknown;

// It may run on a Node of the project's own, too old for process.getBuiltinModule.
declare const require: <Name extends keyof Modules>(name: Name) => Modules[Name];
interface Modules {
  dns: typeof import('node:dns');
  fs: typeof import('node:fs');
  net: typeof import('node:net');
  os: typeof import('node:os');
  path: typeof import('node:path');
  tty: typeof import('node:tty');
  url: typeof import('node:url');
}

/** Replaces a method, and keeps its name, length and other properties. */
function wrap(
  holder: object,
  name: string,
  apply: (original: Method, self: unknown, args: unknown[]) => unknown,
): void {
  const methods = holder as Record<string, Method>;
  methods[name] = new Proxy(methods[name], { apply });
}

const isLoopback = (address: string): boolean => /^(127\.|(::ffff:127\.|::1?$|0\.0\.0\.0$))/.test(address);

/** The sandbox has no name server. A name gets an address from the range for benchmarks, and stands behind it. */
function standInForNames(): Map<string, string> {
  const [dns, net] = [require('dns'), require('net')];
  const [names, addresses] = [new Map<string, string>(), new Map<string, string>()];
  function addressOf(name: unknown): unknown {
    if (
      typeof name !== 'string' ||
      !name ||
      net.isIP(name) ||
      name === 'localhost' ||
      name === require('os').hostname()
    )
      return name;
    if (!addresses.has(name)) {
      const number = addresses.size + 1;
      addresses.set(name, `198.18.${(number >> 8) & 255}.${number & 255}`);
      names.set(addresses.get(name)!, name);
    }
    return addresses.get(name);
  }
  for (const holder of [dns, dns.promises])
    wrap(holder, 'lookup', (original, self, [name, ...rest]) => original.call(self, addressOf(name), ...rest));
  return names;
}

/** The relay holds its offer until this socket closes, after `done` has run. Gives a function that withdraws the question. */
function askRelay(line: string, done: (answer: string) => void): () => void {
  const socket = require('net').connect(RELAY_PORT, '127.0.0.1');
  const withdraw = (): void => void socket.removeAllListeners('data').removeAllListeners('close').destroy();
  function finish(answer: string): void {
    try {
      done(answer.trim());
    } finally {
      withdraw();
    }
  }
  let answer = '';
  socket.on('data', (chunk) => (answer += String(chunk)).endsWith('\n') && finish(answer)).on('error', () => {});
  socket.on('close', () => finish('')).write(`${line}\n`);
  return withdraw;
}

interface ConnectRequest {
  oncomplete(status: number, handle: unknown, request: unknown, readable: boolean, writable: boolean): void;
}

/** Hooks the handle beneath net.Socket, which TLS, HTTP/2 and fetch all use. */
function routeConnections({ reachesLoopback, watchesPorts }: NonNullable<PreloadSetup['network']>): void {
  const names = standInForNames();
  const { TCP } = (
    process as unknown as { binding(name: string): { TCP: { prototype: { connect: Method } } } }
  ).binding('tcp_wrap');
  const { connect } = TCP.prototype;
  const errno = require('os').constants.errno as Record<string, number | undefined>;
  const EAI_NONAME = 3008;
  // Connecting a closed handle aborts Node, and an open question would keep it from exiting.
  const questions = new WeakMap<object, () => void>();
  wrap(TCP.prototype, 'close', (original, handle, args) => {
    questions.get(handle as object)?.();
    return original.apply(handle, args);
  });
  for (const method of ['connect', 'connect6']) {
    wrap(TCP.prototype, method, (original, handle, args) => {
      const [request, address, port] = args as [ConnectRequest, string, number];
      if (isLoopback(address) && (!reachesLoopback || port === RELAY_PORT || port === PROXY_PORT))
        return original.apply(handle, args);
      const host = names.get(address) ?? { '0.0.0.0': '127.0.0.1', '::': '::1' }[address] ?? address;
      const withdraw = askRelay(`connect ${host} ${port}`, (answer) => {
        const failure = /^\d+$/.test(answer)
          ? (connect.call(handle, request, '127.0.0.1', Number(answer)) as number)
          : -(errno[answer] ?? (/NOTFOUND|EAI/.test(answer) ? EAI_NONAME : errno.ECONNREFUSED!));
        if (failure) Object.assign(request, { address: host }).oncomplete(failure, handle, request, false, false);
      });
      questions.set(handle as object, withdraw);
      return 0;
    });
  }
  if (!watchesPorts) return;
  // A server says that it is ready only once its port is forwarded.
  wrap(require('net').Server.prototype, 'emit', (original, server, args) => {
    if (args[0] !== 'listening') return original.apply(server, args);
    askRelay('scan', () => original.apply(server, args));
    return true;
  });
}

function noteRefusals(file: string): void {
  let left = 64;
  function note(text: unknown): void {
    if (typeof text !== 'string' || left <= 0 || !MAY_TELL_OF_REFUSAL.test(text)) return;
    left--;
    const lines = text.split('\n').filter((line) => MAY_TELL_OF_REFUSAL.test(line));
    try {
      require('fs').appendFileSync(file, `${lines.join('\n').slice(0, 4000)}\n`);
    } catch {
      // A hint is not worth a failure.
    }
  }
  wrap(
    require('tty').WriteStream.prototype,
    'write',
    (original, self, args) => (note(args[0]), original.apply(self, args)),
  );
  process.on('uncaughtExceptionMonitor', (error) =>
    [error, error?.cause].forEach((each) => note((each as Error)?.message)),
  );
}

function readAsEmpty(files: Set<string>): void {
  const fs = require('fs');
  function substitute(path: unknown): unknown {
    const text = path instanceof URL && path.protocol === 'file:' ? require('url').fileURLToPath(path) : path;
    return typeof text === 'string' && files.has(require('path').resolve(text)) ? '/dev/null' : path;
  }
  for (const [holder, name] of [
    [fs, 'readFileSync'],
    [fs, 'readFile'],
    [fs.promises, 'readFile'],
  ] as const)
    wrap(holder, name, (original, self, [path, ...rest]) => original.call(self, substitute(path), ...rest));
}

if (SETUP.network) routeConnections(SETUP.network);
if (SETUP.notes) noteRefusals(SETUP.notes);
if (SETUP.emptyFiles.length > 0) readAsEmpty(new Set(SETUP.emptyFiles));
