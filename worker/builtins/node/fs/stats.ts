import type { FileStats } from '../../../../src/wire/requests.js';
import { settings } from '../../../runtime/api.js';
import { GUEST_ID } from '../../machine.js';
import { constants } from './constants.js';
import { isDevice } from './devices.js';
import { askAbout, checkFd, codeOf, fsError, lookUp, textOf, type Path } from './requests.js';
import { resolve } from 'node:path';

export const STAT_FIELDS = 18;
export type StatFields = Float64Array | BigInt64Array;

const EMPTY: FileStats = { mode: 0, size: 0, ino: 0, nlink: 1, atimeMs: 0, mtimeMs: 0, ctimeMs: 0, birthtimeMs: 0 };
const ROOT: FileStats = { ...EMPTY, mode: constants.S_IFDIR | 0o555, ino: 1 };
const DEVICE: FileStats = { ...EMPTY, mode: constants.S_IFCHR | 0o666 };

export const isFolder = (stats: FileStats | undefined): boolean => typeOf(stats) === constants.S_IFDIR;
export const typeOf = (stats: FileStats | undefined): number => (stats?.mode ?? 0) & constants.S_IFMT;

/** `/` passes for a folder that holds only tokens, as packages search for their configuration up to the root. */
export function statsOf(path: Path, follow = true, syscall = follow ? 'stat' : 'lstat'): FileStats {
  const text = textOf(path);
  const resolved = text === '' || text.includes('..') ? text : resolve(text);
  if (resolved === '/') return ROOT;
  if (!settings.hasProject && /^\/[^/$]+$/.test(resolved)) throw fsError('ENOENT', syscall, path);
  const mustBeFolder = text.endsWith('/');
  const stats = lookUp<FileStats>(follow || mustBeFolder ? 'stat' : 'lstat', syscall, path);
  if (mustBeFolder && !isFolder(stats)) throw fsError('ENOTDIR', syscall, path);
  return stats;
}

/** For probing, so a denied path counts as missing. */
export function statsIfThere(path: Path, follow = true): FileStats | undefined {
  try {
    return statsOf(path, follow);
  } catch (error) {
    if (/^(ENOENT|ENOTDIR|EACCES)$/.test(codeOf(error) ?? '')) return undefined;
    throw error;
  }
}

export const statsOfFd = (fd: number, syscall = 'fstat'): FileStats =>
  isDevice(checkFd(fd)) ? DEVICE : askAbout('fsFstat', syscall, fd);

/** The numbers from which Node makes its Stats. They are all zero for a file that is missing. */
export function fieldsOf(bigint: boolean, ...all: (FileStats | undefined)[]): StatFields {
  const numbers = all.flatMap((stats) => {
    if (!stats) return Array<number>(STAT_FIELDS).fill(0);
    const { mode, nlink, ino, size, atimeMs, mtimeMs, ctimeMs, birthtimeMs } = stats;
    const times = [atimeMs, mtimeMs, ctimeMs, birthtimeMs].flatMap((ms) => {
      const seconds = Math.floor(ms / 1000);
      return [seconds, Math.round((ms - 1000 * seconds) * 1e6)];
    });
    return [1, mode, nlink, GUEST_ID, GUEST_ID, 0, 4096, ino, size, Math.ceil(size / 512), ...times];
  });
  return bigint ? BigInt64Array.from(numbers, BigInt) : new Float64Array(numbers);
}

const statting =
  (follow: boolean) =>
  (path: Path, bigint: boolean, _request: undefined, throwIfNoEntry = true): StatFields | undefined => {
    const stats = throwIfNoEntry ? statsOf(path, follow) : statsIfThere(path, follow);
    return stats && fieldsOf(bigint, stats);
  };

export const stat = statting(true);
export const lstat = statting(false);
export const fstat = (fd: number, bigint: boolean): StatFields => fieldsOf(bigint, statsOfFd(fd));

export function existsSync(path: Path): boolean {
  try {
    return !!statsOf(path);
  } catch {
    return false;
  }
}

/** 1 for a folder, 0 for a file, and less for neither. */
export function internalModuleStat(...args: unknown[]): number {
  // Some versions pass the binding first.
  const path = args.at(-1) as Path;
  return existsSync(path) ? Number(isFolder(statsOf(path))) : -2;
}
