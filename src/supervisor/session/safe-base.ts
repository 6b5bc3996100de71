import { readdirSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { SearchBudget } from '../../access/resolver/search-budget.js';
import type { Grants } from '../../access/grants.js';
import { readJsonObject } from '../../access/packages/manifest.js';
import { isDotted } from '../../common/path-segments.js';
import type { Refusal } from '../../access/refusal.js';
import { throwIfShortage } from '../../system/shortage.js';
import { InterpError, invalidOption } from '../../errors.js';
import type { LogLevel } from '../../mediator/guest.js';
import type { SearchUpdate } from '../../wire/messages.js';
import type { BaseOptions, Configuration } from '../types.js';

export interface BaseContext {
  name: string;
  cwd: string;
  grants: Grants;
  syncMode: boolean;
  /** The supervisor's search path. */
  parentPath: string[];
  log(level: LogLevel, message: string): void;
}

/** What it costs to send an entry to the guest, beyond parsing it. */
const UNITS_PER_INDEX_ENTRY = 6;

/** Each folder that can be read, followed by its first-level subfolders. */
function defaultAccessPath(parentPath: string[]): string[] {
  return parentPath.flatMap((dir) => {
    try {
      const entries = readdirSync(dir, { withFileTypes: true }).filter(
        (entry) => entry.isDirectory() && !isDotted(entry.name),
      );
      return [dir, ...entries.map(({ name }) => join(dir, name)).sort()];
    } catch {
      return [];
    }
  });
}

/** One interpreter's Safe Base settings, and the guest's search path that follows from them. */
export class SafeBase {
  isReady = false;
  statics = true;
  nested = false;
  deleteHook: ((name: string) => unknown) | undefined;
  readonly #context: BaseContext;
  /** With sync mode off: as given, even where it lies outside the access path. */
  #autoPath: string[] = [];

  constructor(context: BaseContext) {
    this.#context = context;
  }

  /** Changes only what is given. */
  apply(options: BaseOptions): void {
    const { grants, syncMode, parentPath, cwd } = this.#context;
    if (options.autoPath && syncMode) {
      throw invalidOption('autoPath follows accessPath while sync mode is on; leave it out, or set syncMode to false');
    }
    const real = (dirs: string[]): string[] => dirs.map((dir) => resolve(cwd, dir));
    if (options.accessPath?.length === 0) this.#autoPath = parentPath;
    if (options.accessPath)
      grants.setAccessPath(options.accessPath.length > 0 ? real(options.accessPath) : defaultAccessPath(parentPath));
    if (options.autoPath) this.#autoPath = real(options.autoPath);
    if (options.deleteHook !== undefined) this.deleteHook = options.deleteHook ?? undefined;
    this.statics = options.statics ?? this.statics;
    this.nested = options.nested ?? this.nested;
    grants.strictNames = options.strictNames ?? grants.strictNames;
  }

  /** Equips a bare interpreter. With sync mode off, a new access path also clears the default search path. */
  initialize(options: BaseOptions): SearchUpdate {
    this.apply(options.accessPath?.length && !this.#context.syncMode ? { autoPath: [], ...options } : options);
    return this.activate();
  }

  activate(): SearchUpdate {
    this.isReady = true;
    this.logSettings();
    return this.searchUpdate('settings');
  }

  configuration(): Configuration {
    const { grants, syncMode } = this.#context;
    const { statics, nested, deleteHook } = this;
    const autoPath = syncMode ? {} : { autoPath: [...this.#autoPath] };
    return { accessPath: grants.accessPath, ...autoPath, statics, nested, deleteHook, strictNames: grants.strictNames };
  }

  logSettings(): void {
    const { grants, log } = this.#context;
    const hook = this.deleteHook ? this.deleteHook.name || 'anonymous' : '';
    log(
      'notice',
      `Setting accessPath=(${grants.accessPath.join(' ')}) staticsok=${+this.statics} nestedok=${+this.nested} deletehook=(${hook})`,
    );
  }

  /** `added`: after one folder was added, which with sync mode off leaves the guest's search path alone. */
  searchUpdate(change: 'settings' | 'reset' | 'added'): SearchUpdate {
    const { grants, syncMode, name, log } = this.#context;
    const dirs = syncMode ? grants.accessPath : this.#autoPath.filter((dir) => grants.listed(dir));
    const tokens = dirs.map((dir) => grants.tokens.for(dir));
    const autoPath = syncMode || change !== 'added' ? tokens : undefined;
    if (autoPath) log('notice', `auto_path in ${name} has been set to {${autoPath.join(' ')}}`);
    if (change === 'reset') log('notice', 'successful auto_reset');
    const [first] = grants.accessPath;
    return [{ autoPath, library: first && grants.tokens.for(first) }, this.#readIndexes(dirs), change === 'reset'];
  }

  /** Plugins write these files, so one bound covers the work for all of them. */
  #readIndexes(dirs: string[]): [string, string][] {
    const budget = new SearchBudget();
    return dirs.flatMap((dir) => (budget.isSpent ? [] : this.#readIndex(dir, budget)));
  }

  /** A folder's jsIndex: a JSON object from each global's name to the file, in that folder, that defines it. */
  #readIndex(dir: string, budget: SearchBudget): [string, string][] {
    const { grants, log } = this.#context;
    const path = join(dir, 'jsIndex');
    try {
      const index = readJsonObject(grants.listed(dir)!, ['jsIndex'], budget) ?? {};
      const names = Object.keys(index);
      budget.spend(names.length * UNITS_PER_INDEX_ENTRY);
      const bad = names.find((name) => typeof index[name] !== 'string');
      if (bad !== undefined) log('error', `"${path}": the entry "${bad.slice(0, 200)}" is not the name of a file`);
      const token = grants.tokens.for(dir);
      return names.flatMap((name): [string, string][] => {
        const file = index[name];
        return typeof file === 'string' ? [[name, `${token}/${file}`]] : [];
      });
    } catch (error) {
      throwIfShortage(error);
      if (budget.isSpent)
        log('error', `"${path}": the indexes are too large; this one and those after it are left out`);
      else log('error', `${(error as Refusal).detail}; run safe-interp mkindex on its folder`);
      return [];
    }
  }

  requireReady(): void {
    if (!this.isReady)
      throw new InterpError('ERR_INVALID_OPTION', `"${this.#context.name}" is bare; call init() first`);
  }
}
