import { existsSync, readdirSync, readFileSync } from 'node:fs';
import treeKill from 'tree-kill';
import { findProgram } from './find-program.js';
import { throwIfShortage } from './shortage.js';

export function signal(pid: number, name: NodeJS.Signals): void {
  try {
    process.kill(pid, name);
  } catch {
    // It has ended already.
  }
}

export function readProc(path: string): string | undefined {
  try {
    return readFileSync(`/proc/${path}`, 'latin1');
  } catch (error) {
    throwIfShortage(error);
    return undefined;
  }
}

let lastListing: Map<number, number[]> | undefined;

/** Reads all of /proc, at most once in a turn of the event loop. */
function childrenByParent(): Map<number, number[]> {
  if (lastListing) return lastListing;
  const children = new Map<number, number[]>();
  for (const name of readdirSync('/proc').filter((each) => /^\d+$/.test(each))) {
    const parent = Number(readProc(`${name}/stat`)?.replace(/.*\) /s, '').split(' ')[1]);
    if (!children.has(parent)) children.set(parent, []);
    children.get(parent)!.push(Number(name));
  }
  queueMicrotask(() => (lastListing = undefined));
  return (lastListing = children);
}

let hasChildrenFile: boolean | undefined;

/** Linux only: those that one thread started, by default the main one. Throws in a shortage. */
export function childrenOf(pid: number, thread = pid): number[] {
  // Not every kernel is built with the `children` file.
  hasChildrenFile ||= existsSync(`/proc/self/task/${process.pid}/children`);
  if (!hasChildrenFile) return (thread === pid && childrenByParent().get(pid)) || [];
  return readProc(`${pid}/task/${thread}/children`)?.match(/\d+/g)?.map(Number) ?? [];
}

/** Linux only. Nearest first. Throws in a shortage. */
export function descendantsOf(pid: number): number[] {
  const tree = [pid];
  for (const member of tree) tree.push(...childrenOf(member));
  return tree.slice(1);
}

/** The leader of a process group, and all that descends from it, with no helper program. */
export function killTreeNow(pid: number): void {
  const tree = [pid];
  try {
    if (process.platform === 'linux') tree.push(...descendantsOf(pid));
  } catch {
    // Without /proc, or a descriptor to read it with, the group is still killed.
  }
  for (const member of [...tree, -pid]) signal(member, 'SIGKILL');
}

/** Without its tool tree-kill would kill the root alone, and its children could no longer be found. */
function canListProcesses(): boolean {
  try {
    return !!findProgram(process.platform === 'win32' ? 'taskkill' : process.platform === 'darwin' ? 'pgrep' : 'ps');
  } catch {
    return false;
  }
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
