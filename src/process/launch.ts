import { availableParallelism } from 'node:os';
import { assets } from 'safe-interp:assets';
import { InterpError } from '../errors.js';
import { PIPE_FD } from '../wire/messages.js';
import { Child, FailedStart } from './child.js';
import { confine, UNCONFINED, type ConfinementMode } from './confinement.js';
import type { Mechanism } from './mechanism.js';
import { capRunning, heapFlags, readIdleMemory, withKernelLimits } from './memory-cap.js';
import { inspectNode, safeFlags, type NodeBinary } from './node-binary.js';

export interface LaunchOptions {
  execPath: string;
  confinement: ConfinementMode;
  memoryMb: number;
  trusted?: { cwd: string; env: Record<string, string> };
}

/** With no fs grant the child cannot read an entry file, so this takes the worker from the pipe. */
function bootstrap(bytes: number): string {
  return `{const b=Buffer.allocUnsafe(${bytes});for(let n=0,r;n<b.length;n+=r)if(!(r=require('fs').readSync(${PIPE_FD},b,n,b.length-n)))process.exit(1);require('vm').runInThisContext(b.latin1Slice(),'safe-interp:worker')(require)}`;
}

const workers = new Map<string, Buffer>();
/** By binary, learnt from its first child. */
const idleData = new Map<string, number>();

async function start(node: NodeBinary, mechanism: Mechanism, { memoryMb, trusted }: LaunchOptions): Promise<Child> {
  const name = trusted ? 'worker/trusted' : 'worker/safe';
  if (!workers.has(name)) workers.set(name, Buffer.from(assets[name]!(), 'latin1'));
  const worker = workers.get(name)!;
  const flags = [
    ...(trusted ? ['--disable-warning=ExperimentalWarning', '--disable-warning=DEP0111'] : safeFlags(node)),
    ...heapFlags(memoryMb),
  ];
  const wrapped = mechanism.wrap([node.path, ...flags, '-e', bootstrap(worker.length)]);
  // A trusted interpreter's programs would inherit its limits.
  const limited = trusted
    ? { command: wrapped, capped: false }
    : withKernelLimits(wrapped, idleData.get(node.path), memoryMb);
  const child = new Child({ argv: limited.command, mechanism, worker, trusted });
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
