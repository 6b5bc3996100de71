// Runs the system's small tools, such as `ps`.
import { spawn, type SpawnOptions } from 'node:child_process';
import { closeSync, openSync } from 'node:fs';
import { devNull } from 'node:os';
import { trustedPath } from './find-program.js';
import { throwIfReportsShortage, throwIfShortage } from './shortage.js';

const TOOL_MS = 20_000;

/** Node passes NODE_V8_COVERAGE on unless the key is there, and on Windows the PATH too. */
export function environment(env: NodeJS.ProcessEnv | undefined): NodeJS.ProcessEnv {
  return { NODE_V8_COVERAGE: undefined, ...(process.platform === 'win32' && { PATH: trustedPath() }), ...env };
}

/** Node leaks the pipes of a spawn that runs out of descriptors halfway, so make sure that all of them can be had. */
export function requireDescriptors(streams: number): void {
  const taken: number[] = [];
  try {
    while (taken.length < 2 * streams + 2) taken.push(openSync(devNull, 'r'));
  } catch (error) {
    throwIfShortage(error);
  } finally {
    for (const fd of taken) closeSync(fd);
  }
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
