// bubblewrap mounts by path. Another program with write access could swap a folder for a symlink just as it does, and
// have any folder of the machine mounted. So the mounts are checked before the program runs.
import { closeSync, fstatSync, lstatSync, openSync, readFileSync, readlinkSync, statSync } from 'node:fs';
import type { FileView } from '../../common/file-view.js';
import { InterpError } from '../../errors.js';
import { throwIfShortage } from '../../system/shortage.js';

const O_PATH = 0o10000000;
/** The sandbox has its own. */
const REPLACED = ['/proc', '/dev', '/run'];

function mountPoints(pid: number): Set<string> {
  const unescape = (_all: string, octal: string): string => String.fromCharCode(parseInt(octal, 8));
  const rows = readFileSync(`/proc/${pid}/mountinfo`, 'utf8').split('\n');
  return new Set(rows.map((row) => row.split(' ')[4]?.replace(/\\([0-7]{3})/g, unescape)));
}

/** Whether the path has no symlink on it, and is the same file inside the sandbox. */
function isSameInside(pid: number, path: string): boolean {
  let fd: number | undefined;
  try {
    fd = openSync(path, O_PATH);
    const [outside, inside] = [fstatSync(fd, { bigint: true }), statSync(`/proc/${pid}/root${path}`, { bigint: true })];
    return readlinkSync(`/proc/self/fd/${fd}`) === path && outside.dev === inside.dev && outside.ino === inside.ino;
  } catch (error) {
    throwIfShortage(error);
    return false;
  } finally {
    if (fd !== undefined) closeSync(fd);
  }
}

export function verifyMounts(pid: number, view: FileView): void {
  const mounted = mountPoints(pid);
  for (const { path, access } of view.entries) {
    if (REPLACED.includes(path) || (mounted.has(path) && (access === 'none' || isSameInside(pid, path)))) continue;
    throw new InterpError('ERR_CONFINEMENT', `${path} changed while the program's sandbox was being made; try again`);
  }
}

/** Whether the sandbox shows the host's file itself. Watching its inode would not do: a new file often gets the old number. */
export function isUncovered(pid: number, path: string): boolean {
  try {
    const [outside, inside] = [path, `/proc/${pid}/root${path}`].map((each) => lstatSync(each, { bigint: true }));
    return outside.dev === inside.dev && outside.ino === inside.ino;
  } catch {
    // The file is gone, or the sandbox is.
    return false;
  }
}
