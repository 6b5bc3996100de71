import { constants } from 'node:os';
import { now } from '../common/clock.js';
import { errorCode, errorMessage } from '../common/error-fields.js';
import { printable } from '../common/terminal.js';
import { Supervisor, type ExecOptions, type LogEntry, type Program } from '../index.js';
import { variablesFrom, type Flags } from './arguments/flags.js';
import { BARE_FOLDER, projectAndPolicy } from './arguments/policy-flags.js';
import { withFlags } from './output/flag-hints.js';
import { describeFailure } from './output/report.js';

/** The program has a session of its own, so a terminal's signals reach only this process. */
const FORWARDED: NodeJS.Signals[] = ['SIGINT', 'SIGTERM', 'SIGHUP', 'SIGQUIT', 'SIGUSR2', 'SIGWINCH', 'SIGCONT'];
/** A shell stops a script only if the command died by the signal, and did not merely exit. */
const RAISED_AGAIN: string[] = ['SIGINT', 'SIGTERM', 'SIGHUP', 'SIGKILL'];
/** A program that ignores Ctrl-C is killed at the third in quick succession. A REPL takes any number over time. */
const MAX_INTERRUPTS = 3;
const SUCCESSION_MS = 1000;
const NOT_FOUND = 127;

const say = (message: string): boolean => process.stderr.write(`safe-interp: ${printable(withFlags(message))}\n`);

function execOptions(flags: Flags): ExecOptions {
  const hasProject = flags.project !== false;
  // With no project, a bare flag is the working folder.
  const spelt = (paths?: string[]): string[] | undefined => paths?.map((path) => (path === BARE_FOLDER ? '.' : path));
  const listed = hasProject
    ? flags
    : { ...flags, allowRead: spelt(flags.allowRead), allowWrite: spelt(flags.allowWrite) };
  const { project, policy } = projectAndPolicy(listed);
  if (policy.exec?.length === 0) delete policy.exec;
  return {
    env: variablesFrom(flags),
    stdio: 'inherit',
    project: hasProject && project,
    policy,
    limits: { timeMs: flags.time, memoryMb: flags.memory, cpuMs: flags.cpu, processes: flags.processes },
  };
}

/** Gives the function that stops it. */
function forwardSignals(program: Program): () => void {
  let [interrupts, lastAt] = [0, -Infinity];
  function insists(): boolean {
    interrupts = now() - lastAt < SUCCESSION_MS ? interrupts + 1 : 1;
    lastAt = now();
    return interrupts >= MAX_INTERRUPTS;
  }
  const forward = (name: NodeJS.Signals): void => program.kill(name === 'SIGINT' && insists() ? 'SIGKILL' : name);
  const suspend = (): void => {
    program.kill('SIGSTOP');
    // After the program's signal has gone out.
    setImmediate(() => process.kill(process.pid, 'SIGSTOP'));
  };
  const listeners = [...FORWARDED.map((name) => [name, forward] as const), ['SIGTSTP', suspend] as const];
  for (const [name, listener] of listeners) if (name in constants.signals) process.on(name, listener);
  return () => listeners.forEach(([name, listener]) => process.off(name, listener));
}

export async function execCommand(command: string, args: string[], flags: Flags): Promise<number> {
  const refusals: string[] = [];
  function log({ level, message }: LogEntry): void {
    if (message.startsWith('warning: ') || flags.verbose) say(message);
    else if (level === 'error') refusals.push(message);
  }
  const program = new Supervisor({ confinement: flags.confinement, log }).exec(command, args, execOptions(flags));
  const stopForwarding = forwardSignals(program);
  try {
    const { exitCode, signal } = await program.finally(stopForwarding);
    if (exitCode !== 0) refusals.forEach(say);
    if (signal && RAISED_AGAIN.includes(signal)) process.kill(process.pid, signal);
    return exitCode ?? 128 + constants.signals[signal as NodeJS.Signals];
  } catch (error) {
    [...refusals, errorMessage(error)].forEach(say);
    return errorCode(error) === 'ERR_NOT_FOUND' ? NOT_FOUND : describeFailure(error)[1];
  }
}
