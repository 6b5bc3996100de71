import { Buffer } from 'node:buffer';
import type { ProgramRun } from '../../../../src/wire/requests.js';
import { ask, loadNodeModule } from '../../../runtime/api.js';
import { bytesOf } from '../../bytes.js';
import { commandFailed, failedStart } from './errors.js';
import { decoded, MAX_BUFFER, OUTPUTS, parseArguments, stdioOf } from './options.js';

interface SyncResult {
  status: number | null;
  signal: string | null;
  stdout: string | Buffer | null;
  stderr: string | Buffer | null;
  error?: Error;
}

export function spawnSync(name: string, ...rest: unknown[]): SyncResult {
  const { args, options, cwd } = parseArguments(name, rest);
  const input = bytesOf(options.input ?? '');
  let run: ProgramRun;
  try {
    run = ask(
      'spawnSync',
      name,
      args,
      cwd,
      input,
      Math.min(options.maxBuffer ?? MAX_BUFFER, 2 ** 31),
      options.timeout || undefined,
    );
  } catch (error) {
    return {
      status: null,
      signal: null,
      stdout: null,
      stderr: null,
      error: failedStart(error, 'spawnSync', name, args),
    };
  }
  const [stdout, stderr] = OUTPUTS.map((stream, index) => {
    const use = stdioOf(options, index + 1);
    if (use !== 'pipe' && use !== 'ignore') loadNodeModule<NodeJS.Process>('process')[stream].write(run[stream]);
    return use === 'pipe' ? decoded(Buffer.from(run[stream]), options.encoding) : null;
  });
  const error = run.stoppedBy && failedStart({ code: run.stoppedBy, message: run.stoppedBy }, 'spawnSync', name, args);
  return {
    status: run.code,
    signal: run.signal,
    stdout,
    stderr,
    ...{ output: [null, stdout, stderr], pid: 0 },
    ...(error && { error }),
  };
}

export function execFileSync(name: string, ...rest: unknown[]): string | Buffer | null {
  const { args, options } = parseArguments(name, rest);
  const { error, ...result } = spawnSync(name, ...rest);
  if (!options.stdio && result.stderr?.length) loadNodeModule<NodeJS.Process>('process').stderr.write(result.stderr);
  if (error || result.status !== 0)
    throw Object.assign(error ?? commandFailed(name, args, result.stderr ?? ''), result);
  return result.stdout;
}
