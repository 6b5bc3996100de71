import { readFileSync } from 'node:fs';
import { runTool } from '../system/run-tool.js';
import { throwIfShortage } from '../system/shortage.js';
import { prlimit } from '../system/wrappers.js';
import { Launcher, Limit } from './launcher.js';

export const MB = 1024 * 1024;
export const DEFAULT_MEMORY_MB = 512;
/** For what Node maps after its start without touching it, such as the stack of the thread that awaits SIGINT. */
const UNTOUCHED_BYTES = 8 * MB;

/** V8 must know the limit too, or it would meet the kernel's with garbage still uncollected. */
export function heapFlags(memoryMb: number): string[] {
  if (memoryMb === Infinity) return [];
  const semiSpace = Math.min(16, Math.max(1, 2 ** Math.floor(Math.log2(memoryMb / 32))));
  return [`--max-semi-space-size=${semiSpace}`, `--max-old-space-size=${Math.floor(memoryMb) - 3 * semiSpace}`];
}

export interface IdleMemory {
  resident: number;
  /** What RLIMIT_DATA counts. It differs by hundreds of megabytes between versions of Node. */
  data: number;
}

export function readIdleMemory(pid: number): IdleMemory | undefined {
  try {
    const status = readFileSync(`/proc/${pid}/status`, 'latin1');
    const field = (name: string): number => 1024 * Number(new RegExp(`^${name}:\\s*(\\d+)`, 'm').exec(status)![1]);
    return { resident: field('VmRSS'), data: field('VmData') };
  } catch (error) {
    throwIfShortage(error);
    return undefined;
  }
}

const dataBytes = (idleData: number, memoryMb: number): number =>
  Math.round(idleData + memoryMb * MB + UNTOUCHED_BYTES);

/** Forbids core dumps and, once the idle figure of this binary is known, caps the memory from the start. */
export function withKernelLimits(
  command: string[],
  idleData: number | undefined,
  memoryMb: number,
): { command: string[]; capped: boolean } {
  const cap = idleData !== undefined && memoryMb !== Infinity ? [`--data=${dataBytes(idleData, memoryMb)}`] : [];
  const wrapped = prlimit.wrap(['--core=0', ...cap], command);
  return { command: wrapped, capped: wrapped !== command && cap.length > 0 };
}

/** For a binary's first child, and for every child where there is Perl but no prlimit. Call before any guest code. */
export async function capRunning(pid: number, idleData: number, memoryMb: number): Promise<boolean> {
  if (memoryMb === Infinity) return false;
  const { path } = prlimit;
  const bytes = dataBytes(idleData, memoryMb);
  if (path) return (await runTool(path, [`--pid=${pid}`, `--data=${bytes}`])).status === 0;
  return (await Launcher.find()?.setLimits(pid, [Limit.core, 0], [Limit.data, bytes])) ?? false;
}
