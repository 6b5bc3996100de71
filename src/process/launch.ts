import { availableParallelism } from 'node:os';
import { errorMessage } from '../common/error-fields.js';
import { InterpError } from '../errors.js';
import { Child, FailedStart } from './child.js';
import { cachesFor } from './code-caches.js';
import { confine, UNCONFINED, type ConfinementMode } from './probe.js';
import { readSystemSettings } from '../system/library-spawn.js';
import { Unavailable, type Mechanism } from '../confinement/mechanism.js';
import { capRunning, heapFlags, readIdleMemory, withKernelLimits } from '../confinement/memory-cap.js';
import { inspectNode, safeFlags, type NodeBinary } from '../system/node-binary.js';
import { throwIfReportsShortage, throwIfShortage } from '../system/shortage.js';
import { readUsage } from '../system/usage.js';
import { plainWorker, type Worker } from './worker-code.js';
import { prlimit, setpriv } from '../system/wrappers.js';

export interface LaunchOptions {
  execPath: string;
  confinement: ConfinementMode;
  memoryMb: number;
  locale?: string;
  trusted?: { cwd: string; env: Record<string, string> };
}

/** The data size of an idle child, by Node binary. The memory cap is set above it. */
const idleData = new Map<string, number>();

async function start(node: NodeBinary, mechanism: Mechanism, options: LaunchOptions): Promise<Child> {
  if (options.trusted) return startWith(plainWorker('trusted'), node, mechanism, options);
  return cachesFor(node.path, options.memoryMb).start((worker) => startWith(worker, node, mechanism, options));
}

async function startWith(
  worker: Worker,
  node: NodeBinary,
  mechanism: Mechanism,
  { memoryMb, locale, trusted }: LaunchOptions,
): Promise<Child> {
  const flags = [
    ...(trusted ? ['--disable-warning=ExperimentalWarning', '--disable-warning=DEP0111'] : safeFlags(node)),
    ...heapFlags(memoryMb),
    ...(mechanism.nodeFlags ?? []),
  ];
  const command = [node.path, ...flags, '-e', worker.bootstrap];
  // A trusted interpreter's programs would inherit its limits.
  const wrap = (): { command: string[]; capped: boolean } =>
    trusted ? { command, capped: false } : withKernelLimits(mechanism.wrap(command), idleData.get(node.path), memoryMb);
  let wrapped = wrap();
  const run = (): Promise<Child> =>
    Child.start({ argv: wrapped.command, mechanism, worker: worker.bytes, locale, trusted });
  const started = run().catch(async (error: unknown) => {
    // The wrappers are probed only after a failure. If one is at fault, the command no longer has it.
    await Promise.all([setpriv.probe(), prlimit.probe()]);
    const failed = wrapped;
    wrapped = wrap();
    if (wrapped.command.length >= failed.command.length) throw error;
    return run();
  });
  const child = await started;
  try {
    readSystemSettings();
    const idle = readIdleMemory(child.pid);
    let hardMemoryCap = wrapped.capped;
    if (idle && !trusted && !hardMemoryCap) {
      hardMemoryCap = await capRunning(child.pid, idle.data, memoryMb);
      idleData.set(node.path, idle.data);
    }
    child.idleBytes = idle?.resident ?? (await sampleResident(child.pid));
    await mechanism.seal?.(child.pid);
    const { os, seccomp, landlock } = mechanism;
    child.confinement = Object.freeze({ os, seccomp, landlock, hardMemoryCap });
    return child;
  } catch (error) {
    await child.kill();
    throw error;
  }
}

/** Where there is no /proc. The watchdog's first sample would count a guest's early allocations as idle memory. */
async function sampleResident(pid: number): Promise<number | undefined> {
  try {
    return (await readUsage([pid])).get(pid)?.memoryBytes;
  } catch (error) {
    // pidusage keeps only the text of an error.
    throwIfReportsShortage(errorMessage(error));
    return undefined;
  }
}

let starting = 0;
const waiting: (() => void)[] = [];

/** A few at a time, so that a burst of them cannot push one another past the deadline for starting. */
export async function launch(options: LaunchOptions): Promise<Child> {
  if (starting >= 4 && starting >= 2 * availableParallelism())
    await new Promise<void>((resolve) => waiting.push(resolve));
  else starting++;
  try {
    const node = await inspectNode(options.execPath);
    if (options.trusted || options.confinement === 'off') return await start(node, UNCONFINED, options);
    return await confine(node.path, options.confinement, (mechanism) => start(node, mechanism, options));
  } catch (error) {
    throwIfShortage(error);
    throw error instanceof FailedStart || error instanceof Unavailable
      ? new InterpError('ERR_CRASHED', `the child ended as it started: ${error.message}`)
      : error;
  } finally {
    const next = waiting.shift();
    if (next) next();
    else starting--;
  }
}
