// Linux tools that set something up and then become the command. Each is optional, and may be too old for its option.
import { findProgram } from './find-program.js';
import { runTool } from './run-tool.js';
import { sharedByCopies } from './shared-state.js';

/** The paths of the tools that have been picked so far. */
export const toolsInUse = sharedByCopies('toolsInUse', new Set<string>());

export function findLinuxTool(name: string): string | undefined {
  const path = process.platform === 'linux' ? findProgram(name) : undefined;
  if (path) toolsInUse.add(path);
  return path;
}

export class Wrapper {
  readonly #name: string;
  readonly #probeOptions: string[];
  /** By path. A tool that is not listed is presumed to work, so that the usual start runs no probe. */
  readonly #works = new Map<string, boolean>();

  constructor(name: string, probeOptions: string[]) {
    this.#name = name;
    this.#probeOptions = probeOptions;
  }

  /** Undefined if it is missing, or has failed its probe. */
  get path(): string | undefined {
    const path = findLinuxTool(this.#name);
    return path && this.#works.get(path) !== false ? path : undefined;
  }

  wrap(options: string[], command: string[]): string[] {
    const { path } = this;
    return path ? [path, ...options, '--', ...command] : command;
  }

  /** Has the tool run itself, once. */
  async probe(): Promise<void> {
    const { path } = this;
    if (!path || this.#works.has(path)) return;
    const { status } = await runTool(path, [...this.#probeOptions, '--', path, '--version']);
    this.#works.set(path, status === 0);
  }
}

const PARENT_DEATH = ['--pdeathsig', 'KILL'];
export const setpriv = new Wrapper('setpriv', PARENT_DEATH);
export const prlimit = new Wrapper('prlimit', ['--core=0']);

/** Has the kernel kill the command when the host dies, even by SIGKILL. */
export function dyingWithHost(command: string[]): string[] {
  return setpriv.wrap(PARENT_DEATH, command);
}
