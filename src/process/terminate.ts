import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import treeKill from 'tree-kill';
import { isExecutable, searchPath } from './programs.js';

export function signal(pid: number, name: NodeJS.Signals): void {
  try {
    process.kill(pid, name);
  } catch {
    // It has ended already.
  }
}

/** Linux only. */
export function childrenOf(pid: number): number[] {
  const read = (path: string): string | undefined => {
    try {
      return readFileSync(path, 'latin1');
    } catch {
      return undefined;
    }
  };
  const listed = read(`/proc/${pid}/task/${pid}/children`);
  if (listed !== undefined) return listed.split(' ').filter(Boolean).map(Number);
  // Not every kernel is built with that file.
  const parentOf = (name: string): number => Number(read(`/proc/${name}/stat`)?.replace(/.*\) /s, '').split(' ')[1]);
  return readdirSync('/proc')
    .filter((name) => /^\d+$/.test(name) && parentOf(name) === pid)
    .map(Number);
}

/** The leader of a process group, and all that descends from it, with no helper program. */
export function killTreeNow(pid: number): void {
  const tree = [pid];
  if (process.platform === 'linux') for (const member of tree) tree.push(...childrenOf(member));
  for (const member of [...tree, -pid]) signal(member, 'SIGKILL');
}

/** tree-kill ends the host with an unhandled error when the program that it lists processes with is missing. */
function canListProcesses(): boolean {
  if (process.platform === 'win32') return true;
  return searchPath().some((dir) => isExecutable(join(dir, process.platform === 'darwin' ? 'pgrep' : 'ps')));
}

/** `isRunning` guards against a pid that was reused. */
export async function killTree(pid: number, isRunning: () => boolean): Promise<void> {
  if (isRunning() && canListProcesses()) {
    // Stopped, it starts nothing more while its descendants are listed, and keeps them as its own.
    signal(-pid, 'SIGSTOP');
    await new Promise((resolve) => treeKill(pid, 'SIGKILL', resolve));
  }
  if (isRunning()) killTreeNow(pid);
  // Those that were orphaned earlier are still in its group.
  else signal(-pid, 'SIGKILL');
}

const atExit = new Set<() => void>();
const runAtExit = (): void => atExit.forEach((kill) => kill());

/** Gives the function that takes it back. */
export function onHostExit(kill: () => void): () => void {
  if (atExit.size === 0) process.on('exit', runAtExit);
  atExit.add(kill);
  return () => {
    if (atExit.delete(kill) && atExit.size === 0) process.off('exit', runAtExit);
  };
}
