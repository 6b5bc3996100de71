// Reads the memory and CPU time of a process without the event loop, which pidusage needs.
import { spawnSync } from 'node:child_process';
import { readSync } from 'node:fs';
import { findProgram } from './find-program.js';
import { pageBytes } from './library-spawn.js';
import { environment } from './run-tool.js';
import { heldStatFile, type Usage } from './usage.js';

const MS_PER_TICK = 10;
const PS_MS = 1000;
const text = Buffer.allocUnsafeSlow(2048);

/** Undefined if it has ended, or cannot be read. On Linux its stat file must be held. */
export function readUsageNow(pid: number): Usage | undefined {
  try {
    return process.platform === 'linux' ? fromProc(pid) : fromPs(pid);
  } catch {
    return undefined;
  }
}

function fromProc(pid: number): Usage | undefined {
  const fd = heldStatFile(pid);
  if (fd === undefined) return undefined;
  const line = text.toString('latin1', 0, readSync(fd, text, 0, text.length, 0));
  const fields = line.slice(line.lastIndexOf(') ') + 2).split(' ', 22);
  const memoryBytes = Number(fields[21]) * pageBytes();
  return memoryBytes > 0 ? { memoryBytes, cpuMs: (Number(fields[11]) + Number(fields[12])) * MS_PER_TICK } : undefined;
}

function fromPs(pid: number): Usage | undefined {
  const ps = process.platform === 'win32' ? undefined : findProgram('ps');
  if (!ps) return undefined;
  const options = { cwd: '/', env: environment({}), encoding: 'latin1', timeout: PS_MS } as const;
  const [, kilobytes, time] = /(\d+) +([\d:.]+)/.exec(
    spawnSync(ps, ['-o', 'rss=,time=', '-p', `${pid}`], options).stdout,
  )!;
  const seconds = time.split(':').reduce((sum, part) => 60 * sum + Number(part), 0);
  return { memoryBytes: Number(kilobytes) * 1024, cpuMs: seconds * 1000 };
}
