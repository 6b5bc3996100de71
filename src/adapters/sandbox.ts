// One plugin's interpreter. It starts again if it is needed after it has ended.
import { isAbsolute } from 'node:path';
import { assets } from 'safe-interp:assets';
import { errorCode, errorMessage } from '../common/error-fields.js';
import { NATIVES, type Callable } from '../common/plugin-protocol.js';
import { oneLine, printable } from '../common/terminal.js';
import { Supervisor, type Interp } from '../index.js';
import { callWithPart, evalAdapter, filesOf, onRefusal, type Progress } from '../tooling.js';
import { compiler } from './compiler.js';
import { Gate } from './gate/gate.js';
import { admitLists } from './gate/lists.js';
import { offBehalf } from './gate/reads.js';
import { callNative, nativeStubs } from './natives.js';
import { optionsToGuest } from './options.js';
import { Paths } from './paths.js';
import type { Plan } from './sandbox-options.js';
import { Values } from './values.js';

const MAX_NOTICES = 100;
/** Libraries read these to learn which Linux they are on. That is in the log, and no news to the user. */
const SYSTEM = /^\/(proc\/(version|cpuinfo|self\/(cgroup|mountinfo))|usr\/bin\/ldd|etc\/[\w-]*release|\.dockerenv)$/;

interface Running<Guest> {
  supervisor: Supervisor;
  started: Promise<Guest>;
  interp?: Interp;
  guest?: Guest;
}

export class Sandbox<Guest> {
  readonly name: string;
  readonly cwd: string;
  readonly paths = new Paths();
  readonly values = new Values(this.paths, (fn, args) => this.callSync(fn, args));
  readonly gate: Gate;
  /** All that the guest may ask for. Arguments and results are the guest's values. */
  readonly services: Record<string, (...args: never[]) => unknown> = {
    native: (bundler: never, name: string, args: unknown[]) => callNative(this, bundler, name, args),
    withheld: (name: unknown) =>
      this.tell(
        `it reads ${String(name).slice(0, 200)}, which is withheld from it; safe-interp exec confines the whole build instead`,
      ),
  };
  /** Runs when an interpreter has loaded the plugin, also in the place of one that ended. */
  onStart?(guest: Guest): Promise<void>;
  /** The esbuild that runs this plugin, if one does. */
  esbuild: object | undefined;
  readonly #plan: Plan;
  readonly #pluginOptions: unknown;
  readonly #half: [asset: string, ...args: unknown[]];
  readonly #told = new Set<string>();
  #running: Running<Guest> | undefined;

  /** `half` names the adapter's code for the guest, and further arguments for it. */
  constructor(name: string, plan: Plan, pluginOptions: unknown, half: [asset: string, ...args: unknown[]]) {
    this.name = name;
    this.cwd = plan.cwd;
    this.gate = new Gate(this.paths, plan.cwd, (message) => this.tell(message));
    this.#plan = plan;
    this.#pluginOptions = pluginOptions;
    this.#half = half;
  }

  /** The guest, if it has started and lives. */
  get guest(): Guest | undefined {
    return this.#running?.interp?.alive ? this.#running.guest : undefined;
  }

  start(): Promise<Guest> {
    if (!this.#running || this.#running.interp?.alive === false) {
      void this.#running?.supervisor.close();
      const supervisor = new Supervisor({ ...this.#plan.supervisor, statics: nativeStubs(NATIVES) });
      const running = (this.#running = { supervisor } as Running<Guest>);
      running.started = offBehalf(() => this.#start(running)).catch(async (error: unknown) => {
        await this.close();
        throw this.failure(error);
      });
    }
    return this.#running.started;
  }

  async #start(running: Running<Guest>): Promise<Guest> {
    const { interp: options, module, exportName, deny, cwd, givenCwd } = this.#plan;
    const interp = (running.interp = await running.supervisor.create(options));
    const files = filesOf(interp);
    // The bundler may know the project by a path that leads through a link.
    this.paths.setFolders([...files.folders, ...(givenCwd === cwd ? [] : [[givenCwd, files.toGuest(cwd)!] as never])]);
    this.gate.open(files);
    onRefusal(interp, ({ kind, subject, message }) => (kind === 'read' && SYSTEM.test(subject)) || this.tell(message));
    interp.on('output', ({ stream, text }) => process[stream].write(printable(this.paths.toHost(text))));
    interp.on('backgroundError', (error) => this.report(error));

    const [asset, ...rest] = this.#half;
    const start = await evalAdapter<Callable>(interp, assets[asset]!());
    if (deny.length > 0) await interp.deny(...deny);
    const request = {
      specifier: isAbsolute(module) ? this.paths.toGuest(module) : module,
      exportName,
      options: optionsToGuest(this.#pluginOptions, this.values, (file) => !files.refusal(file, 'read')),
    };
    const ask = this.values.lend((service: string, ...args: never[]) => {
      if (!Object.hasOwn(this.services, service)) throw new TypeError('there is no such service');
      return this.services[service](...args);
    });
    const guest = admitLists(await interp.call<Guest>(start, [request, ask, ...rest]));
    await this.onStart?.(guest);
    return (running.guest = guest);
  }

  #interp(): Interp {
    if (!this.#running?.interp) throw new Error('its interpreter has ended with the build');
    return this.#running.interp;
  }

  call<T>(fn: Callable, args: unknown[]): Promise<T> {
    return offBehalf(() => this.#interp().call<T>(fn, args)).then(admitLists);
  }

  callWithPart(fn: Callable, args: unknown[], options: { progress: Progress; isReply: boolean }): Promise<void> {
    return offBehalf(() => callWithPart(this.#interp(), fn, args, options));
  }

  callSync<T>(fn: Callable, args: unknown[]): T {
    return admitLists(offBehalf(() => this.#interp().callSync<T>(fn, args)));
  }

  async close(): Promise<void> {
    const running = this.#running;
    this.#running = undefined;
    this.gate.close();
    await Promise.all([running?.supervisor.close(), compiler.release(this)]);
  }

  /** Tells the user of a refusal, which the plugin may well swallow. */
  tell(message: string): void {
    if (this.#told.has(message) || this.#told.size >= MAX_NOTICES) return;
    this.#told.add(message);
    process.stderr.write(`${oneLine(`[safe-interp: ${this.name}] ${message}`)}\n`);
  }

  /** For an error that no hook is there to throw. */
  report(error: unknown): void {
    process.stderr.write(`${this.failure(error).message}\n`);
  }

  /** An error for what no sandboxed plugin can do. The user is told too. */
  unsupported(problem: string, fix = 'confine the whole build with safe-interp exec instead'): Error {
    this.tell(`${problem}; ${fix}`);
    return Object.assign(new Error(`${problem}; ${fix}`), { code: 'ERR_UNSUPPORTED' });
  }

  /** An error with the plugin's name and the reason, fit for a terminal. */
  failure(error: unknown, name = this.name): Error {
    const message = printable(`[safe-interp: ${name}] ${this.paths.toHost(errorMessage(error))}`);
    const lines = String((error as Error | undefined)?.stack ?? '')
      .slice(-10_000)
      .split('\n');
    const frames = lines.slice(lines.findLastIndex((line) => !/^ +at /.test(line)) + 1);
    return Object.assign(new Error(message), {
      code: errorCode(error),
      stack: printable([`Error: ${message}`, ...frames].join('\n')),
    });
  }
}
