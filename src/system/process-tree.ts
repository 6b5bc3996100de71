// A program and all that it starts, however those detach themselves.
//
// A descendant that forks twice and calls setsid has no parent, group or session in common with the program. On Linux
// it still has the program's resource limits. So the limit on file locks, which the kernel does not enforce, is set to
// a random number that marks the tree. A reaper waits for its pipe to close, and then kills all that bears the mark.
// The pipe also closes when the host dies, and closing it takes no descriptor or process.
import type { ChildProcess } from 'node:child_process';
import type { Socket } from 'node:net';
import { startProgram, type StartOptions } from './programs.js';
import { killTree, killTreeNow, onHostExit } from './terminate.js';
import { dyingWithHost, findLinuxTool, setpriv, Wrapper } from './wrappers.js';

const markOption = (mark: number): string => `--locks=${mark}:`;
const marker = new Wrapper('prlimit', [markOption(2 ** 31)]);

/** It looks again until nothing changes: a member may fork meanwhile, and a zombie stays on the list. */
const REAPER = `read _
while found=$("$1" -ls "^Max file locks  *$2 " /proc/[0-9]*/limits); [ "$found" != "$last" ]; do
  for file in $found; do file=\${file%/*}; kill -9 "\${file##*/}"; done
  last=$found
done`;

interface Reaper {
  mark: number;
  reap(): Promise<void>;
}

async function startReaper(): Promise<Reaper | undefined> {
  const [sh, grep] = [findLinuxTool('sh'), findLinuxTool('grep')];
  if (!sh || !grep || !marker.path) return undefined;
  const mark = 2 ** 30 + (crypto.getRandomValues(new Uint32Array(1))[0] >>> 2);
  const { child } = await startProgram([sh, '-c', REAPER, 'safe-interp-reaper', grep, String(mark)], {
    cwd: '/',
    stdio: ['pipe', 'ignore', 'ignore'],
    detached: true,
  });
  const exited = new Promise<void>((resolve) => child.once('exit', () => resolve()));
  child.unref();
  (child.stdin as Socket).unref();
  return {
    mark,
    reap() {
      child.ref();
      child.stdin!.destroy();
      return exited;
    },
  };
}

export class ProcessTree {
  readonly root: ChildProcess;
  /** Settles once the root has exited and what it left running has been killed. */
  readonly ended: Promise<void>;
  readonly #reaper: Reaper | undefined;
  #killing: Promise<void> | undefined;

  /** `options` is called at the last moment, so that a working folder is checked and entered in one step. */
  static async start(command: string[], options: () => StartOptions): Promise<ProcessTree> {
    // A wrapper's failure could not be told from the program's own.
    await Promise.all([setpriv.probe(), marker.probe()]);
    const reaper = await startReaper();
    try {
      const argv = dyingWithHost(reaper ? marker.wrap([markOption(reaper.mark)], command) : command);
      const { child } = await startProgram(argv, () => ({ ...options(), detached: process.platform !== 'win32' }));
      return new ProcessTree(child, reaper);
    } catch (error) {
      await reaper?.reap();
      throw error;
    }
  }

  private constructor(root: ChildProcess, reaper: Reaper | undefined) {
    this.root = root;
    this.#reaper = reaper;
    const forget = onHostExit(() => killTreeNow(root.pid!));
    this.ended = new Promise((resolve) => root.once('exit', resolve)).then(() => {
      forget();
      return this.#killMembers();
    });
  }

  get isRunning(): boolean {
    return this.root.exitCode === null && this.root.signalCode === null;
  }

  #killMembers(): Promise<void> {
    return (this.#killing ??= killTree(this.root.pid!, () => this.isRunning).then(() => this.#reaper?.reap()));
  }

  async kill(): Promise<void> {
    this.root.ref();
    await Promise.all([this.#killMembers(), this.ended]);
  }
}
