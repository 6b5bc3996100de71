import { Buffer } from 'node:buffer';
import EventEmitter from 'node:events';
import { resolve } from 'node:path';
import type * as Streams from 'node:stream';
import type { ProgramExit, ProgramInfo, ProgramRun } from '../../../src/wire/requests.js';
import { ask, askAsync, codedError, expectType, nextTick, nodePart, timers } from '../../runtime/api.js';
import { abortError } from '../support/abort-error.js';
import { bytesOf } from '../support/natives.js';
import { RemoteStream } from '../support/remote-stream.js';
import { systemError } from '../support/system-error.js';

/** `env` is not among them: a program gets an empty environment. */
interface Options {
  cwd?: string;
  shell?: unknown;
  stdio?: string | unknown[];
  input?: unknown;
  timeout?: number;
  killSignal?: string;
  maxBuffer?: number;
  encoding?: BufferEncoding | 'buffer' | null;
  signal?: AbortSignal;
}
type Callback = (error: Error | null, stdout: string | Buffer, stderr: string | Buffer) => void;

const MAX_BUFFER = 1024 * 1024;
const OUTPUTS = ['stdout', 'stderr'] as const;

function noShell(): never {
  throw codedError(
    'EACCES',
    'permission denied: a safe interpreter has no shell; use execFile or spawn with a name from policy.exec',
  );
}

function parseArguments(
  name: string,
  rest: unknown[],
): { args: string[]; options: Options; cwd: string | undefined; callback?: Callback } {
  expectType(name, 'string', 'file');
  const options = (rest.find((value) => typeof value === 'object' && value && !Array.isArray(value)) ?? {}) as Options;
  if (options.shell) noShell();
  const args = Array.isArray(rest[0]) ? rest[0].map(String) : [];
  const cwd = options.cwd && resolve(options.cwd) !== '/' ? resolve(options.cwd) : undefined;
  return { args, options, cwd, callback: rest.find((value) => typeof value === 'function') as Callback | undefined };
}

const stdioOf = ({ stdio }: Options, fd: number): unknown => (Array.isArray(stdio) ? stdio[fd] : stdio) ?? 'pipe';
const decoded = (bytes: Buffer, encoding: Options['encoding']): string | Buffer =>
  encoding && encoding !== 'buffer' ? bytes.toString(encoding) : bytes;
const failedStart = (error: unknown, syscall: string, name: string, args: string[]): Error =>
  Object.assign(systemError(error, `${syscall} ${name}`, ' ') as Error, { path: name, spawnargs: args });

function pipeFrom(remote: RemoteStream | undefined): Streams.Readable {
  return new (nodePart<typeof Streams>('stream').Readable)({
    read() {
      if (!remote) return void this.push(null);
      remote.read().then(
        (chunk) => nextTick(() => this.push(chunk)),
        (error: Error) => this.destroy(error),
      );
    },
    destroy: (error, done) => (remote?.close(), done(error)),
  });
}

function pipeTo(remote: RemoteStream | undefined): Streams.Writable {
  return new (nodePart<typeof Streams>('stream').Writable)({
    write: (chunk: Buffer, _encoding, done) =>
      void Promise.resolve(remote?.write(chunk)).then(
        () => done(),
        (error) => done(systemError(error, 'write', '') as Error),
      ),
    final: (done) =>
      void Promise.resolve(remote?.end()).then(
        () => done(),
        () => done(),
      ),
    destroy: (error, done) => (remote?.close(), done(error)),
  });
}

class ChildProcess extends EventEmitter {
  /** Not the real one. */
  readonly pid: number | undefined;
  readonly stdin: Streams.Writable | null;
  readonly stdout: Streams.Readable | null;
  readonly stderr: Streams.Readable | null;
  exitCode: number | null = null;
  signalCode: string | null = null;
  killed = false;
  #isRunning = false;

  constructor(name: string, args: string[], options: Options, cwd: string | undefined) {
    super();
    let info: ProgramInfo | undefined;
    let failure: Error | undefined;
    try {
      info = ask<ProgramInfo>('spawn', name, args, cwd);
    } catch (error) {
      failure = failedStart(error, 'spawn', name, args);
    }
    this.pid = info?.id;
    const stdin = pipeTo(info && new RemoteStream(info.stdin));
    const outputs = OUTPUTS.map((stream) => pipeFrom(info && new RemoteStream(info[stream])));
    this.stdin = stdioOf(options, 0) === 'pipe' ? stdin : (stdin.end(), null);
    [this.stdout, this.stderr] = outputs.map((output, index) => {
      const use = stdioOf(options, index + 1);
      if (use === 'pipe') return output;
      output.on(
        'data',
        (chunk: Buffer) => use !== 'ignore' && nodePart<NodeJS.Process>('process')[OUTPUTS[index]].write(chunk),
      );
      return null;
    });
    const closed = Promise.all(outputs.map((output) => new Promise((done) => output.once('close', done))));
    void (info ? this.#awaitExit(info.id, options) : Promise.resolve(nextTick(() => this.emit('error', failure)))).then(
      async () => {
        stdin.destroy();
        // As in Node, output that nobody asked for does not hold up the end.
        for (const output of outputs) if (output.listenerCount('readable') === 0) output.resume();
        await closed;
        nextTick(() =>
          this.emit('close', failure ? (failure as { errno?: number }).errno : this.exitCode, this.signalCode),
        );
      },
    );
  }

