// What `--project` adds to a run: a tool's defaults, and the real paths that its user expects.
import { statSync } from 'node:fs';
import { totalmem } from 'node:os';
import { oneLine } from '../../common/terminal.js';
import type { Interp, InterpOptions } from '../../index.js';
import { filesOf, findProject, rememberWrites, withProjectRoot } from '../../tooling.js';
import type { Flags } from '../arguments/flags.js';
import { RealPaths } from './real-paths.js';

const MB = 2 ** 20;
/** Node's own limit for the heap on most machines. */
const MAX_MEMORY_MB = 4096;
const TEMPORARY_BYTES = 1024 * MB;
const MAX_PROBLEMS = 10;
const SIGNALS: NodeJS.Signals[] = ['SIGINT', 'SIGTERM', 'SIGHUP'];

export class ProjectRun {
  readonly options: InterpOptions;
  readonly #root = findProject(process.cwd());
  /** Its token is replaced wherever it stands, so it must be one that no source file mentions. */
  readonly #name = `project${statSync(this.#root, { bigint: true }).ino}x`;

  constructor(options: InterpOptions, { raw }: Flags) {
    const machineMb = Math.min(totalmem(), process.constrainedMemory() || Infinity) / MB;
    const { timeMs = Infinity, memoryMb = Math.min(MAX_MEMORY_MB, Math.floor(0.75 * machineMb)) } = options.limits!;
    // Some tools use colours whenever CI is set, which would only be dropped again.
    const plain = !raw && !process.env.FORCE_COLOR && !options.env?.FORCE_COLOR && { NO_COLOR: '1' };
    const forTool: InterpOptions = {
      ...options,
      env: { HOME: '/$p_tmpdir', ...plain, ...options.env },
      tmpdir: { maxBytes: TEMPORARY_BYTES },
      limits: { ...options.limits, timeMs, memoryMb },
    };
    this.options = withProjectRoot(forTool, this.#root, this.#name);
  }

  /** `finish` ends the guest, which must not read the real paths that then go into its files. */
  attach(interp: Interp): { paths: RealPaths; finish(): Promise<void> } {
    const paths = new RealPaths(filesOf(interp), this.#root, this.#name);
    const written = rememberWrites(interp);
    async function rewrite(): Promise<void> {
      await interp.delete();
      for (const problem of written.rewrite((bytes, real) => paths.inFile(bytes, real)).slice(0, MAX_PROBLEMS))
        process.stderr.write(`safe-interp: written files may still hold token paths: ${oneLine(problem)}\n`);
      for (const name of SIGNALS) process.off(name, onSignal);
    }
    let finishing: Promise<void> | undefined;
    const finish = (): Promise<void> => (finishing ??= rewrite());
    // A tool that watches ends only by a signal.
    function onSignal(name: NodeJS.Signals): void {
      const raise = (): boolean => process.kill(process.pid, process.platform === 'win32' ? 'SIGTERM' : name);
      interp.removeAllListeners('output');
      void finish().then(raise);
    }
    for (const name of SIGNALS) process.once(name, onSignal);
    return { paths, finish };
  }
}
