import { statSync } from 'node:fs';
import { basename, dirname, isAbsolute, resolve } from 'node:path';
import { packageNameOf } from '../common/package-name.js';
import { errorCode, errorMessage } from '../common/error-fields.js';
import { Supervisor, type Interp, type InterpOptions } from '../index.js';
import { printable } from '../common/terminal.js';
import { BINDINGS } from './bindings.js';
import type { Project } from './project.js';

/** Runs in the guest, so it may use nothing from outside itself. Gives what the plugin's factory returns. */
async function loadPlugin(specifier: string, exportName: string | undefined, options: unknown): Promise<unknown> {
  // importPlugin is defined in a string in #start, because a bundler would rewrite a plain import() here.
  const module = (await (globalThis as unknown as { importPlugin(name: string): Promise<unknown> }).importPlugin(
    specifier,
  )) as Record<string, unknown>;
  const main = module.default as Record<string, unknown> | undefined;
  const inner = typeof main === 'object' && main !== null && !('name' in main) ? main : undefined;
  const functions = Object.values({ ...inner, ...module }).filter((value) => typeof value === 'function');
  const factory = exportName
    ? (module[exportName] ?? main?.[exportName])
    : ((inner ? inner.default : main) ?? (functions.length === 1 ? functions[0] : undefined));
  if (!factory)
    throw new Error(`cannot tell which export of ${specifier} is the plugin; name it, as in "${specifier}#name"`);
  return typeof factory === 'function' ? factory(options) : factory;
}

/** One plugin's interpreter. It starts again if it is needed after it has ended. */
export class Sandbox<Started> {
  readonly name: string;
  readonly #project: Project;
  readonly #pluginOptions: unknown;
  readonly #options: InterpOptions;
  readonly #shim: (plugin: never) => unknown;
  #running: { supervisor: Supervisor; interp?: Interp; started: Promise<Started> } | undefined;

  /** `shim` runs in the guest. It takes the plugin, and returns the object through which the adapter calls it. */
  constructor(
    name: string,
    project: Project,
    pluginOptions: unknown,
    options: InterpOptions,
    shim: (plugin: never) => unknown,
  ) {
    this.name = name;
    this.#project = project;
    this.#pluginOptions = pluginOptions;
    this.#options = options;
    this.#shim = shim;
  }

  get isRunning(): boolean {
    return !!this.#running && this.#running.interp?.alive !== false;
  }

  start(): Promise<Started> {
    if (!this.isRunning) {
      const supervisor = new Supervisor({ statics: BINDINGS });
      const started = this.#start(supervisor).catch(async (error: unknown) => {
        await this.close();
        throw this.failure(error);
      });
      this.#running = { supervisor, started };
    }
    return this.#running!.started;
  }

  async #start(supervisor: Supervisor): Promise<Started> {
    const project = this.#project;
    const { accessPath = [], packages = [], policy, deny, ...rest } = this.#options;
    const [, module, exportName] = /^(.*?)(?:#([\w$]+))?$/s.exec(this.name)!;
    const path = isAbsolute(module) || module.startsWith('.') ? resolve(project.root, module) : undefined;
    const isFile = path !== undefined && !statSync(path, { throwIfNoEntry: false })?.isDirectory();
    // The bundler would load any of these files for the plugin anyway. Plugins build globs from the folder's name.
    const readProject = { dir: project.root, name: 'project', access: 'read', dotfiles: false } as const;
    const interp = await supervisor.create({
      ...rest,
      cwd: project.root,
      // Plugins load their configuration from the root.
      accessPath: [...(isFile ? [dirname(path)] : []), ...accessPath, project.root],
      packages: isFile ? packages : [path ?? packageNameOf(module), ...packages],
      policy: { ...policy, fs: [readProject, ...(policy?.fs ?? [])] },
    });
    if (this.#running?.supervisor === supervisor) this.#running.interp = interp;
    interp.on('output', ({ stream, text }) => process[stream].write(printable(project.toHost(text))));
    interp.on('backgroundError', (error) => process.stderr.write(`${this.failure(error).message}\n`));
    const pluginToken = path && interp.findInAccessPath(isFile ? dirname(path) : path);
    project.setTokens(interp.findInAccessPath(project.root), pluginToken);

    const source = `globalThis.importPlugin = (name) => import(name);\n(...args) => (${loadPlugin})(...args).then(${this.#shim})`;
    const start = await interp.eval<(...args: unknown[]) => Promise<Started>>(source, {
      filename: 'safe-interp:adapter',
    });
    if (deny) await interp.deny(...deny);
    const specifier = isFile ? `${pluginToken}/${basename(path)}` : (pluginToken ?? module);
    return start(specifier, exportName, project.toGuest(this.#pluginOptions));
  }

  async close(): Promise<void> {
    const running = this.#running;
    this.#running = undefined;
    await running?.supervisor.close();
  }

  /** An error with the plugin's name and the reason, fit for a terminal. */
  failure(error: unknown, name = this.name): Error {
    const message = printable(`[safe-interp: ${name}] ${this.#project.toHost(errorMessage(error))}`);
    const frames = /(\n +at .*)+$/.exec((error as Error | undefined)?.stack?.slice(-10_000) ?? '')?.[0] ?? '';
    return Object.assign(new Error(message), {
      code: errorCode(error),
      stack: `Error: ${message}${printable(frames)}`,
    });
  }
}
