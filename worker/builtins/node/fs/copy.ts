// The parts of `cp` that Node 22 and later do in C++.
import { dirname, isAbsolute, resolve } from 'node:path';
import type { FileStats } from '../../../../src/wire/requests.js';
import { codedError } from '../../../runtime/api.js';
import { constants } from './constants.js';
import { copyFile } from './descriptors.js';
import { entriesOf } from './folders.js';
import { chmod, mkdir, readlink, symlink, unlink, utimes } from './path-operations.js';
import { fsError, textOf, type Path } from './requests.js';
import { isFolder, statsIfThere, statsOf, typeOf } from './stats.js';

type Options = [
  force: boolean,
  dereference: boolean,
  errorOnExist: boolean,
  verbatim: boolean,
  keepTimes: boolean,
  mode?: number,
];

export function cpSyncCheckPaths(source: Path, target: Path, dereference: boolean, recursive: boolean): void {
  const [from, to] = [textOf(source), textOf(target)];
  const [stats, existing] = [statsOf(from, dereference), statsIfThere(to, dereference)];
  if (existing?.ino === stats.ino && existing.birthtimeMs === stats.birthtimeMs)
    throw codedError('ERR_FS_CP_EINVAL', `src and dest cannot be the same ${to}`);
  if (existing && isFolder(stats) && !isFolder(existing))
    throw codedError('ERR_FS_CP_DIR_TO_NON_DIR', `Cannot overwrite non-directory ${to} with directory ${from}`);
  if (!isFolder(stats) && isFolder(existing))
    throw codedError('ERR_FS_CP_NON_DIR_TO_DIR', `Cannot overwrite directory ${to} with non-directory ${from}`);
  if (isFolder(stats) && resolve(to).startsWith(`${resolve(from)}/`))
    throw codedError('ERR_FS_CP_EINVAL', `Cannot copy ${from}/ to a subdirectory of self ${to}`);
  if (isFolder(stats) && !recursive)
    throw codedError('ERR_FS_EISDIR', `Recursive option not enabled, cannot copy a directory: ${from}`);
  if (!existing) mkdir(dirname(to), 0o777, true);
}

function copyTimes({ atimeMs, mtimeMs }: FileStats, to: Path): void {
  utimes(to, atimeMs / 1000, mtimeMs / 1000);
}

export function cpSyncOverrideFile(from: Path, to: Path, mode: number | undefined, keepTimes: boolean): void {
  const stats = statsOf(from);
  if (statsIfThere(to, false)) unlink(to);
  copyFile(from, to, mode);
  if (keepTimes) copyTimes(stats, to);
  chmod(to, stats.mode & 0o777);
}

export function cpSyncCopyDir(source: Path, target: Path, ...options: Options): void {
  const [force, dereference, errorOnExist, verbatim, keepTimes, mode] = options;
  const folder = statsOf(source);
  const isNew = mkdir(target, 0o777, true) !== undefined;
  for (const [name] of entriesOf(source)) {
    const [from, to] = [`${textOf(source)}/${name}`, `${textOf(target)}/${name}`];
    const [stats, existing] = [statsOf(from, dereference), statsIfThere(to, false)];
    if (isFolder(stats)) cpSyncCopyDir(from, to, ...options);
    else if (typeOf(stats) === constants.S_IFLNK) {
      const text = readlink(from) as string;
      if (existing && typeOf(existing) !== constants.S_IFLNK) throw fsError('EEXIST', 'cp', to);
      if (existing) unlink(to);
      symlink(verbatim || isAbsolute(text) ? text : resolve(dirname(from), text), to);
    } else if (!existing || force) cpSyncOverrideFile(from, to, mode, keepTimes);
    else if (errorOnExist) throw codedError('ERR_FS_CP_EEXIST', `[cp] Error: ${to} already exists`);
  }
  if (isNew && keepTimes) copyTimes(folder, target);
  if (isNew) chmod(target, folder.mode & 0o777);
}
