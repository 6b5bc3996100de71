// Opening, reading and writing files.
import { Buffer } from 'node:buffer';
import type { FileStats, OpenFlags } from '../../../../src/wire/requests.js';
import { codedError, loadNodeModule } from '../../../runtime/api.js';
import { chunksOf } from '../../chunks.js';
import { bytesOf } from '../../bytes.js';
import { askPath, askFd, codeOf, constants, fsError, optionsOf, Stats, type PathLike } from './basics.js';

type Flag = string | number;
type Mode = string | number | null | undefined;
type Position = number | bigint | null | undefined;
interface WriteOptions {
  flag?: Flag;
  mode?: Mode;
}

function parseFlags(flag: Flag): OpenFlags {
  if (typeof flag === 'number') {
    const has = (bit: number): boolean => (flag & bit) !== 0;
    const { O_WRONLY, O_RDWR, O_APPEND, O_CREAT, O_EXCL, O_TRUNC } = constants;
    return {
      read: !has(O_WRONLY),
      write: has(O_WRONLY | O_RDWR),
      append: has(O_APPEND),
      create: has(O_CREAT),
      exclusive: has(O_EXCL),
      truncate: has(O_TRUNC),
      atomic: false,
      transient: false,
    };
  }
  if (!/^(s?rs?|x?wx?|[xs]?a[xs]?)\+?$/.test(flag))
    throw codedError('ERR_INVALID_ARG_VALUE', `The argument 'flags' is invalid. Received '${flag}'`, TypeError);
  const has = (letter: string): boolean => flag.includes(letter);
  return {
    read: has('r') || has('+'),
    write: !has('r') || has('+'),
    append: has('a'),
    create: !has('r'),
    exclusive: has('x'),
    truncate: has('w'),
    atomic: false,
    transient: false,
  };
}

export const modeOf = (mode: Mode, usual: number): number =>
  typeof mode === 'string' ? parseInt(mode, 8) : (mode ?? usual);
const positionOf = (position: Position): number | undefined =>
  position == null || position < 0 ? undefined : Number(position);

function open(path: PathLike, flags: OpenFlags, mode: Mode): number {
  return askPath<number>('fsOpen', 'open', path, flags, modeOf(mode, 0o666));
}

export const openSync = (path: PathLike, flag?: Flag | null, mode?: Mode): number =>
  open(path, parseFlags(flag ?? 'r'), mode);
export const closeSync = (fd: number): void => askFd('fsClose', 'close', fd, false);
export const fstatSync = (fd: number, options?: { bigint?: boolean }): Stats =>
  new Stats(askFd<FileStats>('fsFstat', 'fstat', fd), options?.bigint);
export const ftruncateSync = (fd: number, length = 0): void =>
  askFd('fsTruncate', 'ftruncate', fd, Math.max(0, length));
/** Only checks the descriptor: a guest cannot make the host flush its disks. */
export const fsyncSync = (fd: number): void => void fstatSync(fd);

type Window = { offset?: number; length?: number; position?: Position };

function windowOf(
  buffer: unknown,
  [first, length, position]: unknown[],
): { bytes: Uint8Array; at: number | undefined } {
  const window = (typeof first === 'object' && first ? first : { offset: first, length, position }) as Window;
  const all = bytesOf(buffer, null, 'buffer');
  const offset = window.offset ?? 0;
  const end = offset + (window.length ?? all.length - offset);
  if (offset < 0 || end < offset || end > all.length)
    throw codedError('ERR_OUT_OF_RANGE', 'The value of "length" is out of range', RangeError);
  return { bytes: all.subarray(offset, end), at: positionOf(window.position) };
}

