import { resolve } from 'node:path';
import * as check from '../access/check.js';
import { toProxy } from '../access/policy/proxy.js';
import { printable } from '../common/terminal.js';
import { InterpError, invalidOption } from '../errors.js';
import type { ConfinedRun } from '../mediator/programs/confined/run.js';
import { admitWriteRules } from '../system/protect-tools.js';
import { launch, type LaunchOptions } from '../process/launch.js';
import { Spares } from '../process/spares.js';
import { Family } from './session/family.js';
import { interpOf, type Interp } from './interp.js';
import { writeLog } from './log.js';
import { checkInterpOptions, checkPoolOptions, checkSupervisorOptions, DEFAULT_LIMITS } from './options.js';
import { planForHost } from './session/plan.js';
import { Pool } from './pool/pool.js';
import { preparerOf, Recipe } from './pool/recipe.js';
import { startConfined } from './program.js';
import { Session, type SupervisorState } from './session/session.js';
import type { ExecOptions, InterpOptions, LogEntry, PoolOptions, Program, SupervisorOptions } from './types.js';

const MAX_REMEMBERED_WARNINGS = 1000;

/** Starts interpreters, and answers for all that they ask. */
export class Supervisor {
  readonly #state: SupervisorState & { syncMode: boolean };
  readonly #spares: Spares;
  readonly #pools = new Set<Pool>();
  readonly #programs = new Set<ConfinedRun>();
  readonly #warnings = new Set<string>();
  #log: ((entry: LogEntry) => void) | undefined;

  constructor(options: SupervisorOptions = {}) {
    const {
      autoPath = [],
      syncMode = true,
      statics = {},
      spares = 0,
      confinement = 'auto',
      execPath = process.execPath,
      proxy,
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
      machine: { execPath, confinement, proxy: proxy && toProxy(proxy) },
      log: (entry) => writeLog(this.#log, entry),
      launch: async ({ isSafe, isWorker, limits: { memoryMb }, cwd, env, locale, authority }) => {
        // A trusted interpreter can write anywhere, whatever its policy says.
        if (isSafe) admitWriteRules(authority.writeRules);
        // The spares are for the host's own calls.
        const spare = isSafe && !isWorker && this.#spares.take(memoryMb, locale);
        return spare || launch({ ...usual, memoryMb, locale, trusted: isSafe ? undefined : { cwd, env } });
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

  // eslint-disable-next-line @typescript-eslint/no-explicit-any -- an untyped pool takes any call
  pool<Module = any>(options: PoolOptions): Pool<Module> {
    const recipe = new Recipe(this, checkPoolOptions(options, ''), preparerOf(options));
    const pool: Pool = new Pool(recipe, () => this.#pools.delete(pool));
    this.#pools.add(pool);
    return pool;
  }

  /** Runs a whole program confined: it sees the project, the system's programs and its policy's folders, and no more. */
  exec(command: string, args: string[] = [], options: ExecOptions = {}): Program {
    const log = (level: LogEntry['level'], message: string): void =>
      this.#state.log({ level, interp: String(command), message });
    const warn = (message: string): void => {
      if (this.#log) log('error', `warning: ${message}`);
      else if (!this.#warnings.has(message))
        process.emitWarning(`safe-interp: ${printable(message)}`, { code: 'SAFE_INTERP_EXEC' });
      if (this.#warnings.size < MAX_REMEMBERED_WARNINGS) this.#warnings.add(message);
    };
    return startConfined([command, args, options], { ...this.#state.machine, log, warn }, this.#programs);
  }

  /** Deletes every interpreter and ends every program. Resolves when no process, timer or descriptor is left. */
  async close(): Promise<void> {
    const error = new InterpError('ERR_DELETED', 'the supervisor was closed');
    for (const pool of this.#pools) pool.abandon(error);
    const programs = [...this.#programs].map((run) => (run.stop(error), run.ended));
    await Promise.all([this.#state.family.close(error), this.#spares.close(), Promise.allSettled(programs)]);
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}
