import { resolve } from 'node:path';
import * as check from '../access/check.js';
import { InterpError, invalidOption } from '../errors.js';
import { admitWriteRules } from '../system/protect-tools.js';
import { launch, type LaunchOptions } from '../process/launch.js';
import { Spares } from '../process/spares.js';
import { Family } from './session/family.js';
import { interpOf, type Interp } from './interp.js';
import { writeLog } from './log.js';
import { checkInterpOptions, checkPoolOptions, checkSupervisorOptions, DEFAULT_LIMITS } from './options.js';
import { planForHost } from './session/plan.js';
import { Pool } from './pool.js';
import { Session, type SupervisorState } from './session/session.js';
import type { InterpOptions, LogEntry, PoolOptions, SupervisorOptions } from './types.js';

/** Starts interpreters, and answers for all that they ask. */
export class Supervisor {
  readonly #state: SupervisorState & { syncMode: boolean };
  readonly #spares: Spares;
  readonly #pools = new Set<Pool>();
  #log: ((entry: LogEntry) => void) | undefined;

  constructor(options: SupervisorOptions = {}) {
    const {
      autoPath = [],
      syncMode = true,
      statics = {},
      spares = 0,
      confinement = 'auto',
      execPath = process.execPath,
      log,
    } = checkSupervisorOptions(options, '');
    const usual: LaunchOptions = { execPath, confinement, memoryMb: DEFAULT_LIMITS.memoryMb };
    this.#log = log;
    this.#spares = new Spares(spares, usual);
    this.#state = {
      family: new Family(),
      autoPath: autoPath.map((dir) => resolve(dir)),
      statics,
      syncMode,
      log: (entry) => writeLog(this.#log, entry),
      launch: async ({ isSafe, limits: { memoryMb }, cwd, env, authority }) => {
        // A trusted interpreter can write anywhere, whatever its policy says.
        if (isSafe) admitWriteRules(authority.writeRules);
        const spare = isSafe && this.#spares.take(memoryMb);
        return spare || launch({ ...usual, memoryMb, trusted: isSafe ? undefined : { cwd, env } });
      },
    };
  }

  get syncMode(): boolean {
    return this.#state.syncMode;
  }

  get log(): ((entry: LogEntry) => void) | undefined {
    return this.#log;
  }

  async create(options: InterpOptions = {}): Promise<Interp> {
    const checked = checkInterpOptions(options, '');
    return interpOf(await Session.create(this.#state, undefined, checked.name, planForHost(checked, undefined)));
  }

  get(path: string | string[]): Interp {
    const session = this.#find(path);
    if (!session) throw new InterpError('ERR_NOT_FOUND', `could not find interpreter "${[path].flat().join(' ')}"`);
    return interpOf(session);
  }

  exists(path: string | string[]): boolean {
    return this.#find(path) !== undefined;
  }

  #find(path: string | string[]): Session | undefined {
    const [first, ...rest] = [path].flat();
    return rest.reduce((session, name) => session?.child(name), this.#state.family.get(first));
  }

  children(): string[] {
    return this.#state.family.names;
  }

  setSyncMode(on: boolean): void {
    const { family, syncMode } = this.#state;
    if (check.boolean(on, 'the sync mode') !== syncMode && family.hasMembers) {
      throw invalidOption('cannot change the sync mode while interpreters exist; set it before creating any');
    }
    this.#state.syncMode = on;
  }

  setLog(log?: (entry: LogEntry) => void): void {
    if (log != null) check.callable(log, 'log');
    this.#log = log ?? undefined;
  }

  pool(options: PoolOptions): Pool {
    const pool: Pool = new Pool(this, checkPoolOptions(options, ''), () => this.#pools.delete(pool));
    this.#pools.add(pool);
    return pool;
  }

  /** Deletes every interpreter. Resolves when no process, timer or descriptor is left. */
  async close(): Promise<void> {
    const error = new InterpError('ERR_DELETED', 'the supervisor was closed');
    for (const pool of this.#pools) pool.abandon(error);
    await Promise.all([this.#state.family.close(error), this.#spares.close()]);
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}
