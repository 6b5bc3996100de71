// The operations that take a path: stat, folders, renaming, removing and copying.
import { dirname, join, resolve } from 'node:path';
import type { FileStats } from '../../../../src/wire/requests.js';
import { ask, codedError } from '../../../runtime/api.js';
import { askPath, codeOf, Dirent, toFsError, fsError, optionsOf, pathText, Stats, type PathLike } from './basics.js';
import { copyFileSync, modeOf } from './descriptors.js';

interface StatOptions {
  bigint?: boolean;
  throwIfNoEntry?: boolean;
}

export const ABSENT: FileStats = {
  mode: 0,
  size: 0,
  ino: 0,
  nlink: 0,
  atimeMs: 0,
  mtimeMs: 0,
  ctimeMs: 0,
  birthtimeMs: 0,
};
const ROOT: FileStats = { ...ABSENT, mode: 0o40555, ino: 1, nlink: 1 };

/** `/` passes for a folder that holds only tokens, as packages search for their configuration up to the root. */
function statsOf(syscall: string, path: PathLike): FileStats {
  const text = pathText(path);
  const absolute = text === '' || text.includes('..') ? text : resolve(text);
  if (absolute === '/') return ROOT;
  if (/^\/[^/$]+$/.test(absolute)) throw fsError('ENOENT', syscall, path);
  return askPath('fsStat', syscall, path, syscall === 'stat');
}

const stat =
  (syscall: string) =>
  (path: PathLike, options?: StatOptions): Stats | undefined => {
    try {
      return new Stats(statsOf(syscall, path), options?.bigint);
    } catch (error) {
      // Callers use `throwIfNoEntry: false` to probe for files, so a denied path counts as missing.
      if (options?.throwIfNoEntry === false && /^(ENOENT|ENOTDIR|EACCES)$/.test(codeOf(error) ?? '')) return undefined;
      throw error;
    }
  };
export const statSync = stat('stat');
export const lstatSync = stat('lstat');
const IF_THERE = { throwIfNoEntry: false };

export const accessSync = (path: PathLike, mode?: number): void => askPath('fsAccess', 'access', path, mode ?? 0);
export const realpathSync = (path: PathLike): string => askPath('fsRealpath', 'realpath', path);
export const readlinkSync = (path: PathLike): string => askPath('fsReadlink', 'readlink', path);
export const unlinkSync = (path: PathLike): void => askPath('fsRemove', 'unlink', path, false);

export function existsSync(path: PathLike): boolean {
  try {
    return statSync(path) !== undefined;
  } catch {
    return false;
  }
}

export function renameSync(from: PathLike, to: PathLike): void {
  const paths = [from, to].map((path) => resolve(pathText(path)));
  try {
    ask('fsRename', ...paths);
  } catch (error) {
    throw toFsError(error, 'rename', from, to);
  }
}

function entriesOf(path: string): Dirent[] {
  const flat = askPath<(string | number)[]>('fsReaddir', 'scandir', path);
  const entries = Array.from(
    { length: flat.length / 2 },
    (_item, index) => new Dirent(flat[2 * index] as string, flat[2 * index + 1] as number, path),
  );
  return entries.sort((a, b) => (a.name < b.name ? -1 : 1));
}

export function readdirSync(
  path: PathLike,
  given?: { withFileTypes?: boolean; recursive?: boolean } | string | null,
): (string | Dirent)[] {
  const { withFileTypes, recursive } = optionsOf(given);
  const found = entriesOf(pathText(path)).map((entry) => ({ entry, name: entry.name }));
  for (const { entry, name } of recursive ? found : []) {
    if (!entry.isDirectory()) continue;
    for (const inner of entriesOf(join(entry.parentPath, entry.name)))
      found.push({ entry: inner, name: join(name, inner.name) });
  }
  return found.map(({ entry, name }) => (withFileTypes ? entry : name));
}

