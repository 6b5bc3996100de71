import { randomInt } from 'node:crypto';
import type { Job, Processor } from 'bullmq';
import { assets } from 'safe-interp:assets';
import { isRecord } from '../../common/is-record.js';
import { InterpError, Supervisor } from '../../index.js';
import type { Interp, Pool, PoolOptions, SupervisorOptions, TaskUsage } from '../../index.js';
import { abortTask, cancelled, evalAdapter, withPreparer } from '../../tooling.js';
import { jobToGuest, Run, toFailure } from './job.js';
import { onLateAbort } from './late-abort.js';
import { print } from './output.js';
import { STAND_IN } from './stand-in.js';
import { Tenants } from './tenants.js';

interface JobOptions extends Omit<PoolOptions, 'module' | 'onUsage'> {
  /** Called after each attempt at a job. */
  onUsage?: (usage: TaskUsage, job: Job) => void;
}

/** `name` says which tenant the job is of. Jobs with the same name and options may share a process. */
type TenantOptions = JobOptions & { module?: string };

/**
 * Gives a processor for BullMQ's `Worker` that runs each job in a safe interpreter. `module` is a package, or the path
 * of a file or folder, whose default export is the processor.
 */
export function sandboxed(
  module: string,
  options: JobOptions | ((job: Job) => TenantOptions | Promise<TenantOptions>) = {},
  supervisorOptions: SupervisorOptions = {},
): Processor & { close(): Promise<void> } {
  const supervisor = new Supervisor({
    ...supervisorOptions,
    statics: { bullmq: STAND_IN, ...supervisorOptions.statics },
  });
  let isClosed = false;

  /** A pool, and the runs that its guests may speak of. */
  const runsOf = new WeakMap<Pool, Map<number, Run>>();
  function makePool(poolOptions: PoolOptions): Pool {
    if (poolOptions.bare)
      throw new InterpError('ERR_INVALID_OPTION', 'a bare interpreter cannot load a processor; leave out `bare`');
    const runs = new Map<number, Run>();
    const ask = (number: number, method: unknown, text: unknown): Promise<unknown> | void =>
      runs.has(number) ? runs.get(number)!.serve(method, text) : Promise.reject(new Error('the job has ended'));
    const pool = supervisor.pool(
      withPreparer({ maxQueue: Infinity, ...poolOptions }, (interp) => prepare(interp, ask)),
    );
    runsOf.set(pool, runs);
    return pool;
  }

  const forPool = ({ onUsage: _onUsage, ...rest }: TenantOptions): PoolOptions => ({
    ...rest,
    module: rest.module ?? module,
  });
  const only = typeof options === 'function' ? undefined : makePool({ ...forPool(options), module });
  const tenants = new Tenants(makePool);

  async function runIn(
    pool: Pool,
    job: Job,
    { onUsage }: JobOptions,
    signal: AbortSignal | undefined,
  ): Promise<unknown> {
    // Not to be guessed, so that a guest can reach no job but those it was given.
    const number = randomInt(2 ** 48 - 1);
    const runs = runsOf.get(pool)!;
    const run = new Run(job, !!only);
    const operands = jobToGuest(number, job);
    const unlisten = signal && onLateAbort(signal, () => abortTask(pool, operands, signal));
    runs.set(number, run);
    try {
      const task = onUsage && { onUsage: (used: TaskUsage): void => onUsage({ ...used, name: job.name }, job) };
      return run.resultOf(await pool.call('process', operands, task));
    } finally {
      unlisten?.();
      runs.delete(number);
      const settling = run.settled();
      if (settling) await settling;
    }
  }

  // BullMQ passes a signal only to a function that declares three parameters.
  async function processor(job: Job, _token: string | undefined, signal: AbortSignal | undefined): Promise<unknown> {
    try {
      const given = typeof options === 'function' ? await options(job) : options;
      if (signal?.aborted) throw cancelled(signal);
      if (isClosed) throw new InterpError('ERR_DELETED', 'the processor is closed; close the worker first');
      if (!isRecord(given))
        throw new InterpError('ERR_INVALID_OPTION', 'the options function gave no object for this job');
      const run = (pool: Pool): Promise<unknown> => runIn(pool, job, given, signal);
      return await (only ? run(only) : tenants.withPool(forPool(given), run));
    } catch (error) {
      throw toFailure(error);
    }
  }

  async function close(): Promise<void> {
    isClosed = true;
    await Promise.all([only?.close(), tenants.close()]);
    await supervisor.close();
  }
  return Object.assign(processor as Processor, { close });
}

async function prepare(interp: Interp, ask: (...args: never[]) => unknown): Promise<(exports: object) => object> {
  interp.on('output', print);
  const start = await evalAdapter<() => unknown>(interp, assets['adapters/bullmq']!());
  return interp.call(start, [ask], { timeMs: 30_000 });
}
