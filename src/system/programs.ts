// Starts programs so that no failure to start one goes unheard: an unheard 'error' event would end the host.
import { spawn, type ChildProcess, type SpawnOptions } from 'node:child_process';
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { closeSync, openSync } from 'node:fs';
import { devNull } from 'node:os';
import { execa, type Options } from 'execa';
import { errorCode } from '../common/error-fields.js';
import { InterpError } from '../errors.js';
import { trustedPath } from './find-program.js';
import { throwIfReportsShortage, throwIfShortage } from './shortage.js';

const TOOL_MS = 20_000;

/** Node passes NODE_V8_COVERAGE on unless the key is there, and on Windows the PATH too. */
function environment(env: NodeJS.ProcessEnv | undefined): NodeJS.ProcessEnv {
  return { NODE_V8_COVERAGE: undefined, ...(process.platform === 'win32' && { PATH: trustedPath() }), ...env };
}

/** Node leaks the pipes of a spawn that runs out of descriptors halfway, so make sure that all of them can be had. */
function requireDescriptors(streams: number): void {
  const taken: number[] = [];
  try {
    while (taken.length < 2 * streams + 2) taken.push(openSync(devNull, 'r'));
  } catch (error) {
    throwIfShortage(error);
  } finally {
    for (const fd of taken) closeSync(fd);
  }
}

export interface StartOptions extends Pick<SpawnOptions, 'env' | 'detached'> {
  cwd: string;
  stdio: ('pipe' | 'ignore' | 'inherit' | number)[];
}

/** `file` is an absolute path. The program gets no environment but `env`. Resolves before any event of the process. */
export async function startProgram([file, ...args]: string[], options: StartOptions): Promise<{ child: ChildProcess }> {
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

export interface ToolResult {
  /** Undefined if it could not be started, or was killed. */
  status: number | undefined;
  stdout: string;
  stderr: string;
}

/**
 * Runs a system tool, given by its absolute path, to its end. Rejects only for a shortage. A host's first child waits
 * for these, and execa's setup would add milliseconds to each.
 */
export async function runTool(path: string, args: string[], options: SpawnOptions = {}): Promise<ToolResult> {
  const result: ToolResult = { status: undefined, stdout: '', stderr: '' };
  let timer: NodeJS.Timeout | undefined;
  requireDescriptors(3);
  try {
    await new Promise<void>((resolve, reject) => {
      const tool = spawn(path, args, {
        ...options,
        env: environment(options.env),
        // Never the host's working folder, where Windows looks for programs and libraries.
        cwd: '/',
        stdio: ['ignore', 'pipe', 'pipe'],
      });
      tool.on('error', reject).on('close', (status) => {
        result.status = status ?? undefined;
        resolve();
      });
      for (const name of ['stdout', 'stderr'] as const) {
        tool[name]?.setEncoding('utf8').on('error', reject);
        tool[name]?.on('data', (text: string) => (result[name] += text));
      }
      timer = setTimeout(() => {
        tool.kill('SIGKILL');
        for (const pipe of tool.stdio) pipe?.destroy();
      }, TOOL_MS);
    });
  } catch (error) {
    throwIfShortage(error);
    return { ...result, status: undefined };
  } finally {
    clearTimeout(timer);
  }
  if (result.status !== 0) throwIfReportsShortage(result.stderr);
  return result;
}
