import { basename } from 'node:path';
import { now } from '../common/clock.js';
import { InterpError, Supervisor, type CallOptions, type Interp, type InterpOptions } from '../index.js';
import { printable } from '../common/terminal.js';
import { interpOptions, supervisorOptions, type Flags } from './arguments/flags.js';
import { toJson } from './output/json.js';
import { describeError, forwardOutput, reportFailure, type FindSource } from './output/report.js';
import { showValue } from './output/show-value.js';
import { grantTarget, sourceFinder, toGuestArgument } from './arguments/target.js';

const DEFAULT_TIME_MS = 30_000;

const printJson = (value: unknown): boolean => process.stdout.write(`${toJson(value)}\n`);

interface Job {
  options: InterpOptions;
  start(interp: Interp, call: CallOptions): Promise<unknown>;
  /** True for `run`: the value is not printed, and the guest's `process` emits 'exit' at the end. */
  isProgram: boolean;
  ownSource?: FindSource;
}

/** Runs the job and then its pending work, all within one deadline. */
async function execute({ options, start, isProgram, ownSource }: Job, flags: Flags): Promise<number> {
  await using supervisor = new Supervisor(supervisorOptions(flags));
  const interp = await supervisor.create({ ...options, stdin: process.stdin, toJSON: flags.json });
  const backlog = forwardOutput(interp, flags);
  const timeMs = flags.time ?? DEFAULT_TIME_MS;
  const deadline = now() + timeMs;
  const left = (): CallOptions => ({ timeMs: Math.max(1, deadline - now()) });
  // As in Node, an error that nobody catches ends the program.
  const strayError = new Promise<never>((_resolve, reject) => interp.on('backgroundError', reject));

  async function work(): Promise<void> {
    const value = await start(interp, left());
    if (flags.json) printJson(value);
    else if (!isProgram && value !== undefined)
      process.stdout.write(`${printable(typeof value === 'string' ? value : showValue(value))}\n`);
    await interp.idle(left());
    if (isProgram) await interp.call('process.exit', [], left());
  }

  try {
    await Promise.race([strayError, work()]);
    return 0;
  } catch (caught) {
    const isOwn = (code: string): boolean => caught instanceof InterpError && caught.code === code;
    if (isOwn('ERR_EXITED')) return (await interp.closed).exitCode! & 0xff;
    const error = isOwn('ERR_LIMIT_TIME')
      ? new InterpError(
          'ERR_LIMIT_TIME',
          `the time limit of ${timeMs} ms was reached; raise --time if the guest needs longer`,
        )
      : (backlog.overflow ?? caught);
    if (flags.json) printJson({ error: describeError(error) });
    return reportFailure(error, (file) => ownSource?.(file) ?? sourceFinder(interp, options)(file));
  }
}

export async function evalCommand(code: string, flags: Flags): Promise<number> {
  const ownSource: FindSource = (file) => (file === '<eval>' ? { name: file, text: code } : undefined);
  return execute(
    { options: interpOptions(flags), start: (interp, call) => interp.eval(code, call), isProgram: false, ownSource },
    flags,
  );
}

export async function runCommand(target: string, args: string[], flags: Flags): Promise<number> {
  const options = interpOptions(flags);
  const { specifier, isModule, subfolders = [] } = grantTarget(target, options);
  async function start(interp: Interp, call: CallOptions): Promise<unknown> {
    // Added last, so that the tokens of the folders on the command line do not depend on them.
    if (subfolders.length > 0)
      await interp.configure({ accessPath: (options.accessPath = [...options.accessPath, ...subfolders]) });
    const argv = args.map((argument) => toGuestArgument(interp, argument));
    if (isModule) {
      const exports = await interp.import<Record<string, unknown>>(specifier, { ...call, argv });
      return 'default' in exports ? exports.default : exports;
    }
    await interp.call('process.argv.push', [basename(specifier), ...argv]);
    return interp.evalFile(specifier, call);
  }
  return execute({ options, start, isProgram: true }, flags);
}
