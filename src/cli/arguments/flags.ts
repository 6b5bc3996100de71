import { statSync } from 'node:fs';
import { InvalidArgumentError, Option, type Command } from 'commander';
import type { InterpOptions, LogEntry, SupervisorOptions } from '../../index.js';
import { policyFrom, projectAndPolicy, type PolicyFlags } from './policy-flags.js';
import { UsageError } from './usage-error.js';

export interface Flags extends PolicyFlags {
  accessPath?: string[];
  autoPath?: string[];
  package?: string[];
  statics?: boolean;
  nested?: boolean;
  strictNames?: boolean;
  permit?: string[];
  deny?: string[];
  env?: string[];
  time?: number;
  memory?: number;
  cpu?: number;
  processes?: number;
  project?: boolean;
  confinement?: SupervisorOptions['confinement'];
  json?: boolean;
  raw?: boolean;
  verbose?: boolean;
}

const repeated = (value: string, earlier: string[] = []): string[] => [...earlier, value];
const commaList = (value: string, earlier: string[] = []): string[] => [
  ...earlier,
  ...value.split(',').filter(Boolean),
];

function amount(units: Record<string, number>, example: string): (text: string) => number {
  return (text) => {
    const [, digits, unit] = /^(\d+(?:\.\d+)?)\s*([a-z]*)$/.exec(text.trim().toLowerCase()) ?? [];
    const value = text === 'none' ? Infinity : Number(digits) * (unit === '' ? 1 : units[unit]);
    if (!(value > 0)) throw new InvalidArgumentError(`Give ${example}, or "none".`);
    return value;
  };
}
const duration = amount({ ms: 1, s: 1000, m: 60_000 }, 'milliseconds such as 500, or a time such as 2s');
const megabytes = amount({ m: 1, mb: 1, g: 1024, gb: 1024 }, 'megabytes such as 128');
const count = amount({}, 'a number such as 64');

const ENV_HELP = 'set a variable; with no value, copy yours (repeatable)';
const NET_HELP = 'hosts, addresses or CIDR blocks, each with an optional :port (bare: public hosts)';
const confinementOption = (): Option =>
  new Option('--confinement <mode>', 'confinement by the operating system').choices(['auto', 'required', 'off']);

function allowance(command: Command, name: string, list: string, description: string): void {
  const option = new Option(`--allow-${name} <${list}>`, description).argParser(commaList);
  command.addOption(Object.assign(option, { flags: `--allow-${name}=<${list}>` }));
}

export function addInterpFlags(command: Command): Command {
  command
    .option('--project', 'open the project: its files and installed packages, but not its secrets')
    .option('--access-path <dir>', 'a folder that code may be loaded from (repeatable)', repeated)
    .option('--auto-path <dir>', 'search only these of them; turns sync mode off (repeatable)', repeated)
    .option('--package <name>', 'a package or folder to grant, with its dependencies (repeatable)', repeated)
    .option('--time <ms>', 'wall time, pending work included (default 30s; none with --project)', duration)
    .option('--memory <mb>', 'memory above the idle process (default 512; up to 4096 with --project)', megabytes)
    .option('--cpu <ms>', 'CPU time (default none)', duration);
  allowance(command, 'read', 'paths', 'what the guest may read (bare: the working folder)');
  allowance(command, 'write', 'paths', 'what the guest may write (bare: the working folder, or the project)');
  allowance(command, 'net', 'hosts', NET_HELP);
  allowance(command, 'run', 'programs', 'programs that the guest may start');
  return command
    .option('--policy <file>', 'a policy as JSON; comments are fine')
    .option('--env <name[=value]>', ENV_HELP, repeated)
    .option('--permit <operations>', 'permit operations of the mask', commaList)
    .option('--deny <operations>', 'deny operations of the mask', commaList)
    .option('--statics', "give the guest Node's modules (default)")
    .option('--no-statics', "keep Node's modules from the guest")
    .option('--nested', 'let the guest load into its own child interpreters')
    .addOption(new Option('--no-nested').hideHelp())
    .option('--strict-names', 'source only names of 14 characters and one dot')
    .addOption(confinementOption())
    .option('--json', "print the result as JSON, and the guest's output to standard error")
    .option('--raw', "pass the guest's control characters, such as colours, on unescaped")
    .option('--verbose', 'print the log to standard error')
    .addHelpText(
      'after',
      "\nSafe Tcl's spellings work too, in any case and by any unique prefix: -accessPath, -noStatics…",
    );
}

export function addExecFlags(command: Command): Command {
  allowance(command, 'read', 'paths', 'what may be read besides the project, or closed files in it such as .env');
  allowance(command, 'write', 'paths', 'what may be written and read (bare: the project)');
  allowance(command, 'net', 'hosts', NET_HELP);
  return command
    .option('--no-project', 'open only the listed folders')
    .option('--policy <file>', 'a policy as JSON, with fs, connect and listen rules')
    .option('--env <name[=value]>', ENV_HELP, repeated)
    .option('--time <ms>', 'wall time (default none)', duration)
    .option('--memory <mb>', "memory of all its processes (default 3/4 of the machine's)", megabytes)
    .option('--cpu <ms>', 'CPU time of all its processes (default none)', duration)
    .option('--processes <count>', 'processes at once (default 1024)', count)
    .addOption(confinementOption())
    .option('--verbose', 'print the log to standard error');
}

export function variablesFrom({ env = [] }: Flags): Record<string, string> {
  const pairs = env.map((text) => /^([^=]*)=(.*)$/s.exec(text)?.slice(1) ?? [text, process.env[text] ?? '']);
  return Object.fromEntries(pairs) as Record<string, string>;
}

function printLog({ level, interp, message }: LogEntry): void {
  // A guest can make entries without end, so they are dropped while nobody reads them.
  if (process.stderr.writableLength > 2 ** 22) return;
  process.stderr.write(`${level.toUpperCase()} for child ${interp} : ${message}\n`);
}

export function supervisorOptions({ autoPath, confinement, verbose }: Flags): SupervisorOptions {
  return { syncMode: !autoPath, confinement, log: verbose ? printLog : undefined };
}

export function interpOptions(flags: Flags): InterpOptions & { accessPath: string[]; packages: string[] } {
  const { accessPath = [], autoPath, statics, nested, strictNames, permit, deny } = flags;
  const absent = accessPath.find((dir) => !statSync(dir, { throwIfNoEntry: false })?.isDirectory());
  if (absent !== undefined) throw new UsageError(`--access-path: "${absent}" is not a folder`);
  return {
    ...{ accessPath, autoPath, statics, nested, strictNames, permit, deny },
    packages: flags.package ?? [],
    cwd: process.cwd(),
    env: variablesFrom(flags),
    // Total output is unlimited. Backlog limits how much of it may wait unread.
    limits: { timeMs: flags.time, memoryMb: flags.memory, cpuMs: flags.cpu, outputBytes: Infinity },
    ...(flags.project ? projectAndPolicy(flags) : { policy: policyFrom(flags) }),
  };
}
