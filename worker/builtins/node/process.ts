// Nothing here comes from the host: every interpreter gives the same answers.
import EventEmitter from 'node:events';
import {
  builtinClass,
  unsupported,
  defineLazy,
  exit,
  expectType,
  loadNodeModule,
  loadStatic,
  nextTick,
  now,
  output,
  requireAbility,
  settings,
} from '../../runtime/api.js';
import type { TextDecoder } from 'node:util';

/** The oldest supported Node, whatever the child runs, so that no package relies on a feature that may be missing. */
const NODE_VERSION = '20.18.0';

class Output extends EventEmitter {
  readonly fd: number;
  readonly isTTY = false;
  readonly writable = true;
  #decoder: TextDecoder | undefined;

  constructor(fd: number) {
    super();
    this.fd = fd;
  }

  write(chunk: string | Uint8Array, ...rest: unknown[]): boolean {
    if (typeof chunk !== 'string') this.#decoder ??= new (builtinClass('', 'TextDecoder') as typeof TextDecoder)();
    output(
      this.fd === 1 ? 'stdout' : 'stderr',
      typeof chunk === 'string' ? chunk : this.#decoder!.decode(chunk, { stream: true }),
    );
    const done = rest.find((value) => typeof value === 'function');
    if (done) nextTick(done as () => void);
    return true;
  }

  end(chunk?: string | Uint8Array): this {
    if (chunk && typeof chunk !== 'function') this.write(chunk);
    return this;
  }
}

function nanoseconds(): bigint {
  requireAbility('clock');
  return BigInt(Math.round(now() * 1e6));
}

function hrtime([seconds, nanos] = [0, 0]): [number, number] {
  const elapsed = nanoseconds() - BigInt(seconds) * 1_000_000_000n - BigInt(nanos);
  return [Number(elapsed / 1_000_000_000n), Number(elapsed % 1_000_000_000n)];
}

const refused = (name: string) => (): never => {
  throw unsupported(`process.${name}`);
};

let isExiting = false;

const process = Object.assign(new EventEmitter(), {
  [Symbol.toStringTag]: 'process',
  title: 'safe-interp',
  version: `v${NODE_VERSION}`,
  versions: { node: NODE_VERSION, v8: '11.3.244.8' },
  release: { name: 'node' },
  platform: 'linux',
  arch: 'x64',
  pid: 1,
  ppid: 0,
  features: {},
  config: { variables: {} },
  env: { ...settings.env },
  argv: settings.argv,
  argv0: 'node',
  execArgv: [],
  execPath: '/node',
  exitCode: undefined as number | undefined,
  stdout: new Output(1),
  stderr: new Output(2),

  cwd: () => settings.cwd,
  chdir: (dir: string) => void (settings.cwd = loadNodeModule<typeof import('node:path')>('path').resolve(dir)),
  umask: () => 0o022,
  hrtime: Object.assign(hrtime, { bigint: nanoseconds }),
  uptime: () => Number(nanoseconds()) / 1e9,
  memoryUsage: Object.assign(() => ({ rss: 0, heapTotal: 0, heapUsed: 0, external: 0, arrayBuffers: 0 }), {
    rss: () => 0,
  }),
  cpuUsage: () => ({ user: 0, system: 0 }),
  nextTick(callback: (...args: unknown[]) => void, ...args: unknown[]): void {
    expectType(callback, 'function', 'callback');
    nextTick(() => callback(...args));
  },
  exit(code?: number): never {
    if (code !== undefined) process.exitCode = code;
    if (!isExiting) {
      isExiting = true;
      process.emit('exit', process.exitCode ?? 0);
    }
    return exit(process.exitCode);
  },
  emitWarning(warning: string | Error, type?: string | { type?: string }): void {
    const name = (typeof type === 'object' ? type.type : typeof type === 'string' ? type : undefined) ?? 'Warning';
    const error = typeof warning === 'string' ? Object.assign(new Error(warning), { name }) : warning;
    nextTick(() => {
      process.emit('warning', error);
      output('stderr', `${error.name}: ${error.message}\n`);
    });
  },
  getBuiltinModule: (name: string) =>
    loadNodeModule<typeof import('node:module')>('module').isBuiltin(name)
      ? loadStatic(`node:${name.replace(/^node:/, '')}`)
      : undefined,
  kill: refused('kill'),
  binding: refused('binding'),
  dlopen: refused('dlopen'),
});
defineLazy(process, 'stdin', () =>
  Object.assign(loadNodeModule<typeof import('node:stream')>('stream').Readable.from([]), { fd: 0 }),
);

settings.handleStrayError = (error, promise) =>
  (!!promise && process.emit('unhandledRejection', error, promise)) ||
  process.emit('uncaughtException', error, promise ? 'unhandledRejection' : 'uncaughtException');

export default process;
