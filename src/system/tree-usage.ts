// The memory, CPU time and size of a tree of processes.
import { readdirSync, statfsSync } from 'node:fs';
import { inSlices } from '../common/time-slices.js';
import { findProgram } from './find-program.js';
import { runTool } from './run-tool.js';
import { throwIfShortage } from './shortage.js';
import { childrenOf, readProc } from './terminate.js';
import { holdStatFile, readUsage, type Usage } from './usage.js';

/** Linux gives times in /proc in hundredths of a second, whatever the kernel's own tick. */
const MS_PER_TICK = 10;
/** About what the kernel keeps for each file of a folder in memory. */
const BYTES_PER_FILE = 1024;
/** Each process in a sample takes a descriptor. */
const BATCH = 64;

interface Members {
  /** Parents come first. */
  pids: number[];
  /** The CPU time of the ended processes that these have waited for. */
  endedMs: number;
}

function* membersOnLinux(root: number, most: number): Generator<void, Members> {
  const pids = new Set([root]);
  let endedMs = 0;
  for (const pid of pids) {
    // A parent is read before its children, so a child that ends meanwhile is missed once, and never counted twice.
    const fields = readProc(`${pid}/stat`)?.replace(/.*\) /s, '').split(' ');
    if (!fields) continue;
    endedMs += MS_PER_TICK * (Number(fields[13]) + Number(fields[14]));
    for (const thread of Number(fields[17]) > 1 ? threadsOf(pid) : [pid]) {
      for (const child of childrenOf(pid, thread)) if (pids.size <= most) pids.add(child);
      yield;
    }
  }
  return { pids: [...pids], endedMs };
}

function threadsOf(pid: number): number[] {
  try {
    return readdirSync(`/proc/${pid}/task`).map(Number);
  } catch (error) {
    throwIfShortage(error);
    return [];
  }
}

async function membersByPs(root: number): Promise<Members> {
  const ps = process.platform === 'win32' ? undefined : findProgram('ps');
  const table = ps ? (await runTool(ps, ['-A', '-o', 'pid=', '-o', 'ppid='])).stdout : '';
  const rows = [...table.matchAll(/(\d+) +(\d+)/g)].map(([, pid, parent]) => [Number(pid), Number(parent)]);
  const pids = new Set([root]);
  for (const member of pids) for (const [pid, parent] of rows) if (parent === member) pids.add(pid);
  return { pids: [...pids], endedMs: 0 };
}

export class TreeMeter {
  readonly #root: number;
  readonly #mostProcesses: number;
  readonly #memoryFolders: string[];
  #lastCpu = new Map<number, number>();
  /** The last that was seen of each process that has gone. A parent that ignores SIGCHLD is never charged for them. */
  #goneMs = 0;
  #cpuMs = 0;

  /** It stops counting just past `mostProcesses`. `memoryFolders` are paths as the root sees them. */
  constructor(root: number, mostProcesses: number, memoryFolders: string[]) {
    this.#root = root;
    this.#mostProcesses = mostProcesses;
    this.#memoryFolders = memoryFolders;
  }

  async sample(): Promise<Usage & { processes: number }> {
    const { pids, endedMs } = await (process.platform === 'linux'
      ? inSlices(membersOnLinux(this.#root, this.#mostProcesses))
      : membersByPs(this.#root));
    const cpu = new Map<number, number>();
    let memoryBytes = this.#filesInMemory();
    for (let start = 0; start < pids.length; start += BATCH) {
      for (const [pid, usage] of await readBatch(pids.slice(start, start + BATCH))) {
        memoryBytes += usage.memoryBytes;
        cpu.set(pid, usage.cpuMs);
      }
    }
    for (const [pid, ms] of this.#lastCpu) {
      if (cpu.has(pid)) continue;
      // A process can be missed while it passes to a new parent.
      if (process.platform === 'linux' && /\) [^ZX] /.test(readProc(`${pid}/stat`) ?? '')) cpu.set(pid, ms);
      else this.#goneMs += ms;
    }
    const liveMs = [...cpu.values()].reduce((sum, ms) => sum + ms, 0);
    this.#lastCpu = cpu;
    this.#cpuMs = Math.max(this.#cpuMs, liveMs + Math.max(endedMs, this.#goneMs));
    return { memoryBytes, cpuMs: this.#cpuMs, processes: pids.length };
  }

  #filesInMemory(): number {
    let bytes = 0;
    for (const dir of this.#memoryFolders) {
      try {
        const { blocks, bfree, bsize, files, ffree } = statfsSync(`/proc/${this.#root}/root${dir}`);
        bytes += (blocks - bfree) * bsize + (files - ffree) * BYTES_PER_FILE;
      } catch {
        // The tree has just ended.
      }
    }
    return bytes;
  }
}

async function readBatch(pids: number[]): Promise<Map<number, Usage>> {
  const releases: (() => Promise<void>)[] = [];
  try {
    for (const pid of pids) releases.push(holdStatFile(pid));
    return await readUsage(pids);
  } finally {
    await Promise.all(releases.map((release) => release()));
  }
}
