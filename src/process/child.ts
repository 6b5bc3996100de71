import type { ChildProcess } from 'node:child_process';
import type { Socket } from 'node:net';
import { constants } from 'node:os';
import { StringDecoder } from 'node:string_decoder';
import { now } from '../common/clock.js';
import { InterpError } from '../errors.js';
import type { CachePack } from '../wire/code-caches.js';
import { Malformed } from '../wire/format.js';
import { Kind, PIPE_FD, type Message } from '../wire/messages.js';
import { sleep } from './blocking-reader.js';
import { feed, inputOf, setHeld, type Command } from './command.js';
import { takeHeadStart } from './head-start.js';
import { readNow } from './read-now.js';
import { Pipe } from './pipe.js';
import type { Mechanism } from '../confinement/mechanism.js';
import { ProcessTree } from '../system/process-tree.js';
import { startProgram } from '../system/programs.js';
import { throwIfReportsShortage } from '../system/shortage.js';
import { descendantsOf, onHostExit, readProc, signal } from '../system/terminate.js';
import { holdStatFile } from '../system/usage.js';

export interface Exit {
  exitCode: number | undefined;
  signal: string | undefined;
  /** The start of what Node wrote to its standard error. */
  stderr: string;
}

/** The child ended before it was ready. */
export class FailedStart extends Error {
  readonly exit: Exit;

  constructor(exit: Exit) {
    super(describeExit(exit));
    this.exit = exit;
  }

  /** A wrapper reports its child's signal as 128 and the signal's number. */
  get wasKilled(): boolean {
    return this.exit.signal === 'SIGKILL' || this.exit.exitCode === 128 + 9;
  }
}

const START_MS = 20_000;
/** The launcher's Perl prints this if the system lacks the guest's locale. Node has its own, so it is no fault. */
const LOCALE_WARNING = /^perl: warning: Setting locale failed[^]*?Falling back.*\n/;
const MAX_STDERR = 16 * 1024;
/** How long a child may keep its pipes open after its process has gone, or run on after closing them. */
const LINGER_MS = 100;
const STREAM_POLL_MS = 10;

/** One process and its pipe. */
export class Child {
  /** Of Node itself, not of its wrapper. */
  pid: number;
  confinement!: Pick<Mechanism, 'os' | 'seccomp' | 'landlock'> & { hardMemoryCap: boolean };
  /** Why it has less than the strongest confinement, and the remedy. */
  shortfall: string | undefined;
  /** What it sent, if it broke the protocol before an interpreter was attached to it. */
  brokeProtocol: string | undefined;
  isWarm = false;
  idleBytes: number | undefined;
  /** The groups of code caches that suit it. A trusted interpreter has none. */
  builtinCaches: (() => CachePack[]) | undefined;
  onOutput: ((stream: 'stdout' | 'stderr', text: string) => void) | undefined;
  readonly pipe: Pipe;
  /** Settles once the process is gone and its pipes are closed. */
  readonly exited: Promise<Exit>;
  readonly #process: ChildProcess;
  /** Only a trusted interpreter can have descendants. */
  readonly #tree: ProcessTree | undefined;
  readonly #decoders = { stdout: new StringDecoder(), stderr: new StringDecoder() };
  #stderr = '';
  #streamsReadAt = 0;
  #hangUpTimer: NodeJS.Timeout | undefined;
  #closeStatFile: (() => Promise<void>) | undefined;

  /** Resolves when the worker is ready. If it rejects, no process is left. */
  static async start(command: Command): Promise<Child> {
    const { argv, options, mechanism, isTrusted } = command;
    const early = takeHeadStart(command);
    const tree = isTrusted ? await ProcessTree.start(argv, () => options) : undefined;
    const subprocess = early ?? tree?.root ?? (await startProgram(argv, options)).child;
    const child = new Child(subprocess, tree, inputOf(subprocess, command));
    if (!early) feed(subprocess, command);
    try {
      await child.#awaitReady(mechanism);
      return child;
    } catch (error) {
      await child.kill();
      if (error instanceof FailedStart) throwIfReportsShortage(error.exit.stderr);
      throw error;
    }
  }

