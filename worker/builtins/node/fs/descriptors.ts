// The functions of Node's binding that open, read and write files.
import { Buffer } from 'node:buffer';
import type { OpenFlags } from '../../../../src/wire/requests.js';
import { settings } from '../../../runtime/api.js';
import { chunksOf } from '../../chunks.js';
import { inEveryForm, promised } from './completion.js';
import { constants } from './constants.js';
import { DEVICES, isDevice, readDevice, readInputLater, writeDevice } from './devices.js';
import { askAbout, checkFd, checkMode, fsError, textOf, type Path } from './requests.js';
import { isFolder, statsIfThere, statsOf, statsOfFd, typeOf } from './stats.js';

type Position = number | bigint | null | undefined;

const { O_WRONLY, O_RDWR, O_APPEND, O_CREAT, O_EXCL, O_TRUNC, O_DIRECTORY, O_NOFOLLOW } = constants;

/** `whole` is for a file that one call opens and closes. Its new content appears all at once, or not at all. */
function openFile(path: Path, bits: number, mode: number, whole: boolean): number {
  const has = (bit: number): boolean => (bits & bit) !== 0;
  const device = DEVICES.get(textOf(path));
  if (device !== undefined) return device;
  if (has(O_NOFOLLOW) && typeOf(statsIfThere(path, false)) === constants.S_IFLNK) throw fsError('ELOOP', 'open', path);
  const endsInSlash = textOf(path).endsWith('/');
  if (endsInSlash && has(O_CREAT)) throw fsError('EISDIR', 'open', path);
  if ((has(O_DIRECTORY) || endsInSlash) && !isFolder(statsOf(path, true, 'open')))
    throw fsError('ENOTDIR', 'open', path);
  const flags: OpenFlags = {
    read: !has(O_WRONLY),
    write: has(O_WRONLY | O_RDWR),
    append: has(O_APPEND),
    create: has(O_CREAT),
    exclusive: has(O_EXCL),
    truncate: has(O_TRUNC),
    atomic: whole && has(O_WRONLY | O_RDWR) && has(O_CREAT),
    transient: whole,
  };
  return askAbout('fsOpen', 'open', path, flags, (mode & ~settings.umask) >>> 0);
}

export const open = (path: Path, bits: number, mode: number): number => openFile(path, bits, mode, false);
export const openWhole = (path: Path, bits: number, mode = 0o666): number => openFile(path, bits, mode, true);

export function closeWhole(fd: number, commit: boolean): void {
  if (!isDevice(checkFd(fd))) askAbout('fsClose', 'close', fd, commit);
}
export const close = (fd: number): void => closeWhole(fd, false);

export function using<T>(fd: number, work: (fd: number) => T): T {
  let commit = false;
  try {
    const result = work(fd);
    commit = true;
    return result;
  } finally {
    closeWhole(fd, commit);
  }
}

export function ftruncate(fd: number, length: number): void {
  askAbout('fsTruncate', 'ftruncate', checkFd(fd), Math.max(0, length));
}

/** Only checks the descriptor: a guest cannot make the host flush its disks. */
export const fsync = (fd: number): void => void statsOfFd(fd, 'fsync');
export const fdatasync = (fd: number): void => void statsOfFd(fd, 'fdatasync');

const bytesOf = (view: ArrayBufferView, offset?: number | null, length?: number | null): Uint8Array =>
  new Uint8Array(view.buffer, view.byteOffset + (offset ?? 0), length ?? view.byteLength - (offset ?? 0));

/** Undefined stands for the descriptor's own position. */
function positionAfter(position: Position, count: number): number | undefined {
  const isGiven = (typeof position === 'bigint' || Number.isSafeInteger(position)) && position! >= 0;
  return isGiven ? Math.min(Number(position) + count, Number.MAX_SAFE_INTEGER) : undefined;
}

