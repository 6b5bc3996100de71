import type { ChildProcess } from 'node:child_process';
import type { Socket } from 'node:net';
import { execa } from 'execa';
import { InterpError } from '../errors.js';
import { Malformed } from '../wire/format.js';
import { Kind, PIPE_FD, type Message } from '../wire/messages.js';
import { Link } from './link.js';
import { SECCOMP_FD, type Mechanism } from './mechanism.js';
import { EMPTY_ENVIRONMENT } from './programs.js';
import { childrenOf, killTree, killTreeNow, onHostExit, signal } from './terminate.js';

export interface Exit {
  exitCode: number | undefined;
  signal: string | undefined;
  /** The start of what Node wrote to its standard error. */
  stderr: string;
}

export interface Command {
  argv: string[];
  mechanism: Mechanism;
  /** What the bootstrap reads from the pipe. */
  worker: Buffer;
  /** Set for a trusted interpreter, which may have descendants and writes to its own standard streams. */
  trusted?: { cwd: string; env: Record<string, string> };
}

/** The child ended before it was ready. */
export class FailedStart extends Error {}

const START_MS = 20_000;
const MAX_STDERR = 16 * 1024;
/** How long a child may keep its pipes open after its process has gone, or run on after closing them. */
const LINGER_MS = 100;

/** One process and its pipe. */
export class Child {
  /** Of Node itself, not of its wrapper. */
  pid = 0;
  confinement!: { os: Mechanism['os']; seccomp: boolean; hardMemoryCap: boolean };
  /** Why it has less than the strongest confinement, and the remedy. */
  shortfall: string | undefined;
  /** Set if it did so before it had an interpreter to answer to. */
  brokeProtocol: string | undefined;
  hasRehearsed = false;
  idleBytes: number | undefined;
  onOutput: ((stream: 'stdout' | 'stderr', text: string) => void) | undefined;
  readonly link!: Link;
  /** Settles once the process is gone and its pipes are closed. */
  readonly exited: Promise<Exit>;
  readonly ready: Promise<void>;
  readonly #process: ChildProcess;
  readonly #trusted: boolean;
  #killing: Promise<void> | undefined;

  constructor({ argv, mechanism, worker, trusted }: Command) {
    const subprocess = execa(argv[0], argv.slice(1), {
      ...EMPTY_ENVIRONMENT,
      ...(trusted && { env: { ...EMPTY_ENVIRONMENT.env, ...trusted.env } }),
      cwd: trusted?.cwd ?? '/',
      stdio: ['ignore', trusted ? 'pipe' : 'ignore', 'pipe', 'pipe', ...(mechanism.seccomp ? ['pipe' as const] : [])],
      // In a group of its own, a terminal's Ctrl-C does not reach it, nor its signals the host.
      detached: process.platform === 'linux' || (!!trusted && process.platform !== 'win32'),
      buffer: false,
      reject: false,
      cleanup: false,
    });
    this.#process = subprocess as unknown as ChildProcess;
    this.#trusted = !!trusted;
    if (subprocess.pid === undefined) {
      this.exited = subprocess.then(({ shortMessage }) => ({
        exitCode: undefined,
        signal: undefined,
        stderr: shortMessage ?? '',
      }));
      this.ready = this.exited.then(({ stderr }) =>
        Promise.reject(new InterpError('ERR_CRASHED', `could not start a process: ${stderr.split('\n').at(-1)}`)),
      );
      return;
    }
    this.pid = subprocess.pid;
    const pipes = this.#process.stdio as unknown as Socket[];
    this.link = new Link(pipes[PIPE_FD]);
    this.exited = this.#watchExit(pipes);
    if (mechanism.seccomp) pipes[SECCOMP_FD].on('error', () => {}).end(mechanism.seccomp);
    pipes[PIPE_FD].write(worker);
    this.ready = this.#awaitReady(mechanism);
  }

  get isRunning(): boolean {
    return this.#process.exitCode === null && this.#process.signalCode === null;
  }

  async #watchExit(pipes: Socket[]): Promise<Exit> {
    const forget = onHostExit(() => (this.#trusted ? killTreeNow(this.pid) : signal(this.pid, 'SIGKILL')));
    let stderr = '';
    pipes[1]?.setEncoding('utf8').on('data', (text: string) => this.onOutput?.('stdout', text));
    pipes[2].setEncoding('utf8').on('data', (text: string) => {
      if (this.#trusted) this.onOutput?.('stderr', text);
      if (stderr.length < MAX_STDERR) stderr += text;
      else if (!this.#trusted) pipes[2].destroy();
    });
    let timer: NodeJS.Timeout | undefined;
    pipes[PIPE_FD].once('close', () => (timer ??= setTimeout(() => void this.kill(), 10 * LINGER_MS).unref()));
    const closed = new Promise((resolve) => this.#process.once('close', resolve));
    await new Promise((resolve) => this.#process.once('exit', resolve));
    clearTimeout(timer);
    timer = setTimeout(() => pipes.forEach((pipe) => pipe?.destroy()), LINGER_MS);
    await (this.#killing ??= this.#trusted ? killTree(this.pid, () => false) : Promise.resolve());
    await closed;
    clearTimeout(timer);
    forget();
    return { exitCode: this.#process.exitCode ?? undefined, signal: this.#process.signalCode ?? undefined, stderr };
  }

  async #awaitReady({ forks }: Mechanism): Promise<void> {
    await this.awaitMessage(({ kind }) => {
      if (kind !== Kind.ready) throw new Malformed('a message before any call');
      return true;
    });
    if (forks) this.pid = childrenOf(this.pid)[0] ?? this.pid;
  }

  /** Until the child has an interpreter: waits for the message of which `take` makes something, or ends the child. */
  async awaitMessage<T>(take: (message: Message) => T | undefined): Promise<T> {
    let timer: NodeJS.Timeout | undefined;
    let taken: T | undefined;
    try {
      return await new Promise<T>((resolve, reject) => {
        const late = (): void =>
          reject(new InterpError('ERR_LIMIT_TIME', `the child did not start within ${START_MS} ms`));
        timer = setTimeout(late, START_MS);
        void this.exited.then((exit) => reject(new FailedStart(describeExit(exit))));
        this.link.listener = {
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
    for (const handle of [this.#process, ...(this.#process.stdio as (Socket | null)[])])
      handle?.[held ? 'ref' : 'unref']();
  }

  interrupt(): void {
    if (this.isRunning) signal(this.pid, 'SIGINT');
  }

  async kill(): Promise<void> {
    this.link.close();
    this.setHeld(true);
    if (this.#trusted) this.#killing ??= killTree(this.pid, () => this.isRunning);
    // Node alone, so that its wrapper reaps it and then ends.
    else if (this.isRunning) signal(this.pid, 'SIGKILL');
    await this.exited;
  }
}

function describeExit({ exitCode, signal: name, stderr }: Exit): string {
  const line =
    stderr.split('\n').find((text) => /^(\w*Error\b|bwrap:|unshare:|prlimit:|setpriv:)/.test(text)) ??
    stderr.trim().split('\n')[0];
  return line ? line.slice(0, 300) : name ? `killed by ${name}` : `exit status ${exitCode}`;
}
