// A bundler's parser is native code, and nesting that is deep enough ends the process that runs it. So a plugin's text
// goes first to a process of its own, which all the sandboxed plugins of this host share.
import { createRequire } from 'node:module';
import { assets } from 'safe-interp:assets';
import type { Callable } from '../common/plugin-protocol.js';
import { InterpError, Supervisor, type Interp } from '../index.js';

export type NativeBundler = 'Rollup' | 'Rolldown';

const FILES = {
  Rollup: /[\\/]@rollup[\\/]rollup-[\w-]+[\\/]rollup\.[\w-]+\.node$/,
  Rolldown: /[\\/]rolldown-binding\.[\w-]+\.node$/,
  esbuild: /[\\/]node_modules[\\/]esbuild[\\/]lib[\\/]main\.js$/,
};
/** Too short to nest deeply. */
const SHORT_TEXT = 256;
const MEMORY_MB = 2048;
const REMEMBERED = 32;

const loaded = new Map<string, NodeJS.Module>();

/** Only what the host has loaded itself is used: any other copy may be one that a plugin had installed. */
export function loadedByHost(name: keyof typeof FILES): NodeJS.Module | undefined {
  if (!loaded.has(name)) {
    const { cache } = createRequire(process.execPath);
    const file = Object.keys(cache).find((each) => FILES[name].test(each));
    if (file) loaded.set(name, cache[file]!);
  }
  return loaded.get(name);
}

interface Running {
  supervisor: Supervisor;
  started: Promise<void>;
  interp?: Interp;
  guest?: Record<'run' | 'tryParsing', Callable>;
}

/** A second for each megabyte, which is some fifty times what honest code takes. */
const timeFor = (code: unknown): number => 2000 + (typeof code === 'string' ? code.length / 1000 : 0);

class Compiler {
  readonly #users = new Set<object>();
  #running: Running | undefined;
  /** The latest texts that passed. One goes through several hooks in a row. */
  readonly #passed: string[] = [];

  /** Starts it if need be. Gives nothing if it is ready, so that a hook loses no turn. */
  ready(user: object): Promise<void> | undefined {
    this.#users.add(user);
    if (this.#running?.interp?.alive) return undefined;
    if (!this.#running || this.#running.interp) {
      void this.#running?.supervisor.close();
      const running = (this.#running = { supervisor: new Supervisor() } as Running);
      running.started = this.#start(running);
      running.started.catch(() => this.#running === running && (this.#running = undefined));
    }
    return this.#running.started;
  }

  async #start(running: Running): Promise<void> {
    const interp = await running.supervisor.create({ name: 'compiler', safe: false, limits: { memoryMb: MEMORY_MB } });
    running.guest = await interp.call(await interp.eval<Callable>(assets['adapters/compiler']!()));
    running.interp = interp;
  }

  async release(user: object): Promise<void> {
    if (!this.#users.delete(user) || this.#users.size > 0) return;
    const running = this.#running;
    this.#running = undefined;
    this.#passed.length = 0;
    await running?.supervisor.close();
  }

  #call(name: 'run' | 'tryParsing', args: unknown[], code: unknown, isSync: boolean): unknown {
    const { interp, guest } = this.#running ?? {};
    const fail = (error: unknown): never => {
      if (!(error instanceof InterpError)) throw error;
      throw new RangeError(`its code is nested too deeply, or too large, for the bundler's parser (${error.code})`);
    };
    if (!interp?.alive) throw new Error("the bundler's parser is not running: some text has just ended it");
    if (!isSync) return interp.call(guest![name], args).catch(fail);
    try {
      return interp.callSync(guest![name], args, { timeMs: timeFor(code) });
    } catch (error) {
      return fail(error);
    }
  }

  /** Throws, or rejects, if the bundler could not survive parsing this. */
  check(bundler: NativeBundler, code: string, isSync: boolean): Promise<void> | void {
    const file = code.length > SHORT_TEXT && loadedByHost(bundler)?.filename;
    if (!file || this.#passed.includes(code)) return;
    const pass = (): void => void (this.#passed.push(code) > REMEMBERED && this.#passed.shift());
    const parsing = this.#call('tryParsing', [{ file, bundler, code }], code, isSync);
    return isSync ? pass() : (parsing as Promise<void>).then(pass);
  }

  run(file: string, name: string, args: unknown[], isSync: boolean): unknown {
    return this.#call('run', [file, name, args], args[1], isSync);
  }
}

export const compiler = new Compiler();