export function readSync(fd: number, buffer: ArrayBufferView, ...rest: unknown[]): number {
  const { bytes, at } = windowOf(buffer, rest);
  let filled = 0;
  // Standard input is empty.
  while (fd !== 0 && filled < bytes.length) {
    const chunk = askFd<Uint8Array>('fsRead', 'read', fd, bytes.length - filled, at === undefined ? at : at + filled);
    if (chunk.length === 0) break;
    bytes.set(chunk, filled);
    filled += chunk.length;
  }
  return filled;
}

export function writeSync(fd: number, data: string | ArrayBufferView, ...rest: unknown[]): number {
  const { bytes, at } =
    typeof data === 'string'
      ? { bytes: bytesOf(data, rest[1] as string), at: positionOf(rest[0] as Position) }
      : windowOf(data, rest);
  if (fd === 1 || fd === 2)
    return (loadNodeModule<NodeJS.Process>('process')[fd === 1 ? 'stdout' : 'stderr'].write(bytes), bytes.length);
  let written = 0;
  while (written < bytes.length) {
    const [chunk] = chunksOf(bytes.subarray(written));
    written += askFd<number>('fsWrite', 'write', fd, chunk, at === undefined ? at : at + written);
  }
  return written;
}

export function writevSync(fd: number, buffers: Uint8Array[], position?: Position): number {
  return writeSync(fd, Buffer.concat(buffers), { position });
}

const openTransient = (path: PathLike, flag?: Flag | null): number =>
  open(path, { ...parseFlags(flag ?? 'r'), transient: true }, undefined);

function using<T>(fd: number, work: (fd: number) => T): T {
  let commit = false;
  try {
    const result = work(fd);
    commit = true;
    return result;
  } finally {
    askFd('fsClose', 'close', fd, commit);
  }
}

function* chunksFrom(fd: number): Generator<Buffer> {
  for (let chunk; fd !== 0 && (chunk = askFd<Buffer>('fsRead', 'read', fd, Number.MAX_SAFE_INTEGER)).length > 0;)
    yield chunk;
}

export function readFileSync(path: PathLike | number, given?: { flag?: Flag } | string | null): Buffer | string {
  const { encoding, flag } = optionsOf(given);
  const readAll = (fd: number): Buffer => Buffer.concat([...chunksFrom(fd)]);
  const bytes = typeof path === 'number' ? readAll(path) : using(openTransient(path, flag), readAll);
  return encoding ? bytes.toString(encoding) : bytes;
}

/** Asks for an atomic replacement, so that a reader sees the old content or the new, never half of it. */
function openForWriting(path: PathLike, flag: Flag, mode: Mode): number {
  const flags = parseFlags(flag);
  return open(path, { ...flags, atomic: flags.write && flags.create, transient: true }, mode);
}

export function writeFileSync(path: PathLike | number, data: unknown, given?: WriteOptions | string | null): void {
  const { encoding, flag = 'w', mode } = optionsOf(given);
  const bytes = bytesOf(data, encoding);
  if (typeof path === 'number') writeSync(path, bytes);
  else using(openForWriting(path, flag, mode), (fd) => writeSync(fd, bytes));
}

export function appendFileSync(path: PathLike | number, data: unknown, options?: WriteOptions | string | null): void {
  writeFileSync(path, data, { flag: 'a', ...optionsOf(options) });
}

export function truncateSync(path: PathLike, length?: number): void {
  using(openTransient(path, constants.O_WRONLY), (fd) => ftruncateSync(fd, length));
}

export function copyFileSync(from: PathLike, to: PathLike, mode = 0): void {
  try {
    using(openTransient(from), (source) => {
      const stats = fstatSync(source);
      if (stats.isDirectory()) throw fsError('EISDIR', 'copyfile', from);
      using(openForWriting(to, mode & constants.COPYFILE_EXCL ? 'wx' : 'w', stats.mode), (target) => {
        for (const chunk of chunksFrom(source)) writeSync(target, chunk);
      });
    });
  } catch (error) {
    throw (error as { syscall?: string }).syscall ? fsError(codeOf(error)!, 'copyfile', from, to) : error;
  }
}