  private constructor(subprocess: ChildProcess, tree: ProcessTree | undefined, input: Socket) {
    this.#process = subprocess;
    this.#tree = tree;
    this.pid = subprocess.pid!;
    const pipes = subprocess.stdio as unknown as Socket[];
    this.pipe = new Pipe(pipes[PIPE_FD], input, () => this.#hungUp());
    this.exited = this.#watchExit(pipes);
  }

  get isRunning(): boolean {
    return this.#process.exitCode === null && this.#process.signalCode === null;
  }

  async #watchExit(pipes: Socket[]): Promise<Exit> {
    const forget = this.#tree ? undefined : onHostExit(() => signal(this.pid, 'SIGKILL'));
    pipes[1]?.on('data', (bytes: Buffer) => this.#printed('stdout', bytes));
    pipes[2].on('data', (bytes: Buffer) => this.#printed('stderr', bytes));
    const closed = new Promise((resolve) => this.#process.once('close', resolve));
    await new Promise((resolve) => this.#process.once('exit', resolve));
    clearTimeout(this.#hangUpTimer);
    const timer = setTimeout(() => pipes.forEach((pipe) => pipe?.destroy()), LINGER_MS);
    await Promise.all([this.#tree?.ended, closed, this.#closeStatFile?.()]);
    clearTimeout(timer);
    forget?.();
    return this.#exit;
  }

  /** It has usually ended, which its exit reports. If not, it can no longer be spoken to. */
  #hungUp(): void {
    if (this.isRunning) this.#hangUpTimer ??= setTimeout(() => void this.kill(), 10 * LINGER_MS).unref();
  }

  get #exit(): Exit {
    const { exitCode, signalCode } = this.#process;
    return {
      exitCode: exitCode ?? undefined,
      signal: signalCode ?? undefined,
      stderr: this.#stderr.replace(LOCALE_WARNING, ''),
    };
  }

  #printed(stream: 'stdout' | 'stderr', bytes: Buffer): void {
    const text = this.#decoders[stream].write(bytes);
    if (this.#tree && text) this.onOutput?.(stream, text);
    if (stream === 'stdout') return;
    if (this.#stderr.length < MAX_STDERR) this.#stderr += text;
    else if (!this.#tree) this.#process.stderr!.destroy();
  }

  /** For a blocked host: a child would wait for good on a full standard stream. Gives whether there was output. */
  readStreamsNow(time: number): boolean {
    if (time - this.#streamsReadAt < STREAM_POLL_MS) return false;
    const hasPrinted = this.#readStreams();
    if (!hasPrinted) this.#streamsReadAt = time;
    return hasPrinted;
  }

  #readStreams(): boolean {
    let hasPrinted = false;
    for (const stream of ['stdout', 'stderr'] as const) {
      const bytes = this.#process[stream] && readNow(this.#process[stream] as Socket);
      if (bytes) this.#printed(stream, bytes);
      hasPrinted ||= !!bytes;
    }
    return hasPrinted;
  }

  /** For a blocked host, once the child has closed its pipe: how it ended, as far as can be told by `deadline`. */
  exitNow(deadline: number): Exit {
    const until = Math.min(deadline, now() + LINGER_MS);
    let status: number | undefined;
    while (this.isRunning && (status = zombieStatus(this.#process.pid!)) === undefined && now() < until) sleep(1);
    while (this.#readStreams() && now() < until);
    if (status === undefined) return this.#exit;
    const name = Object.entries(constants.signals).find(([, number]) => number === (status & 0x7f))?.[0];
    return { exitCode: name ? undefined : status >> 8, signal: name, stderr: this.#stderr.replace(LOCALE_WARNING, '') };
  }

  async #awaitReady({ forks }: Mechanism): Promise<void> {
    await this.awaitMessage(({ kind }) => {
      if (kind !== Kind.ready) throw new Malformed('a message before any call');
      return true;
    });
    if (forks) this.pid = descendantsOf(this.pid)[0] ?? this.pid;
    if (this.isRunning) this.#closeStatFile = holdStatFile(this.pid);
  }

  /** For a child with no interpreter yet. Waits until `take` returns a value for a message; kills the child on failure. */
  async awaitMessage<T>(take: (message: Message) => T | undefined): Promise<T> {
    let timer: NodeJS.Timeout | undefined;
    let taken: T | undefined;
    try {
      return await new Promise<T>((resolve, reject) => {
        const late = (): void =>
          reject(new InterpError('ERR_LIMIT_TIME', `the child did not start within ${START_MS} ms`));
        timer = setTimeout(late, START_MS);
        void this.exited.then((exit) => reject(new FailedStart(exit)));
        this.pipe.listener = {
          message(message) {
            if (taken !== undefined) throw new Malformed('a message before any call');
            if ((taken = take(message)) !== undefined) resolve(taken);
          },
          malformed: (reason) => {
            reject(new InterpError('ERR_PROTOCOL', `the child sent ${reason}`));
            this.brokeProtocol = reason;
            void this.kill();
          },
          afterBatch() {},
          drained() {},
        };
      });
    } catch (error) {
      await this.kill();
      throw error;
    } finally {
      clearTimeout(timer);
    }
  }

  /** Whether the process and its pipes keep the host alive. */
  setHeld(held: boolean): void {
    setHeld(this.#process, held);
  }

  interrupt(): void {
    if (this.isRunning) signal(this.pid, 'SIGINT');
  }

  async kill(): Promise<void> {
    this.pipe.close();
    this.setHeld(true);
    if (this.#tree) await this.#tree.kill();
    // Kills Node and not its wrapper, so that the wrapper reaps it and leaves no zombie.
    else if (this.isRunning) signal(this.pid, 'SIGKILL');
    await this.exited;
  }
}

/** The wait status of a process that has ended and is not yet reaped. Linux only. */
function zombieStatus(pid: number): number | undefined {
  try {
    const fields = readProc(`${pid}/stat`)?.replace(/.*\) /s, '').split(' ');
    return fields?.[0] === 'Z' ? Number(fields[49]) : undefined;
  } catch {
    return undefined;
  }
}

function describeExit({ exitCode, signal: name, stderr }: Exit): string {
  const line =
    stderr.split('\n').find((text) => /^(\w*Error\b|bwrap:|launcher:|unshare:|prlimit:|setpriv:)/.test(text)) ??
    stderr.trim().split('\n')[0];
  return line ? line.slice(0, 300) : name ? `killed by ${name}` : `exit status ${exitCode}`;
}
