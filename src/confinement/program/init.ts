import type { ChildProcess } from 'node:child_process';
import type { Socket } from 'node:net';
import { constants } from 'node:os';
import { createInterface } from 'node:readline';
import type { Readable, Writable } from 'node:stream';
import { startProgram } from '../../system/programs.js';
import { throwIfReportsShortage } from '../../system/shortage.js';
import { childrenOf, killTree, killTreeNow } from '../../system/terminate.js';
import { Unavailable } from '../mechanism.js';
import { CONTROL_FD, initScript, STDERR_FD } from './init-script.js';

/** The keys are those that init-script.ts reads. */
export type Job = Record<string, string | string[] | undefined>;

export interface Exit {
  exitCode?: number;
  signal?: NodeJS.Signals;
  /** Of all the processes that were waited for, and of the largest one. */
  cpuMs: number;
  peakMemoryBytes: number;
}

/** The root of a running program's tree. */
export interface TreeRoot {
  /** Every process of the program descends from this one. */
  readonly pid: number;
  /** How many processes of the tree are ours. */
  readonly helpers: number;
  readonly streams: { stdin: Writable; stdout: Readable; stderr: Readable } | undefined;
  /** Settles when no process is left. It has no value if the root was killed from outside. */
  readonly ended: Promise<Exit | undefined>;
  signal(name: NodeJS.Signals): void;
  kill(): Promise<unknown>;
}

/** tree-kill runs `ps` for each process, so a larger tree is left to the init process. */
const MAX_LISTED = 8;
const SWEEP_MS = 3000;

const signalNamed = (number: number): NodeJS.Signals =>
  (Object.entries(constants.signals).find(([, each]) => each === number)?.[0] ?? 'SIGKILL') as NodeJS.Signals;

/** The host's side of init-script.ts. */
export class Init implements TreeRoot {
  pid: number;
  helpers = 1;
  readonly streams: TreeRoot['streams'];
  readonly ended: Promise<Exit | undefined>;
  /** Lines of the program's standard error that may tell of a refusal. */
  readonly notes: string[] = [];
  readonly #child: ChildProcess;
  readonly #control: Socket;
  #complaint = '';
  #onAnswer: (word: string, text: string) => void = () => {};

  /** `wrapper` is the command that Perl runs under, if any. It has Perl as its one child. */
  static async start(perl: string, wrapper: string[], stdio: 'pipe' | 'inherit'): Promise<Init> {
    const { child } = await startProgram([...wrapper, perl, '-e', initScript()], {
      cwd: '/',
      detached: true,
      stdio: [stdio, stdio, 'pipe', 'pipe', stdio === 'pipe' ? 'pipe' : 2],
    });
    const init = new Init(child, stdio);
    await init.#answer();
    if (wrapper.length > 0) [init.pid = child.pid!] = childrenOf(child.pid!);
    return init;
  }

  private constructor(child: ChildProcess, stdio: 'pipe' | 'inherit') {
    this.#child = child;
    this.pid = child.pid!;
    this.#control = (child.stdio[CONTROL_FD] as Socket).on('error', () => {});
    const stderr = child.stdio[STDERR_FD] as Readable;
    this.streams = stdio === 'pipe' ? { stdin: child.stdin!, stdout: child.stdout!, stderr } : undefined;
    child.stderr!.on('data', (chunk: Buffer) => (this.#complaint = (this.#complaint + String(chunk)).slice(0, 2000)));
    let exit: Exit | undefined;
    createInterface({ input: this.#control })
      .on('error', () => {})
      .on('line', (line) => {
        const [word, ...rest] = line.split(' ');
        const text = Buffer.from(rest[0] ?? '', 'hex')
          .toString()
          .trim();
        if (word === 'note') this.notes.push(text);
        else if (word === 'exit') exit = toExit(rest.map(Number));
        else this.#onAnswer(word, text);
      });
    const closing = [child.stderr!, this.#control].map((stream) => new Promise((done) => stream.once('close', done)));
    this.ended = Promise.all([...closing, new Promise((done) => child.once('exit', done))]).then(() => exit);
  }

  #answer(): Promise<void> {
    return new Promise((resolve, reject) => {
      const fail = (text: string): void => {
        throwIfReportsShortage(text);
        throw new Unavailable(text.trim().split('\n')[0] || 'it ended with no message');
      };
      let failure: string | undefined;
      this.#onAnswer = (word, text) => (word === 'failed' ? void (failure = text) : resolve());
      this.ended.then(() => fail(failure ?? this.#complaint)).catch(reject);
    });
  }

  /** Resolves once the program has been executed. Rejects when all has ended, if it could not be. */
  run(job: Job): Promise<void> {
    const words = Object.entries(job).flatMap(([key, values = []]) =>
      [values].flat().map((each) => `${key}=${each}\0`),
    );
    const body = Buffer.from(words.join(''));
    const length = Buffer.alloc(4);
    length.writeUInt32BE(body.length);
    if (job.relay) this.helpers++;
    this.#control.write(Buffer.concat([length, body]));
    return this.#answer();
  }

  signal(name: NodeJS.Signals): void {
    if (this.#control.writable) this.#control.write(Uint8Array.of(constants.signals[name]));
  }

  get #isRunning(): boolean {
    return this.#child.exitCode === null && this.#child.signalCode === null;
  }

  async kill(): Promise<unknown> {
    // Stopped, the tree takes no more while it is listed.
    this.signal('SIGSTOP');
    try {
      const members = this.#isRunning ? childrenOf(this.pid) : [];
      if ([...members, ...members.flatMap((pid) => childrenOf(pid))].length <= MAX_LISTED)
        await Promise.all(members.map((pid) => killTree(pid, () => childrenOf(this.pid).includes(pid))));
    } catch {
      // The host is short of descriptors. What follows needs none.
    }
    this.#control.end();
    const force = setTimeout(() => this.#isRunning && killTreeNow(this.#child.pid!), SWEEP_MS);
    return this.ended.finally(() => clearTimeout(force));
  }
}

function toExit([status, cpuMs, peakKb]: number[]): Exit {
  const how = status & 0x7f ? { signal: signalNamed(status & 0x7f) } : { exitCode: status >> 8 };
  return { ...how, cpuMs, peakMemoryBytes: peakKb * 1024 };
}
