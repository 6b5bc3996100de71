// Asking the supervisor about a file, and turning its refusals into Node's errors.
import { Buffer } from 'node:buffer';
import { resolve } from 'node:path';
import type { Lookup, RequestName } from '../../../../src/wire/requests.js';
import { ask, settings } from '../../../runtime/api.js';
import { requireNode } from '../../internal/node-library/index.js';
import { systemError } from '../../system-error.js';

/** Node's `fs` has checked it, and turned a URL into a string. */
export type Path = string | Uint8Array;
export type Encoding = BufferEncoding | 'buffer' | null | undefined;

const MAX_PATH_LENGTH = 4096;

/** Not yet resolved: errors quote a path as the guest wrote it. */
export const textOf = (path: Path): string => (typeof path === 'string' ? path : Buffer.from(path).toString());
export const codeOf = (error: unknown): string | undefined => (error as { code?: string } | null)?.code;
export const checkFd = (fd: number): number => requireNode('internal/fs/utils').getValidatedFd(fd) as number;

export function encoded(text: string, encoding: Encoding): string | Buffer {
  if (!encoding || encoding === 'utf8') return text;
  return encoding === 'buffer' ? Buffer.from(text) : Buffer.from(text).toString(encoding);
}

/** `cause` is a code, or an error that has one. */
export function fsError(cause: unknown, syscall: string, path?: Path, dest?: Path): unknown {
  const error = typeof cause === 'string' ? { code: cause, message: cause } : cause;
  if (path === undefined) return systemError(error, syscall, '');
  const fields = { path: textOf(path), ...(dest !== undefined && { dest: textOf(dest) }) };
  const subject = Object.values(fields).map((text) => `'${text}'`);
  return systemError(error, syscall, subject.join(' -> '), fields);
}

/** Throws a bare code, for `fsError`. */
export function absolute(path: Path): string {
  const text = textOf(path);
  // Module resolvers try /node_modules last, and fail on any error but ENOENT.
  const code = text === '' || (!settings.hasProject && /^\/node_modules(\/|$)/.test(text)) ? 'ENOENT' : undefined;
  const resolved = resolve(text);
  if (code || resolved.length > MAX_PATH_LENGTH) throw code ?? 'ENAMETOOLONG';
  return resolved;
}

/** What `fsLookUp` has just answered, by kind and path. */
export const answers = new Map<string, unknown>();

export function lookUp<T>(kind: Lookup[0], syscall: string, path: Path): T {
  const answer = answers.size > 0 ? answers.get(`${kind},${resolve(textOf(path))}`) : undefined;
  if (answer === null) throw fsError('ENOENT', syscall, path);
  if (answer !== undefined) return answer as T;
  if (kind === 'realpath') return askAbout('fsRealpath', syscall, path);
  return askAbout('fsStat', syscall, path, kind === 'stat');
}

export function askAbout<T>(name: RequestName, syscall: string, file: Path | number, ...args: unknown[]): T {
  if (typeof file === 'number') checkFd(file);
  try {
    return ask(name, typeof file === 'number' ? file : absolute(file), ...args);
  } catch (error) {
    throw fsError(error, syscall, typeof file === 'number' ? undefined : file);
  }
}

/** Checks the mode of `access` or `copyFile`, which Node does in C++. */
export function checkMode(mode: unknown): number {
  const failure = (Type: ErrorConstructor, code: string, message: string): Error =>
    Object.assign(new Type(message), { code });
  if (mode == null) return 0;
  if (typeof mode !== 'number')
    throw failure(TypeError, 'ERR_INVALID_ARG_TYPE', 'mode must be int32 or null/undefined');
  if (!Number.isFinite(mode)) throw failure(RangeError, 'ERR_OUT_OF_RANGE', 'mode is out of range');
  if (mode <= -1 || mode >= 8)
    throw failure(RangeError, 'ERR_OUT_OF_RANGE', `mode is out of range: >= 0 && <= 7. Received ${mode}`);
  return mode | 0;
}