  async #awaitExit(id: number, { timeout, killSignal, signal }: Options): Promise<void> {
    this.#isRunning = true;
    nextTick(() => this.emit('spawn'));
    const timer = timeout ? timers.setTimeout(() => this.kill(killSignal), timeout) : undefined;
    const abort = (): void => void (this.kill(killSignal) && nextTick(() => this.emit('error', abortError(signal!))));
    if (signal?.aborted) abort();
    signal?.addEventListener('abort', abort);
    ({ code: this.exitCode, signal: this.signalCode } = await askAsync<ProgramExit>('programWait', id));
    this.#isRunning = false;
    timer?.close();
    signal?.removeEventListener('abort', abort);
    nextTick(() => this.emit('exit', this.exitCode, this.signalCode));
  }

  get stdio(): unknown[] {
    return [this.stdin, this.stdout, this.stderr];
  }

  kill(signal: string | number = 'SIGTERM'): boolean {
    const name =
      typeof signal === 'number' ? { 1: 'SIGHUP', 2: 'SIGINT', 9: 'SIGKILL', 15: 'SIGTERM' }[signal] : signal;
    const sent = this.#isRunning && ask<boolean>('programKill', this.pid, name);
    this.killed ||= sent;
    return sent;
  }

  ref(): void {}

  unref(): void {}
}

function spawn(name: string, ...rest: unknown[]): ChildProcess {
  const { args, options, cwd } = parseArguments(name, rest);
  return new ChildProcess(name, args, options, cwd);
}

const commandFailed = (name: string, args: string[], stderr: unknown): Error =>
  new Error(`Command failed: ${[name, ...args].join(' ')}\n${stderr as string}`);

function execFile(name: string, ...rest: unknown[]): ChildProcess {
  const { args, options, cwd, callback } = parseArguments(name, rest);
  const { maxBuffer = MAX_BUFFER, encoding = 'utf8' } = options;
  const child = new ChildProcess(name, args, { ...options, stdio: 'pipe' }, cwd);
  let failure: Error | undefined;
  const outputs = OUTPUTS.map((stream) => {
    const chunks: Buffer[] = [];
    let room = maxBuffer;
    child[stream]!.on('data', (chunk: Buffer) => {
      chunks.push(chunk.subarray(0, Math.max(0, room)));
      if ((room -= chunk.length) >= 0) return;
      failure ??= codedError('ERR_CHILD_PROCESS_STDIO_MAXBUFFER', `${stream} maxBuffer length exceeded`, RangeError);
      child.kill(options.killSignal);
      child[stream]!.destroy();
    });
    return chunks;
  });
  return child
    .on('error', (error: Error) => (failure ??= error))
    .on('close', (code: number | null, signal: string | null) => {
      const [stdout, stderr] = outputs.map((chunks) => decoded(Buffer.concat(chunks), encoding));
      if (code !== 0)
        failure ??= Object.assign(commandFailed(name, args, stderr), {
          code,
          signal,
          killed: child.killed,
          cmd: [name, ...args].join(' '),
        });
      callback?.(failure ?? null, stdout, stderr);
    });
}

const execFilePromised = (name: string, ...rest: unknown[]): Promise<unknown> =>
  new Promise((done, fail) => {
    const callback: Callback = (error, stdout, stderr) =>
      error ? fail(Object.assign(error, { stdout, stderr })) : done({ stdout, stderr });
    execFile(name, ...rest, callback);
  });

interface SyncResult {
  status: number | null;
  signal: string | null;
  stdout: string | Buffer | null;
  stderr: string | Buffer | null;
  error?: Error;
}

function spawnSync(name: string, ...rest: unknown[]): SyncResult {
  const { args, options, cwd } = parseArguments(name, rest);
  const input = bytesOf(options.input ?? '');
  let run: ProgramRun;
  try {
    run = ask(
      'spawnSync',
      name,
      args,
      cwd,
      input,
      Math.min(options.maxBuffer ?? MAX_BUFFER, 2 ** 31),
      options.timeout || undefined,
    );
  } catch (error) {
    return {
      status: null,
      signal: null,
      stdout: null,
      stderr: null,
      error: failedStart(error, 'spawnSync', name, args),
    };
  }
  const [stdout, stderr] = OUTPUTS.map((stream, index) => {
    const use = stdioOf(options, index + 1);
    if (use !== 'pipe' && use !== 'ignore') nodePart<NodeJS.Process>('process')[stream].write(run[stream]);
    return use === 'pipe' ? decoded(Buffer.from(run[stream]), options.encoding) : null;
  });
  const error = run.stoppedBy && failedStart({ code: run.stoppedBy, message: run.stoppedBy }, 'spawnSync', name, args);
  return {
    status: run.code,
    signal: run.signal,
    stdout,
    stderr,
    ...{ output: [null, stdout, stderr], pid: 0 },
    ...(error && { error }),
  };
}

function execFileSync(name: string, ...rest: unknown[]): string | Buffer | null {
  const { args, options } = parseArguments(name, rest);
  const { error, ...result } = spawnSync(name, ...rest);
  if (!options.stdio && result.stderr?.length) nodePart<NodeJS.Process>('process').stderr.write(result.stderr);
  if (error || result.status !== 0)
    throw Object.assign(error ?? commandFailed(name, args, result.stderr ?? ''), result);
  return result.stdout;
}

export default {
  ChildProcess,
  spawn,
  spawnSync,
  execFile: Object.assign(execFile, { [Symbol.for('nodejs.util.promisify.custom')]: execFilePromised }),
  execFileSync,
  exec: noShell,
  execSync: noShell,
};
