import type { ChildProcess } from 'node:child_process';
import type { Socket } from 'node:net';
import { isAbsolute, join, resolve } from 'node:path';
import { PassThrough, pipeline, type Readable } from 'node:stream';
import { execa } from 'execa';
import type { ExecRule } from '../access/policy.js';
import { denied, missing } from '../access/refusal.js';
import { dyingWithHost, EMPTY_ENVIRONMENT, isExecutable, searchPath } from '../process/programs.js';
import { killTree, killTreeNow, onHostExit, signal } from '../process/terminate.js';
import { TAINT_MESSAGE } from '../wire/operations.js';
import type { ProgramExit, ProgramInfo, ProgramRun } from '../wire/requests.js';
import type { Guest } from './guest.js';
import type { Resource } from './resources.js';
import { readSome } from './stream-io.js';
import { OpenStream } from './streams.js';

/** Not SIGUSR1, for one: it opens the inspector of a Node program. */
export const SIGNALS = ['SIGTERM', 'SIGKILL', 'SIGINT', 'SIGHUP'];
/** So that the call fails by its own deadline first, rather than seeing its program die. */
const GRACE_MS = 100;

class Program implements Resource {
  readonly kind = 'program';
  readonly exit: Promise<ProgramExit>;
  readonly #process: ChildProcess;
  #killing: Promise<void> | undefined;

  constructor(child: ChildProcess, timeMs: number) {
    this.#process = child;
    const forget = onHostExit(() => killTreeNow(child.pid!));
    const timer =
      timeMs < 2 ** 31 - GRACE_MS ? setTimeout(() => void this.close(), timeMs + GRACE_MS).unref() : undefined;
    this.exit = new Promise<ProgramExit>((done) =>
      child.once('exit', (code, name) => done({ code, signal: name })),
    ).finally(() => {
      clearTimeout(timer);
      forget();
      // What it left running ends with it.
      return this.#killTree();
    });
  }

  get #isRunning(): boolean {
    return this.#process.exitCode === null && this.#process.signalCode === null;
  }

  #killTree(): Promise<void> {
    return (this.#killing ??= killTree(this.#process.pid!, () => this.#isRunning));
  }

  signal(name: NodeJS.Signals): boolean {
    if (this.#isRunning) signal(this.#process.pid!, name);
    return this.#isRunning;
  }

  async close(): Promise<void> {
    this.#process.ref();
    await this.#killTree();
    await this.exit;
  }
}

function approves({ args: vet }: ExecRule, args: string[]): boolean {
  try {
    // Exactly true: the promise of an async function is no approval.
    return !vet || vet([...args]) === true;
  } catch {
    return false;
  }
}

function admit({ authority }: Guest, name: string, args: string[]): ExecRule {
  const what = `run ${JSON.stringify([name, ...args]).slice(0, 300)}`;
  const [rule] = authority.layers.map((layer) => {
    const named = layer.exec.filter((each) => each.name === name);
    if (named.length === 0)
      throw denied(
        `${what}: no rule allows it; ${authority.hint(layer, `{ name: ${JSON.stringify(name)}, command } to policy.exec`)}`,
      );
    const approving = named.find((each) => approves(each, args));
    if (!approving) throw denied(`${what}: the args function of its rule in policy.exec did not give true`);
    return approving;
  });
  if (authority.taint.tainted) throw denied(`${what} ${TAINT_MESSAGE}`, 'tainted');
  return rule;
}

function findCommand(command: string, cwd: string): string {
  const endings = process.platform === 'win32' ? ['', '.exe'] : [''];
  const places =
    isAbsolute(command) || /[\\/]/.test(command)
      ? [resolve(cwd, command)]
      : searchPath().map((dir) => join(dir, command));
  const found = places.flatMap((place) => endings.map((ending) => place + ending)).find(isExecutable);
  if (!found) throw missing(`policy.exec: the command "${command}" is not an executable file, nor one on the PATH`);
  return found;
}

export function spawn(guest: Guest, name: string, args: string[], cwd: string | undefined): ProgramInfo {
  const { resources } = guest;
  const rule = admit(guest, name, args);
  resources.requireRoom('program');
  resources.requireRoom('pipe', 3);
  const [file, ...rest] = dyingWithHost([findCommand(rule.command, guest.cwd), ...args]);
  const child = execa(file, rest, {
    ...EMPTY_ENVIRONMENT,
    cwd: cwd === undefined ? guest.cwd : guest.files.locate(cwd, 'see').real,
    detached: process.platform !== 'win32',
    buffer: false,
    reject: false,
    cleanup: false,
  }) as unknown as ChildProcess;
  if (child.pid === undefined) throw missing(`policy.exec: could not start "${rule.command}"`);
  child.unref();
  // Node and execa drain and discard output that nobody listens for.
  const output = (stream: Readable): OpenStream =>
    new OpenStream(
      'pipe',
      pipeline(stream, new PassThrough(), () => {}),
    );
  for (const stream of child.stdio) (stream as Socket).unref();
  return {
    id: resources.add(new Program(child, guest.timeLeft())),
    stdin: resources.add(new OpenStream('pipe', undefined, child.stdin!)),
    stdout: resources.add(output(child.stdout!)),
    stderr: resources.add(output(child.stderr!)),
  };
}

export async function programWait(guest: Guest, id: number): Promise<ProgramExit> {
  const exit = await guest.resources.get(id, Program).exit;
  guest.resources.close(id);
  return exit;
}

/** Gives whether the program was still there to be told. */
export function programKill({ resources }: Guest, id: number, name: NodeJS.Signals): boolean {
  return resources.has(id) && resources.get(id, Program).signal(name);
}

/** A blocked guest cannot tend three pipes, so the supervisor does. */
export async function spawnSync(
  guest: Guest,
  name: string,
  args: string[],
  cwd: string | undefined,
  input: Uint8Array,
  maxBuffer: number,
  timeoutMs: number | undefined,
): Promise<ProgramRun> {
  const { resources, limits } = guest;
  const ids = spawn(guest, name, args, cwd);
  const { exit } = resources.get(ids.id, Program);
  let stoppedBy: ProgramRun['stoppedBy'];
  const stop = (reason: ProgramRun['stoppedBy']): void => {
    stoppedBy ??= reason;
    resources.close(ids.id);
  };
  const timer = timeoutMs && timeoutMs < 2 ** 31 ? setTimeout(stop, timeoutMs, 'ETIMEDOUT') : undefined;
  const collect = async (id: number): Promise<Buffer> => {
    const { readable } = resources.get(id, OpenStream);
    const chunks: Buffer[] = [];
    let room = Math.min(maxBuffer, Math.floor(limits.messageBytes / 3));
    for (let chunk; room >= 0 && (chunk = await readSome(readable!, room + 1)); room -= chunk.length)
      chunks.push(chunk.subarray(0, room));
    if (room < 0) stop('ENOBUFS');
    return Buffer.concat(chunks);
  };
  resources.get(ids.stdin, OpenStream).writable!.end(input);
  try {
    const [stdout, stderr, status] = await Promise.all([collect(ids.stdout), collect(ids.stderr), exit]);
    return { ...status, stdout, stderr, stoppedBy };
  } finally {
    clearTimeout(timer);
    for (const id of Object.values(ids) as number[]) resources.close(id);
  }
}