export function opendirSync(path: PathLike, options?: { recursive?: boolean }): object {
  const entries = readdirSync(path, { ...options, withFileTypes: true }).reverse();
  const readSync = (): unknown => entries.pop() ?? null;
  return {
    path: pathText(path),
    readSync,
    closeSync() {},
    read: async () => readSync(),
    async close() {},
    async *[Symbol.asyncIterator]() {
      while (entries.length > 0) yield readSync();
    },
  };
}

/** With `recursive`, gives the first folder that it made. */
export function mkdirSync(
  path: PathLike,
  given?: { recursive?: boolean; mode?: number | string } | number | string | null,
): string | undefined {
  const { recursive, mode } = typeof given === 'object' ? (given ?? {}) : { recursive: false, mode: given };
  const make = (dir: PathLike): void => askPath('fsMkdir', 'mkdir', dir, modeOf(mode, 0o777));
  if (!recursive) return void make(path);
  const dir = pathText(path);
  if (statSync(dir, IF_THERE)?.isDirectory()) return undefined;
  try {
    make(dir);
    return resolve(dir);
  } catch (error) {
    if (codeOf(error) !== 'ENOENT' || dirname(dir) === dir) throw error;
    const first = mkdirSync(dirname(dir), given);
    make(dir);
    return first ?? resolve(dir);
  }
}

export function mkdtempSync(prefix: PathLike): string {
  for (let number = 0; ; number++) {
    const path = pathText(prefix) + number.toString(36).padStart(6, '0');
    try {
      askPath('fsMkdir', 'mkdtemp', path, 0o700);
      return path;
    } catch (error) {
      if (codeOf(error) !== 'EEXIST') throw error;
    }
  }
}

export function rmdirSync(path: PathLike, options?: { recursive?: boolean }): void {
  for (const { name } of options?.recursive ? entriesOf(pathText(path)) : [])
    rmSync(join(pathText(path), name), options);
  askPath('fsRemove', 'rmdir', path, true);
}

export function rmSync(path: PathLike, options?: { recursive?: boolean; force?: boolean }): void {
  let stats;
  try {
    stats = lstatSync(path)!;
  } catch (error) {
    if (options?.force && codeOf(error) === 'ENOENT') return;
    throw error;
  }
  if (!stats.isDirectory()) return unlinkSync(path);
  if (!options?.recursive)
    throw codedError('ERR_FS_EISDIR', `Path is a directory: rm returned EISDIR (is a directory) ${pathText(path)}`);
  rmdirSync(path, options);
}

interface CopyOptions {
  recursive?: boolean;
  force?: boolean;
  errorOnExist?: boolean;
  filter?(from: string, to: string): boolean;
}

/** A guest cannot make symbolic links, so a link's target is copied in its place. */
export function cpSync(source: PathLike, target: PathLike, options: CopyOptions = {}): void {
  const [from, to] = [pathText(source), pathText(target)];
  if (options.filter && !options.filter(from, to)) return;
  if (`${resolve(to)}/`.startsWith(`${resolve(from)}/`))
    throw codedError('ERR_FS_CP_EINVAL', `Cannot copy ${from} to itself or a subdirectory of itself`);
  if (statSync(from)!.isDirectory()) {
    if (!options.recursive)
      throw codedError('ERR_FS_EISDIR', `Recursive option is required to copy a directory: ${from}`);
    mkdirSync(to, { recursive: true });
    for (const { name } of entriesOf(from)) cpSync(join(from, name), join(to, name), options);
  } else if (options.force !== false || !existsSync(to)) {
    mkdirSync(dirname(to), { recursive: true });
    copyFileSync(from, to);
  } else if (options.errorOnExist) throw codedError('ERR_FS_CP_EEXIST', `Target already exists: ${to}`);
}

const refused =
  (syscall: string) =>
  (path: PathLike): never => {
    throw fsError('EACCES', syscall, typeof path === 'number' ? String(path) : path);
  };
/** A link could redirect the host's own programs to other files. Owners, modes and times are the host's to set. */
export const REFUSED = Object.fromEntries(
  ['symlink', 'link', 'chmod', 'chown', 'lchown', 'utimes', 'lutimes'].map((name) => [name, refused(name)]),
);
