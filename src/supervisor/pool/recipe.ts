// How a pool makes one more process.
import { statSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { dirname, isAbsolute, resolve } from 'node:path';
import { packageNameOf } from '../../common/package-name.js';
import { invalidOption } from '../../errors.js';
import { isTokenPath } from '../../wire/token-form.js';
import { sessionOf, type Interp } from '../interp.js';
import { guestSpecifier } from '../session/host-paths.js';
import type { InterpOptions, PoolOptions } from '../types.js';

interface InterpMaker {
  create(options: InterpOptions): Promise<Interp>;
}

/** Gives a function of the guest's, which takes the module's exports and gives the tasks. */
export type Preparer = (interp: Interp) => Promise<(exports: object) => object>;
/** The key of an option that only an adapter can set. */
export const PREPARER = Symbol('preparer');
export const preparerOf = (options: object): Preparer | undefined => (options as { [PREPARER]?: Preparer })[PREPARER];

/** A file is granted with its folder. A name is granted as a package, unless the options say where to find it. */
function withGrant(module: string, options: InterpOptions): InterpOptions {
  const { accessPath = [], packages = [], cwd = '' } = options;
  if (isTokenPath(module) || module.startsWith('node:')) return options;
  if (!isAbsolute(module) && !module.startsWith('.')) {
    return options.project || accessPath.length + packages.length > 0
      ? options
      : { ...options, packages: [packageNameOf(module)] };
  }
  const real = resolve(cwd, module);
  if (statSync(real, { throwIfNoEntry: false })?.isDirectory()) return { ...options, packages: [...packages, real] };
  return { ...options, accessPath: [...accessPath, dirname(real)] };
}

export class Recipe {
  readonly settings: Required<Pick<PoolOptions, 'size' | 'min' | 'idleMs' | 'maxQueue' | 'maxCalls'>> &
    Pick<PoolOptions, 'onUsage'>;
  readonly #supervisor: InterpMaker;
  readonly #module: string;
  readonly #options: InterpOptions;
  readonly #prepare: Preparer | undefined;

  constructor(supervisor: InterpMaker, options: PoolOptions, prepare: Preparer | undefined) {
    const {
      module,
      min = 0,
      size = Math.max(availableParallelism(), min),
      idleMs = Infinity,
      maxQueue = 10_000,
      maxCalls = Infinity,
      onUsage,
      name: _name,
      ...rest
    } = options;
    if (min > size) throw invalidOption(`min is ${min}, which is more than size, ${size}; lower it, or raise size`);
    this.settings = { size, min, idleMs, maxQueue, maxCalls, onUsage };
    this.#supervisor = supervisor;
    this.#module = module;
    this.#options = withGrant(module, rest);
    this.#prepare = prepare;
  }

  /** Gives an interpreter that has loaded the module, whose exports stay in the guest. */
  async start(): Promise<Interp> {
    const interp = await this.#supervisor.create(this.#options);
    try {
      const [session, wrap] = [sessionOf(interp), await this.#prepare?.(interp)];
      await session.runSetup('loadTasks', [guestSpecifier(session, this.#module), wrap]);
      return interp;
    } catch (error) {
      await interp.delete();
      throw error;
    }
  }
}
