import { basename } from 'node:path';
import { now } from '../common/clock.js';
import { InterpError, Supervisor, type CallOptions, type Interp, type InterpOptions, type LogEntry } from '../index.js';
import { printable } from '../common/terminal.js';
import { interpOptions, supervisorOptions, type Flags } from './arguments/flags.js';
import { ForwardedOutput } from './output/forward.js';
import { toJson } from './output/json.js';
import { describeError, describeFailure, type FindSource } from './output/report.js';
import { showValue } from './output/show-value.js';
import { grantTarget, projectSourceFinder, sourceFinder, toGuestArgument } from './arguments/target.js';
import { findBin } from './project/find-bin.js';
import { ProjectRun } from './project/project-run.js';
import type { RealPaths } from './project/real-paths.js';

const DEFAULT_TIME_MS = 30_000;
/** The log's lines for what no flag can allow. */
const NEEDS_REAL_NODE = /^(the guest used |Cannot load native addon )/;

interface Job {
  options: InterpOptions;
  /** `paths` is there with `--project`. */
  start(interp: Interp, call: CallOptions, paths: RealPaths | undefined): Promise<unknown>;
  /** True for `run`: the value is not printed, and the guest's `process` emits 'exit' at the end. */
  isProgram: boolean;
  ownSource?: FindSource;
}

/** Runs the job and then its pending work, all within one deadline. */
async function execute({ options, start, isProgram, ownSource }: Job, flags: Flags): Promise<number> {
  const { log: printLog, ...others } = supervisorOptions(flags);
  let lacking: string | undefined;
  function log(entry: LogEntry): void {
    if (NEEDS_REAL_NODE.test(entry.message)) lacking = entry.message;
    printLog?.(entry);
  }
  await using supervisor = new Supervisor({ ...others, log: flags.project ? log : printLog });
  const project = flags.project ? new ProjectRun(options, flags) : undefined;
  const interp = await supervisor.create({
    ...(project?.options ?? options),
    stdin: process.stdin,
    toJSON: flags.json,
  });
  const { paths, finish } = project?.attach(interp) ?? {};
  const output = new ForwardedOutput(interp, flags, paths);
  const toReal = (text: string): string => paths?.toReal(text) ?? text;
  const printJson = (value: unknown): boolean => process.stdout.write(`${toReal(toJson(value))}\n`);
  const timeMs = flags.time ?? (project ? Infinity : DEFAULT_TIME_MS);
  const deadline = now() + timeMs;
  const left = (): CallOptions => ({ timeMs: Math.max(1, deadline - now()) });
  // As in Node, an error that nobody catches ends the program.
  const strayError = new Promise<never>((_resolve, reject) => interp.on('backgroundError', reject));

  async function work(): Promise<number> {
    const value = await start(interp, left(), paths);
    if (flags.json) printJson(value);
    else if (!isProgram && value !== undefined)
      process.stdout.write(`${printable(toReal(typeof value === 'string' ? value : showValue(value)))}\n`);
    await interp.idle(left());
    if (isProgram) await interp.call('process.exit', [], left());
    return 0;
  }

  async function fail(caught: unknown): Promise<number> {
    const isOwn = (code: string): boolean => caught instanceof InterpError && caught.code === code;
    if (isOwn('ERR_EXITED')) return (await interp.closed).exitCode! & 0xff;
    // A signal ended it, and is about to be raised again.
    if (isOwn('ERR_DELETED') && !output.backlog.overflow) return 1;
    const error = isOwn('ERR_LIMIT_TIME')
      ? new InterpError(
          'ERR_LIMIT_TIME',
          `the time limit of ${timeMs} ms was reached; raise --time if the guest needs longer`,
        )
      : (output.backlog.overflow ?? caught);
    if (flags.json) printJson({ error: describeError(error) });
    const findSource = project ? projectSourceFinder(interp) : sourceFinder(interp, options);
    const [text, status] = describeFailure(error, (file) => ownSource?.(file) ?? findSource(file));
    output.end();
    process.stderr.write(printable(toReal(text)));
    return status;
  }

  const status = await Promise.race([strayError, work()]).catch(fail);
  await finish?.();
  output.end();
  if (status !== 0 && lacking)
    output.say(`${printable(toReal(lacking))}; if the tool needs that, use safe-interp exec`);
  return status;
}

export async function evalCommand(code: string, flags: Flags): Promise<number> {
  const ownSource: FindSource = (file) => (file === '<eval>' ? { name: file, text: code } : undefined);
  return execute(
    { options: interpOptions(flags), start: (interp, call) => interp.eval(code, call), isProgram: false, ownSource },
    flags,
  );
}

async function runModule(interp: Interp, specifier: string, argv: string[], call: CallOptions): Promise<unknown> {
  const exports = await interp.import<Record<string, unknown>>(specifier, { ...call, argv });
  return 'default' in exports ? exports.default : exports;
}

function runInProject(target: string, args: string[], flags: Flags): Promise<number> {
  const specifier = findBin(target);
  const start: Job['start'] = (interp, call, paths) =>
    runModule(
      interp,
      specifier,
      args.map((argument) => paths!.toGuest(argument)),
      call,
    );
  return execute({ options: interpOptions(flags), start, isProgram: true }, flags);
}

export async function runCommand(target: string, args: string[], flags: Flags): Promise<number> {
  if (flags.project) return runInProject(target, args, flags);
  const options = interpOptions(flags);
  const { specifier, isModule, subfolders = [] } = grantTarget(target, options);
  async function start(interp: Interp, call: CallOptions): Promise<unknown> {
    // Added last, so that the tokens of the folders on the command line do not depend on them.
    if (subfolders.length > 0)
      await interp.configure({ accessPath: (options.accessPath = [...options.accessPath, ...subfolders]) });
    const argv = args.map((argument) => toGuestArgument(interp, argument));
    if (isModule) return runModule(interp, specifier, argv, call);
    await interp.call('process.argv.push', [basename(specifier), ...argv]);
    return interp.evalFile(specifier, call);
  }
  return execute({ options, start, isProgram: true }, flags);
}