export function read(fd: number, buffer: ArrayBufferView, offset: number, length: number, position: Position): number {
  const bytes = bytesOf(buffer, offset, length);
  if (isDevice(checkFd(fd))) return readDevice(fd, bytes);
  let filled = 0;
  while (filled < bytes.length) {
    const chunk = askAbout<Uint8Array>('fsRead', 'read', fd, bytes.length - filled, positionAfter(position, filled));
    if (chunk.length === 0) break;
    bytes.set(chunk, filled);
    filled += chunk.length;
  }
  return filled;
}

export const readLater = (...args: Parameters<typeof read>): number | Promise<number> =>
  args[0] === 0 && args[3] > 0 ? readInputLater(bytesOf(args[1], args[2], args[3])) : read(...args);

export function readBuffers(fd: number, buffers: ArrayBufferView[], position: Position): number {
  return buffers.reduce(
    (count, buffer) => count + read(fd, buffer, 0, buffer.byteLength, positionAfter(position, count)),
    0,
  );
}

function write(fd: number, bytes: Uint8Array, position?: Position): number {
  if (isDevice(checkFd(fd))) return writeDevice(fd, bytes);
  let written = 0;
  do {
    const [chunk = bytes] = chunksOf(bytes.subarray(written));
    written += askAbout<number>('fsWrite', 'write', fd, chunk, positionAfter(position, written));
  } while (written < bytes.length);
  return written;
}

export const writeBuffer = (
  fd: number,
  buffer: ArrayBufferView,
  offset: number,
  length: number,
  position: Position,
): number => write(fd, bytesOf(buffer, offset, length), position);
export const writeBuffers = (fd: number, buffers: ArrayBufferView[], position: Position): number =>
  write(fd, Buffer.concat(buffers.map((buffer) => bytesOf(buffer))), position);
export const writeString = (fd: number, text: string, position: Position, encoding: BufferEncoding): number =>
  write(fd, Buffer.from(text, Buffer.isEncoding(encoding) ? encoding : 'utf8'), position);

function* chunksFrom(fd: number): Generator<Uint8Array> {
  for (;;) {
    let chunk: Uint8Array = new Uint8Array(isDevice(fd) ? 65536 : 0);
    chunk = isDevice(fd)
      ? chunk.subarray(0, readDevice(fd, chunk))
      : askAbout('fsRead', 'read', fd, Number.MAX_SAFE_INTEGER);
    if (chunk.length === 0) return;
    yield chunk;
  }
}

export const readAll = (fd: number): Buffer => Buffer.concat([...chunksFrom(fd)]);

/** These two get only descriptors, as whole-files.ts opens a path itself. */
export const readFileUtf8 = (fd: number): string => readAll(checkFd(fd)).toString();
export const writeFileUtf8 = (fd: number, text: string): void => void write(fd, Buffer.from(text));

export function copyFile(from: Path, to: Path, given?: number): void {
  const mode = checkMode(given);
  try {
    if (mode & constants.COPYFILE_FICLONE_FORCE) throw 'ENOTSUP';
    using(openWhole(from, constants.O_RDONLY), (source) => {
      const stats = statsOfFd(source);
      if (isFolder(stats)) throw 'EISDIR';
      const bits = O_WRONLY | O_CREAT | (mode & constants.COPYFILE_EXCL ? O_EXCL : O_TRUNC);
      using(openWhole(to, bits, stats.mode), (target) => {
        for (const chunk of chunksFrom(source)) write(target, chunk);
      });
    });
  } catch (error) {
    const { code, syscall } = error as NodeJS.ErrnoException;
    throw fsError(syscall ? code : error, 'copyfile', from, to);
  }
}

/** What Node's FileHandle wraps. */
export class FileHandle {
  readonly fd: number;

  constructor(fd: number) {
    this.fd = fd;
  }

  getAsyncId(): number {
    return this.fd;
  }

  releaseFD(): number {
    return this.fd;
  }

  close(): Promise<void> {
    return promised(() => close(this.fd));
  }

  closeSync(): void {
    close(this.fd);
  }
}

export const openFileHandle = inEveryForm((...args: Parameters<typeof open>) => new FileHandle(open(...args)));
