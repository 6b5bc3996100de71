import { resolve } from 'node:path';
import { codedError, expectType } from '../../../runtime/api.js';

/** `env` is not among them: a program gets an empty environment. */
export interface Options {
  cwd?: string;
  shell?: unknown;
  stdio?: string | unknown[];
  input?: unknown;
  timeout?: number;
  killSignal?: string;
  maxBuffer?: number;
  encoding?: BufferEncoding | 'buffer' | null;
  signal?: AbortSignal;
}
export type Callback = (error: Error | null, stdout: string | Buffer, stderr: string | Buffer) => void;

export const MAX_BUFFER = 1024 * 1024;
export const OUTPUTS = ['stdout', 'stderr'] as const;

export function noShell(): never {
  throw codedError(
    'EACCES',
    'permission denied: a safe interpreter has no shell; use execFile or spawn with a name from policy.exec',
  );
}

export function parseArguments(
  name: string,
  rest: unknown[],
): { args: string[]; options: Options; cwd: string | undefined; callback?: Callback } {
  expectType(name, 'string', 'file');
  const options = (rest.find((value) => typeof value === 'object' && value && !Array.isArray(value)) ?? {}) as Options;
  if (options.shell) noShell();
  const args = Array.isArray(rest[0]) ? rest[0].map(String) : [];
  const cwd = options.cwd && resolve(options.cwd) !== '/' ? resolve(options.cwd) : undefined;
  return { args, options, cwd, callback: rest.find((value) => typeof value === 'function') as Callback | undefined };
}

export const stdioOf = ({ stdio }: Options, fd: number): unknown =>
  (Array.isArray(stdio) ? stdio[fd] : stdio) ?? 'pipe';
export const decoded = (bytes: Buffer, encoding: Options['encoding']): string | Buffer =>
  encoding && encoding !== 'buffer' ? bytes.toString(encoding) : bytes;
