// The public face of a confined program: its options, its promise and its streams.
import { realpathSync, statSync } from 'node:fs';
import { constants, totalmem } from 'node:os';
import { resolve } from 'node:path';
import { PassThrough, type Readable } from 'node:stream';
import * as check from '../access/check.js';
import { Authority, toLayer } from '../access/policy/authority.js';
import { MB } from '../confinement/memory-cap.js';
import { InterpError, invalidOption } from '../errors.js';
import type { Machine } from '../mediator/guest.js';
import { ConfinedRun } from '../mediator/programs/confined/run.js';
import { DEFAULT_PROCESSES, type ProgramPlan } from '../mediator/programs/confined/types.js';
import { onAbort } from './connection/on-abort.js';
import { checkExecOptions, checkWords } from './options.js';
import type { ExecOptions, Program, ProgramResult } from './types.js';

/** Of each stream, in the result. */
const MAX_KEPT_BYTES = 64 * MB;
const checkSignalName = check.satisfying<NodeJS.Signals>('the name of a signal, such as "SIGTERM"', (value) =>
  Object.hasOwn(constants.signals, value as string),
);

/** Three quarters of what the machine, or the container, has. */
function defaultMemoryMb(): number {
  return Math.floor((0.75 * Math.min(totalmem(), process.constrainedMemory() || Infinity)) / MB);
}

/** Keeps a stream's text for the result. It reads as fast as it can, until someone takes the stream. */
class Output {
  readonly text: Promise<string>;
  readonly #source: Readable;
  #kept = Buffer.alloc(0);
  #length = 0;
  #taken: PassThrough | undefined;
  #isDraining = false;

  constructor(source: Readable, onOverflow: () => void) {
    this.#source = source.on('data', (chunk: Buffer) => {
      const needed = this.#length + chunk.length;
      // One buffer that doubles: a list of one-byte chunks would take a hundred times their size.
      if (needed > this.#kept.length && this.#kept.length < MAX_KEPT_BYTES)
        this.#kept = Buffer.concat([this.#kept], Math.min(2 * needed, MAX_KEPT_BYTES));
      this.#length += chunk.copy(this.#kept, this.#length);
      if (!this.#taken && needed > MAX_KEPT_BYTES) onOverflow();
      if (this.#taken?.write(chunk) === false && !this.#isDraining) source.pause();
    });
    this.text = new Promise((done) => source.on('error', () => {}).on('close', done)).then(() => {
      this.#taken?.end();
      return this.#kept.toString('utf8', 0, this.#length);
    });
  }

  get stream(): Readable {
    if (this.#taken) return this.#taken;
    const source = this.#source;
    // A reader that goes away breaks the program's pipe, as in a shell.
    this.#taken = new PassThrough().on('drain', () => source.resume()).on('close', () => source.destroy());
    if (this.#length > 0) this.#taken.write(this.#kept.subarray(0, this.#length));
    return source.closed ? this.#taken.end() : this.#taken;
  }

  /** Once the program has ended, only what its pipe holds is left, and the result need not wait for a reader. */
  drain(): Promise<string> {
    this.#isDraining = true;
    this.#source.resume();
    return this.text;
  }
}

type Reporting = Pick<ProgramPlan, 'log' | 'warn'>;

function planFor(command: string, args: string[], options: ExecOptions, machine: Machine & Reporting): ProgramPlan {
  const { env = {}, stdio = 'pipe', project = 'read', policy = {}, limits } = options;
  const cwd = resolve(options.cwd ?? '');
  if (!statSync(cwd, { throwIfNoEntry: false })?.isDirectory()) throw invalidOption(`cwd: ${cwd} is not a folder`);
  if (stdio === 'inherit' && options.input !== undefined)
    throw invalidOption('input cannot be given with stdio: "inherit", where the program reads the host\'s own input');
  return {
    ...{ ...machine, command, args, env, stdio, project, programs: [] },
    cwd: realpathSync.native(cwd),
    authority: new Authority(toLayer(policy, (dir) => resolve(cwd, dir))),
    limits: { memoryMb: defaultMemoryMb(), timeMs: Infinity, cpuMs: Infinity, processes: DEFAULT_PROCESSES, ...limits },
  };
}

/** A program that never started, so that a bad option rejects as every other failure does. */
function failed(error: unknown): Program {
  const ended = (): Readable => new PassThrough().end();
  const usage: Program['usage'] = async () => ({ memoryBytes: 0, cpuMs: 0 });
  const streams = { stdin: new PassThrough().resume(), stdout: ended(), stderr: ended() };
  return Object.assign(Promise.reject(error as Error), streams, { kill() {}, usage });
}

/** `running` holds the run until it has ended. */
export function startConfined(
  [command, args, given]: [unknown, unknown, unknown],
  machine: Machine & Reporting,
  running: Set<ConfinedRun>,
): Program {
  let options: ExecOptions;
  let run: ConfinedRun;
  const cancelled = (): InterpError =>
    new InterpError('ERR_CANCELLED', 'the program was cancelled', { cause: options.signal!.reason });
  try {
    options = checkExecOptions(given, '');
    const plan = planFor(check.path(command, 'the command'), checkWords(args, 'args'), options, machine);
    if (options.signal?.aborted) throw cancelled();
    run = new ConfinedRun(plan);
  } catch (error) {
    return failed(error);
  }
  const cancel = (): void => run.stop(cancelled());
  const unlisten = options.signal && onAbort(options.signal, cancel);
  running.add(run);
  if (options.input !== undefined) run.stdin.end(options.input);
  let overflow: InterpError | undefined;
  const [stdout, stderr] = (['stdout', 'stderr'] as const).map(
    (name) =>
      new Output(run[name], () => {
        const message = `the program wrote more than ${MAX_KEPT_BYTES / MB} MiB to ${name}; read program.${name} as a stream`;
        run.stop((overflow ??= new InterpError('ERR_LIMIT_OUTPUT', message)));
      }),
  );

  async function result(): Promise<ProgramResult> {
    const [outcome] = await Promise.allSettled([run.ended]);
    running.delete(run);
    unlisten?.();
    const texts = { stdout: await stdout.drain(), stderr: await stderr.drain() };
    if (outcome.status === 'rejected') throw outcome.reason;
    if (overflow) throw overflow;
    const { exitCode, signal, ...usage } = outcome.value;
    return { ...(signal ? { signal } : { exitCode }), ...texts, usage };
  }

  const program = Object.assign(result(), {
    stdin: run.stdin,
    kill: (signal: unknown = 'SIGTERM') => run.signal(checkSignalName(signal, 'the signal')),
    usage: () => run.started.then(() => run.usage()),
  });
  return Object.defineProperties(program, {
    stdout: { get: () => stdout.stream },
    stderr: { get: () => stderr.stream },
  }) as unknown as Program;
}
