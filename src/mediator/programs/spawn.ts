import { setImmediate as nextTurn } from 'node:timers/promises';
import type { ExecRule } from '../../access/policy/check-policy.js';
import { Root } from '../../access/paths/walk.js';
import { denied, missing, Refusal } from '../../access/refusal.js';
import { errorCode } from '../../common/error-fields.js';
import { InterpError } from '../../errors.js';
import { envInterpreter, findCommand, stepsTo } from '../../system/find-program.js';
import { canReplace } from '../../system/guest-writable.js';
import { Shortage } from '../../system/shortage.js';
import { TAINT_MESSAGE } from '../../wire/mask.js';
import type { ProgramExit, ProgramInfo, ProgramRun } from '../../wire/requests.js';
import type { Guest } from '../guest.js';
import type { Resource } from '../resources.js';
import { readSome } from '../streams/io.js';
import { OpenStream } from '../streams/open-stream.js';
import { startForGuest } from './confined/for-guest.js';
import { startUnconfined, type Started } from './started.js';

/** Not SIGUSR1, for one: it opens the inspector of a Node program. */
export const SIGNALS = ['SIGTERM', 'SIGKILL', 'SIGINT', 'SIGHUP'];
/** So that the call fails by its own deadline first, rather than seeing its program die. */
const GRACE_MS = 100;
/** What Linux usually allows, with a pointer and a terminator for each argument. */
const MAX_ARGUMENT_BYTES = 2 * 1024 * 1024;
const ARGUMENT_OVERHEAD = 9;
/** Each holds its arguments until its turn comes. */
const MAX_WAITING_STARTS = 8;
/** Each holds its input and output. An honest guest waits for one, and may have been interrupted in another. */
const MAX_SYNC_RUNS = 2;

/** One guest's starts and kills run in turn, so that it cannot hold the host's thread or pile up dying processes. */
class Queue {
  waitingStarts = 0;
  syncRuns = 0;
  #last: Promise<unknown> = Promise.resolve();

  run<T>(work: () => Promise<T>): Promise<T> {
    const result = this.#last.then(() => nextTurn()).then(work);
    this.waitFor(result);
    return result;
  }

  waitFor(work: Promise<unknown>): void {
    this.#last = Promise.allSettled([this.#last, work]).then(() => {});
  }
}

const queues = new WeakMap<Guest, Queue>();

function queueOf(guest: Guest): Queue {
  if (!queues.has(guest)) queues.set(guest, new Queue());
  return queues.get(guest)!;
}

/** It exists before its process does, so that an interpreter that ends meanwhile waits for it and kills it. */
class Program implements Resource {
  readonly kind = 'program';
  readonly started: Promise<Started>;
  readonly #queue: Queue;
  #tree: Started | undefined;

