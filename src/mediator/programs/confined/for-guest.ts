// A `policy.exec` rule with `confined: true`: the guest's program runs under the guest's own policy.
import { InterpError } from '../../../errors.js';
import type { Guest } from '../../guest.js';
import type { Started } from '../started.js';
import { ConfinedRun } from './run.js';
import { DEFAULT_PROCESSES } from './types.js';

/** `command` starts with the real paths of the program, and of its script if it has one. */
export async function startForGuest(guest: Guest, command: string[], args: string[], cwd: string): Promise<Started> {
  const { authority, limits, machine, log } = guest;
  const run = new ConfinedRun({
    ...{ ...machine, authority, log, cwd },
    command: command[0],
    args: [...command.slice(1), ...args],
    programs: command.filter((word) => word.startsWith('/')),
    env: {},
    stdio: 'pipe',
    project: false,
    limits: { memoryMb: limits.memoryMb, cpuMs: limits.cpuMs, timeMs: Infinity, processes: DEFAULT_PROCESSES },
    warn: (message) => log('error', message),
  });
  let isRunning = true;
  let wasKilled = false;
  const ended = run.ended.then(
    ({ exitCode, signal }) => ({ code: exitCode ?? null, signal: signal ?? null }),
    (error: Error) => {
      if (!wasKilled && run.hasStarted) log('error', `policy.exec: "${command.at(-1)}": ${error.message}`);
      return { code: null, signal: 'SIGKILL' };
    },
  );
  void ended.then(() => (isRunning = false));
  await run.started.catch((error: Error) => ended.then(() => Promise.reject(error)));
  return {
    ...{ stdin: run.stdin, stdout: run.stdout, stderr: run.stderr, ended },
    signal: (name) => isRunning && (run.signal(name), true),
    kill() {
      wasKilled = true;
      run.stop(new InterpError('ERR_CANCELLED', 'the program was ended'));
      return ended;
    },
  };
}
