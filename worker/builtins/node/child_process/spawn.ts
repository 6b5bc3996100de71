import EventEmitter from 'node:events';
import type * as Streams from 'node:stream';
import type { ProgramExit, ProgramInfo } from '../../../../src/wire/requests.js';
import { ask, askAsync, loadNodeModule, nextTick, timers } from '../../../runtime/api.js';
import { abortError } from '../../abort-error.js';
import { RemoteStream } from '../../remote-stream.js';
import { systemError } from '../../system-error.js';
import { failedStart } from './errors.js';
import { OUTPUTS, parseArguments, stdioOf, type Options } from './options.js';

function pipeFrom(remote: RemoteStream | undefined): Streams.Readable {
  return new (loadNodeModule<typeof Streams>('stream').Readable)({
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
  return new (loadNodeModule<typeof Streams>('stream').Writable)({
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

export class ChildProcess extends EventEmitter {
  /** The supervisor's number for the program. The real process id is not shown to a guest. */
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
        (chunk: Buffer) => use !== 'ignore' && loadNodeModule<NodeJS.Process>('process')[OUTPUTS[index]].write(chunk),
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

export function spawn(name: string, ...rest: unknown[]): ChildProcess {
  const { args, options, cwd } = parseArguments(name, rest);
  return new ChildProcess(name, args, options, cwd);
}
