import { resolve } from 'node:path';
import { fs as constants } from 'safe-interp:node-facts';
import type { FileStats, RequestName } from '../../../../src/wire/requests.js';
import { ask, codedError, loadNodeModule } from '../../../runtime/api.js';
import { systemError } from '../../system-error.js';

export { constants };
export type PathLike = string | URL | Uint8Array;

/** The path as a string, not yet resolved: errors quote it as the guest wrote it. */
export function pathText(path: PathLike): string {
  if (path instanceof Uint8Array)
    return loadNodeModule<typeof import('node:buffer')>('buffer').Buffer.from(path).toString();
  if ((path as URL | null)?.href)
    return loadNodeModule<typeof import('node:url')>('url').fileURLToPath((path as URL).href);
  if (typeof path !== 'string')
    throw codedError(
      'ERR_INVALID_ARG_TYPE',
      'The "path" argument must be of type string or an instance of Buffer or URL',
      TypeError,
    );
  if (path.includes('\0'))
    throw codedError('ERR_INVALID_ARG_VALUE', "The argument 'path' must be a string without null bytes", TypeError);
  return path;
}

export function fsError(code: string, syscall: string, path: PathLike, dest?: PathLike): unknown {
  return toFsError({ code, message: code }, syscall, path, dest);
}

export function toFsError(error: unknown, syscall: string, path?: PathLike, dest?: PathLike): unknown {
  if (path === undefined) return systemError(error, syscall, '');
  const fields = { path: pathText(path), ...(dest !== undefined && { dest: pathText(dest) }) };
  return systemError(
    error,
    syscall,
    Object.values(fields)
      .map((text) => `'${text}'`)
      .join(' -> '),
    fields,
  );
}

export function askPath<T>(name: RequestName, syscall: string, path: PathLike, ...args: unknown[]): T {
  const text = pathText(path);
  // Module resolvers try /node_modules last, and fail on any error but ENOENT.
  if (text === '' || /^\/node_modules(\/|$)/.test(text)) throw fsError('ENOENT', syscall, path);
  try {
    return ask(name, resolve(text), ...args);
  } catch (error) {
    throw toFsError(error, syscall, path);
  }
}

export function askFd<T>(name: RequestName, syscall: string, fd: number, ...args: unknown[]): T {
  try {
    return ask(name, fd, ...args);
  } catch (error) {
    throw toFsError(error, syscall);
  }
}

export const codeOf = (error: unknown): string | undefined => (error as { code?: string } | null)?.code;

export function optionsOf<T extends object>(
  options: T | string | null | undefined,
): Partial<T> & { encoding?: BufferEncoding | null } {
  return typeof options === 'string' ? ({ encoding: options } as never) : (options ?? {});
}

class Typed {
  readonly #type: number;

  constructor(mode: number) {
    this.#type = mode & constants.S_IFMT;
  }

  isFile(): boolean {
    return this.#type === constants.S_IFREG;
  }

  isDirectory(): boolean {
    return this.#type === constants.S_IFDIR;
  }

  isSymbolicLink(): boolean {
    return this.#type === constants.S_IFLNK;
  }

  isFIFO(): boolean {
    return this.#type === constants.S_IFIFO;
  }

  isSocket(): boolean {
    return this.#type === constants.S_IFSOCK;
  }

  isBlockDevice(): boolean {
    return this.#type === constants.S_IFBLK;
  }

  isCharacterDevice(): boolean {
    return this.#type === constants.S_IFCHR;
  }
}

export class Stats extends Typed {
  declare size: number;
  declare mode: number;
  declare ino: number;
  declare mtimeMs: number;
  declare ctimeMs: number;

  constructor(stats: FileStats, bigint = false) {
    super(stats.mode);
    const numbers = { dev: 1, uid: 0, gid: 0, rdev: 0, blksize: 4096, blocks: Math.ceil(stats.size / 512), ...stats };
    for (const [key, value] of Object.entries(numbers))
      Object.assign(this, { [key]: bigint ? BigInt(Math.floor(value)) : value });
    for (const key of ['atime', 'mtime', 'ctime', 'birthtime'] as const)
      Object.assign(this, { [key]: new Date(Math.round(stats[`${key}Ms`])) });
  }
}

export class Dirent extends Typed {
  readonly name: string;
  readonly parentPath: string;
  readonly path: string;

  constructor(name: string, type: number, parentPath: string) {
    super(type);
    this.name = name;
    this.parentPath = this.path = parentPath;
  }
}
