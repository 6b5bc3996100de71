// Starts programs so that no failure to start one goes unheard: an unheard 'error' event would end the host.
import type { ChildProcess, SpawnOptions } from 'node:child_process';
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import type { Options } from 'execa';
import { errorCode } from '../common/error-fields.js';
import { InterpError } from '../errors.js';
import { environment, requireDescriptors } from './run-tool.js';
import { throwIfShortage } from './shortage.js';

export interface StartOptions extends Pick<SpawnOptions, 'env' | 'detached'> {
  cwd: string;
  stdio: ('pipe' | 'ignore' | 'inherit' | number)[];
}

/**
 * `file` is an absolute path. The program gets no environment but `env`. Resolves before any event of the process.
 * Options that are a function are asked for in the same step as the start.
 */
export async function startProgram(
  [file, ...args]: string[],
  given: StartOptions | (() => StartOptions),
): Promise<{ child: ChildProcess }> {
  const { execa } = await import('./execa.js').catch((error: unknown) => {
    throwIfShortage(error);
    throw error;
  });
  const options = typeof given === 'function' ? given() : given;
  requireDescriptors(options.stdio.length);
  // With no descriptors left, execa throws before it listens for the error or returns the process. This channel is
  // the only other way to get hold of it.
  let emitted: Promise<unknown> | undefined;
  const listen = (message: unknown): void => {
    emitted ??= new Promise((resolve) => (message as { process: ChildProcess }).process.on('error', resolve));
  };
  let outcome: Promise<unknown>;
  subscribe('child_process', listen);
  try {
    const settings = { env: environment(options.env), extendEnv: false, buffer: false, reject: false, cleanup: false };
    const child = execa(file, args, { ...options, ...settings } as unknown as Options);
    if (child.pid !== undefined) return { child: child as unknown as ChildProcess };
    outcome = child.catch((error: unknown) => error);
  } catch (error) {
    outcome = new Promise((resolve) => setImmediate(resolve, error));
  } finally {
    unsubscribe('child_process', listen);
  }
  const cause = await Promise.race([emitted ?? outcome, outcome]);
  throwIfShortage(cause);
  throw new InterpError('ERR_CRASHED', `could not start ${file} (${errorCode(cause) ?? 'bad arguments'})`, { cause });
}
