// Reads the memory and CPU time of processes, with pidusage.
import { closeSync, openSync } from 'node:fs';
import pidusage from 'pidusage';
import * as history from 'pidusage/lib/history.js';
import { errorCode } from '../common/error-fields.js';
import { throwIfShortage } from './shortage.js';

export interface Usage {
  memoryBytes: number;
  cpuMs: number;
}

const FOREVER_MS = 2 ** 31 - 1;

const statFiles = new Map<number, number>();
/** Samples run one after another, as they share pidusage's history. */
let sampling: Promise<unknown> = Promise.resolve();

/**
 * Opens the process's stat file, so that sampling it needs no descriptor later. pidusage would open it at the first
 * sample, and keep it long after the process has gone. Gives the function that closes it.
 */
export function holdStatFile(pid: number): () => Promise<void> {
  let fd: number | undefined;
  try {
    if (process.platform === 'linux') statFiles.set(pid, (fd = openSync(`/proc/${pid}/stat`, 'r')));
  } catch (error) {
    throwIfShortage(error);
  }
  return async () => {
    if (fd === undefined) return;
    if (statFiles.get(pid) === fd) statFiles.delete(pid);
    await sampling;
    closeSync(fd);
  };
}

export function heldStatFile(pid: number): number | undefined {
  return statFiles.get(pid);
}

/** A process that has ended is left out. Rejects if sampling itself fails. */
export function readUsage(pids: number[]): Promise<Map<number, Usage>> {
  const round = sampling.then(async () => {
    const usage = new Map<number, Usage>();
    // On Linux the file is held for as long as the process lives.
    const live = process.platform === 'linux' ? pids.filter((pid) => statFiles.has(pid)) : pids;
    if (live.length === 0) return usage;
    for (const pid of live) if (statFiles.has(pid)) history.set(pid, { fd: statFiles.get(pid)! }, FOREVER_MS);
    try {
      for (const stat of Object.values(await pidusage(live, { maxage: FOREVER_MS })))
        if (stat?.memory) usage.set(stat.pid, { memoryBytes: stat.memory, cpuMs: stat.ctime });
    } catch (error) {
      // A dead pid is a hole in a batch, and an error by itself.
      if (errorCode(error) !== 'ENOENT' && errorCode(error) !== 'ESRCH') throw error;
    } finally {
      history.clear();
    }
    return usage;
  });
  sampling = round.catch(() => {});
  return round;
}
