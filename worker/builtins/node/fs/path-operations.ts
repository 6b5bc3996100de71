// The functions of Node's binding that make, move and remove names, or change what is known of a file.
import { dirname, resolve } from 'node:path';
import type { RequestName } from '../../../../src/wire/requests.js';
import { ask, settings, unsupported } from '../../../runtime/api.js';
import { GUEST_ID } from '../../machine.js';
import { constants } from './constants.js';
import { FileHandle, open } from './descriptors.js';
import { entriesOf } from './folders.js';
import {
  absolute,
  askAbout,
  checkFd,
  checkMode,
  codeOf,
  encoded,
  fsError,
  lookUp,
  textOf,
  type Encoding,
  type Path,
} from './requests.js';
import { isFolder, statsIfThere, statsOf, statsOfFd } from './stats.js';

export function access(path: Path, given?: number): void {
  const mode = checkMode(given);
  if (mode === constants.F_OK) statsOf(path, true, 'access');
  else askAbout('fsAccess', 'access', path, mode);
}

export function realpath(path: Path, encoding: Encoding): unknown {
  const isRoot = textOf(path) !== '' && resolve(textOf(path)) === '/';
  return encoded(isRoot ? '/' : lookUp('realpath', 'realpath', path), encoding);
}

export const readlink = (path: Path, encoding?: Encoding): unknown =>
  encoded(askAbout('fsReadlink', 'readlink', path), encoding);
export const unlink = (path: Path): void => askAbout('fsRemove', 'unlink', path, false);
export const rmdir = (path: Path): void => askAbout('fsRemove', 'rmdir', path, true);

const fromTo =
  (name: RequestName, syscall: string, first = absolute) =>
  (from: Path, to: Path): void => {
    try {
      ask(name, first(from), absolute(to));
    } catch (error) {
      throw fsError(error, syscall, from, to);
    }
  };
export const rename = fromTo('fsRename', 'rename');
export const link = fromTo('fsLink', 'link');
export const symlink = fromTo('fsSymlink', 'symlink', (target) =>
  textOf(target).startsWith('/') ? absolute(target) : textOf(target),
);

export const chmod = (path: Path, mode: number): void => askAbout('fsChmod', 'chmod', path, mode);
export const fchmod = (fd: number, mode: number): void => askAbout('fsChmod', 'fchmod', checkFd(fd), mode);
export const utimes = (path: Path, atime: number, mtime: number): void =>
  askAbout('fsUtimes', 'utime', path, atime, mtime, true);
export const lutimes = (path: Path, atime: number, mtime: number): void =>
  askAbout('fsUtimes', 'lutime', path, atime, mtime, false);
export const futimes = (fd: number, atime: number, mtime: number): void =>
  askAbout('fsUtimes', 'futime', checkFd(fd), atime, mtime, true);

/** Like any ordinary user, the guest can give a file only to itself, and it owns them all already. */
function keepOwner(ids: number[], syscall: string, path?: Path): void {
  if (ids.some((id) => id !== GUEST_ID && (id | 0) !== -1)) throw fsError('EPERM', syscall, path);
}
export const chown = (path: Path, uid: number, gid: number): void => (
  statsOf(path, true, 'chown'),
  keepOwner([uid, gid], 'chown', path)
);
export const lchown = (path: Path, uid: number, gid: number): void => (
  statsOf(path, false, 'lchown'),
  keepOwner([uid, gid], 'lchown', path)
);
export const fchown = (fd: number, uid: number, gid: number): void => (
  statsOfFd(fd, 'fchown'),
  keepOwner([uid, gid], 'fchown')
);

export function statfs(): never {
  throw unsupported('fs.statfs');
}

/** With `recursive`, gives the first folder that it made. */
export function mkdir(path: Path, mode: number, recursive: boolean): string | undefined {
  const make = (dir: Path): void => askAbout('fsMkdir', 'mkdir', dir, (mode & ~settings.umask) >>> 0);
  if (!recursive) return void make(path);
  const dir = textOf(path);
  if (isFolder(statsIfThere(dir))) return undefined;
  try {
    make(dir);
    return resolve(dir);
  } catch (error) {
    if (codeOf(error) !== 'ENOENT' || dir === '' || dirname(dir) === dir) throw error;
    const first = mkdir(dirname(dir), mode, true);
    if (!isFolder(statsIfThere(dir))) make(dir);
    return first ?? resolve(dir);
  }
}

const SUFFIXES = 36 ** 6;
let lastSuffix = 0;

function withUniqueName<T>(prefix: Path, syscall: string, make: (path: string) => T): T {
  for (;;) {
    try {
      lastSuffix += 1 + Math.floor(Math.random() * SUFFIXES);
    } catch {
      // The mask denies `random`.
      lastSuffix++;
    }
    try {
      return make(textOf(prefix) + (lastSuffix %= SUFFIXES).toString(36).padStart(6, '0'));
    } catch (error) {
      if (codeOf(error) !== 'EEXIST') throw fsError(codeOf(error), syscall, `${textOf(prefix)}XXXXXX`);
    }
  }
}

export const mkdtemp = (prefix: Path, encoding: Encoding): unknown =>
  withUniqueName(prefix, 'mkdtemp', (path) => (mkdir(path, 0o700, false), encoded(path, encoding)));

export const mkstemp = (prefix: Path, encoding: Encoding): [unknown, number] =>
  withUniqueName(prefix, 'mkstemp', (path) => [
    encoded(path, encoding),
    open(path, constants.O_RDWR | constants.O_CREAT | constants.O_EXCL, 0o600),
  ]);

export function mkstempHandle(prefix: Path, encoding: Encoding): [unknown, FileHandle] {
  const [path, fd] = mkstemp(prefix, encoding);
  return [path, new FileHandle(fd)];
}

export function rmSync(path: Path, _maxRetries: number, recursive: boolean): void {
  const dir = textOf(path);
  let stats;
  try {
    stats = statsOf(dir, false);
  } catch (error) {
    if (codeOf(error) === 'ENOENT') return;
    throw error;
  }
  if (!isFolder(stats)) return unlink(dir);
  for (const [name] of recursive ? entriesOf(dir) : []) rmSync(`${dir}/${name}`, 0, true);
  rmdir(dir);
}