  constructor(started: Promise<Started>, timeMs: number, queue: Queue) {
    this.#queue = queue;
    this.started = started.then((tree) => {
      const timer =
        timeMs < 2 ** 31 - GRACE_MS ? setTimeout(() => void tree.kill(), timeMs + GRACE_MS).unref() : undefined;
      void tree.ended.then(() => clearTimeout(timer));
      return (this.#tree = tree);
    });
  }

  async exit(): Promise<ProgramExit> {
    return (await this.started).ended;
  }

  signal(name: NodeJS.Signals): boolean {
    return this.#tree?.signal(name) ?? false;
  }

  close(): Promise<unknown> {
    const killed = this.started.then((tree) => tree.kill());
    this.#queue.waitFor(killed);
    return killed;
  }
}

function tooMany(what: string): Refusal {
  return new Refusal('EAGAIN', `too many ${what}`, `too many ${what}`);
}

function approves({ args: vet }: ExecRule, args: string[]): boolean {
  try {
    // Exactly true: the promise of an async function is no approval.
    return !vet || vet([...args]) === true;
  } catch {
    return false;
  }
}

function refuseIfTainted({ authority }: Guest, what: string): void {
  if (authority.taint.tainted) throw denied(`${what} ${TAINT_MESSAGE}`, 'tainted');
}

function admit(guest: Guest, name: string, args: string[]): ExecRule {
  const { authority } = guest;
  let bytes = name.length;
  if (args.some((word) => (bytes += word.length + ARGUMENT_OVERHEAD) > MAX_ARGUMENT_BYTES))
    throw new Refusal('E2BIG', 'argument list too long');
  if (args.some((word) => word.includes('\0'))) throw new Refusal('EINVAL', 'an argument holds a null byte');
  const what = `run ${JSON.stringify([name, ...args]).slice(0, 300)}`;
  const [rule] = authority.layers.map((layer) => {
    const named = layer.exec.filter((each) => each.name === name);
    if (named.length === 0)
      throw denied(
        `${what}: no rule allows it; ${authority.hint(layer, `{ name: ${JSON.stringify(name)}, command } to policy.exec`)}`,
      ).about('exec', name);
    const approving = named.find((each) => approves(each, args));
    if (!approving)
      throw denied(`${what}: the args function of its rule in policy.exec did not give true`).about('exec', name);
    return approving;
  });
  refuseIfTainted(guest, what);
  return rule;
}

function locateProgram({ authority, cwd }: Guest, command: string): string {
  const path = findCommand(command, cwd);
  if (!path) {
    throw missing(
      `policy.exec: the command "${command}" is not an executable file, nor one on the PATH. ` +
        'Folders of packages, and those that a guest may write, are not searched; give the path of such a command',
    );
  }
  const steps = stepsTo(path);
  const writable = authority.writeRules.find((rule) => canReplace(rule, steps));
  if (writable) {
    throw denied(
      `policy.exec: the guest could replace "${path}", as ${writable.label} lets it write there; keep them apart`,
    );
  }
  return path;
}

function commandLine(guest: Guest, command: string): string[] {
  const path = locateProgram(guest, command);
  const [interpreter, ...options] = envInterpreter(path) ?? [];
  return interpreter ? [locateProgram(guest, interpreter), ...options, path] : [path];
}

async function start(guest: Guest, rule: ExecRule, args: string[], cwd: string | undefined): Promise<ProgramInfo> {
  const { resources, authority } = guest;
  const { command } = rule;
  resources.requireRoom('program');
  resources.requireRoom('pipe', 3);
  const words = commandLine(guest, command);
  const folder = (): string => (cwd === undefined ? guest.cwd : guest.files.locate(cwd, 'see').real);
  // A narrower policy may ask for confinement too, and can never lift it.
  const isConfined =
    rule.confined ||
    authority.layers.slice(1).some(({ exec }) => exec.some(({ name, confined }) => confined && name === rule.name));
  const starting = isConfined
    ? startForGuest(guest, words, args, new Root(folder()).real)
    : startUnconfined([...words, ...args], folder);
  const program = new Program(starting, guest.timeLeft(), queueOf(guest));
  const id = resources.add(program);
  const started = await program.started.catch((error: unknown) => {
    resources.close(id);
    throw error;
  });
  if (!resources.has(id)) {
    for (const stream of [started.stdin, started.stdout, started.stderr]) stream.destroy();
    throw new Refusal('ECANCELED', 'the program was ended as it started');
  }
  const stdin = new OpenStream('pipe', undefined, started.stdin);
  stdin.check = () => {
    refuseIfTainted(guest, `writing to "${command}"`);
    return false;
  };
  return {
    id,
    stdin: resources.add(stdin),
    stdout: resources.add(new OpenStream('pipe', started.stdout)),
    stderr: resources.add(new OpenStream('pipe', started.stderr)),
  };
}

export async function spawn(guest: Guest, name: string, args: string[], cwd: string | undefined): Promise<ProgramInfo> {
  const rule = admit(guest, name, args);
  const queue = queueOf(guest);
  if (queue.waitingStarts >= MAX_WAITING_STARTS) throw tooMany('programs are waiting to start');
  queue.waitingStarts++;
  try {
    return await queue.run(() => start(guest, rule, args, cwd));
  } catch (error) {
    if (!(error instanceof InterpError)) throw error;
    // The guest gets the code that Node would give, and only the log gets the path.
    const code =
      error instanceof Shortage
        ? error.errno
        : (errorCode(error.cause) ?? (error.code === 'ERR_CONFINEMENT' ? 'EACCES' : 'ENOENT'));
    throw new Refusal(code, 'could not start the program', `policy.exec: "${rule.command}": ${error.message}`);
  } finally {
    queue.waitingStarts--;
  }
}

export async function programWait(guest: Guest, id: number): Promise<ProgramExit> {
  const exit = await guest.resources.get(id, Program).exit();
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
  const queue = queueOf(guest);
  if (queue.syncRuns >= MAX_SYNC_RUNS) throw tooMany('programs are being waited for');
  queue.syncRuns++;
  try {
    const mostBytes = Math.min(maxBuffer, Math.floor(guest.limits.messageBytes / 3));
    return await runToEnd(guest, await spawn(guest, name, args, cwd), input, mostBytes, timeoutMs);
  } finally {
    queue.syncRuns--;
  }
}

async function runToEnd(
  { resources }: Guest,
  ids: ProgramInfo,
  input: Uint8Array,
  mostBytes: number,
  timeoutMs: number | undefined,
): Promise<ProgramRun> {
  let stoppedBy: ProgramRun['stoppedBy'];
  const stop = (reason: ProgramRun['stoppedBy']): void => {
    stoppedBy ??= reason;
    resources.close(ids.id);
  };
  const timer = timeoutMs && timeoutMs < 2 ** 31 ? setTimeout(stop, timeoutMs, 'ETIMEDOUT') : undefined;
  const collect = async (id: number): Promise<Buffer> => {
    const { readable } = resources.get(id, OpenStream);
    // One buffer that doubles: a list of one-byte chunks would take a hundred times their size.
    let all = Buffer.alloc(0);
    let length = 0;
    for (let chunk; length <= mostBytes && (chunk = await readSome(readable!, mostBytes + 1 - length));) {
      if (length + chunk.length > all.length)
        all = Buffer.concat([all], Math.min(2 * (length + chunk.length), mostBytes + 1));
      length += chunk.copy(all, length);
    }
    if (length > mostBytes) stop('ENOBUFS');
    return all.subarray(0, Math.min(length, mostBytes));
  };
  try {
    const program = resources.get(ids.id, Program);
    resources.get(ids.stdin, OpenStream).writable!.end(input);
    const [stdout, stderr, status] = await Promise.all([collect(ids.stdout), collect(ids.stderr), program.exit()]);
    return { ...status, stdout, stderr, stoppedBy };
  } finally {
    clearTimeout(timer);
    for (const id of Object.values(ids) as number[]) resources.close(id);
  }
}
