// With confinement off and no Perl for an init process, the program itself is the root of its tree.
import { ProcessTree } from '../../system/process-tree.js';
import type { StartOptions } from '../../system/programs.js';
import { signal } from '../../system/terminate.js';
import type { TreeRoot } from './init.js';

export async function plainRoot(command: string[], options: StartOptions): Promise<TreeRoot> {
  const tree = await ProcessTree.start(command, () => options);
  const { stdin, stdout, stderr, pid } = tree.root;
  return {
    pid: pid!,
    helpers: 0,
    streams: stdin && stdout && stderr ? { stdin, stdout, stderr } : undefined,
    ended: tree.ended.then(() => {
      const { exitCode, signalCode } = tree.root;
      return { ...(signalCode ? { signal: signalCode } : { exitCode: exitCode! }), cpuMs: 0, peakMemoryBytes: 0 };
    }),
    signal: (name) => tree.isRunning && signal(process.platform === 'win32' ? pid! : -pid!, name),
    kill: () => tree.kill(),
  };
}
