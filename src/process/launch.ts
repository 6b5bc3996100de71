import { availableParallelism } from 'node:os';
import { InterpError } from '../errors.js';
import { Child, FailedStart } from './child.js';
import { confine, UNCONFINED, type ConfinementMode } from './confinement.js';
import type { Mechanism } from './mechanism.js';
import { capRunning, heapFlags, readIdleMemory, withKernelLimits } from './memory-cap.js';
import { inspectNode, safeFlags, type NodeBinary } from './node-binary.js';
import { plainWorker, safeWorker, type Worker } from './worker-code.js';

export interface LaunchOptions {
  execPath: string;
  confinement: ConfinementMode;
  memoryMb: number;
  trusted?: { cwd: string; env: Record<string, string> };
}

/** By binary, learnt from its first child. */
const idleData = new Map<string, number>();

async function start(node: NodeBinary, mechanism: Mechanism, options: LaunchOptions): Promise<Child> {
  if (options.trusted) return startWith(plainWorker('trusted'), node, mechanism, options);
  // V8 takes a cache only under the flags that it was made with.
  const { worker, caching } = safeWorker(`${node.path} ${options.memoryMb}`, () =>
    startWith(plainWorker('safe'), node, mechanism, options),
  );
  return startWith(worker, node, mechanism, options).finally(() => caching);
}

async function startWith(
  worker: Worker,
  node: NodeBinary,
  mechanism: Mechanism,
  { memoryMb, trusted }: LaunchOptions,
): Promise<Child> {
  const flags = [
    ...(trusted ? ['--disable-warning=ExperimentalWarning', '--disable-warning=DEP0111'] : safeFlags(node)),
    ...heapFlags(memoryMb),
  ];
  const wrapped = mechanism.wrap([node.path, ...flags, '-e', worker.bootstrap]);
  // A trusted interpreter's programs would inherit its limits.
  const limited = trusted
    ? { command: wrapped, capped: false }
    : withKernelLimits(wrapped, idleData.get(node.path), memoryMb);
  const child = new Child({ argv: limited.command, mechanism, worker: worker.bytes, trusted });
  await child.ready;

  const idle = readIdleMemory(child.pid);
  let hardMemoryCap = limited.capped;
  if (idle && !trusted && !hardMemoryCap) {
    hardMemoryCap = await capRunning(child.pid, idle.data, memoryMb);
    idleData.set(node.path, idle.data);
  }
  child.idleBytes = idle?.resident;
  child.confinement = Object.freeze({ os: mechanism.os, seccomp: !!mechanism.seccomp, hardMemoryCap });
  return child;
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
    throw error instanceof FailedStart
      ? new InterpError('ERR_CRASHED', `the child ended as it started: ${error.message}`)
      : error;
  } finally {
    const next = waiting.shift();
    if (next) next();
    else starting--;
  }
}
