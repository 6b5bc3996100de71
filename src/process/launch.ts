import { availableParallelism } from 'node:os';
import { errorMessage } from '../common/error-fields.js';
import { InterpError } from '../errors.js';
import { Child, FailedStart } from './child.js';
import { cachesFor } from './code-caches.js';
import { commandFor, type ChildSettings, type Command } from './command.js';
import { confine, UNCONFINED, type ConfinementMode } from './probe.js';
import { readSystemSettings } from '../system/library-spawn.js';
import { Unavailable, type Mechanism } from '../confinement/mechanism.js';
import { capRunning, readIdleMemory } from '../confinement/memory-cap.js';
import { inspectNode, type NodeBinary } from '../system/node-binary.js';
import { throwIfReportsShortage, throwIfShortage } from '../system/shortage.js';
import { readUsage } from '../system/usage.js';
import { plainWorker, type Worker } from './worker-code.js';
import { prlimit, setpriv } from '../system/wrappers.js';

export interface LaunchOptions extends ChildSettings {
  execPath: string;
  confinement: ConfinementMode;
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
  options: LaunchOptions,
): Promise<Child> {
  const { memoryMb, trusted } = options;
  const makeCommand = (): Command => commandFor(worker, node, mechanism, options, idleData.get(node.path));
  let command = makeCommand();
  const child = await Child.start(command).catch(async (error: unknown) => {
    // The wrappers are probed only after a failure. If one is at fault, the command no longer has it.
    await Promise.all([setpriv.probe(), prlimit.probe()]);
    const failed = command;
    command = makeCommand();
    if (command.argv.length >= failed.argv.length) throw error;
    return Child.start(command);
  });
  try {
    readSystemSettings();
    const idle = readIdleMemory(child.pid);
    let hardMemoryCap = command.isCapped;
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
