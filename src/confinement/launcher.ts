// Node cannot make the system calls for Landlock and seccomp, but Perl can, and every Debian and Ubuntu image has it.
// All the bytes are assembled in TypeScript. These scripts only make the calls, and load no Perl module.
import { runTool } from '../system/run-tool.js';
import { findLinuxTool } from '../system/wrappers.js';
import type { Ruleset } from './landlock-rules.js';
import { Unavailable } from './mechanism.js';
import { INSPECTED, LAUNCHER_CALLS, numberOf } from './syscalls.js';

/** Stands in a filter for the process's id, which only the launcher knows. No process has this one. */
export const OWN_PID = 0x7fc0ffee;

const hex = (bytes: Buffer): string => bytes.toString('hex');
const { capset, createRuleset, addRule, restrictSelf } = Object.fromEntries(
  Object.entries(LAUNCHER_CALLS).map(([name, numbers]) => [name, numberOf(numbers)]),
);
const prctl = numberOf(INSPECTED.prctl);

const CALL = `sub call { my ($name, $number, @rest) = @_; my $result = syscall $number, @rest; $result < 0 ? die "launcher: $name: $!\\n" : $result }`;

/** Perl passes a string to the kernel by its address, and a number by its value. */
const CONFINE = `${CALL}
my ($handled, $filter, $rules) = splice @ARGV, 0, 3;
call 'parent death signal', ${prctl}, 1, 9, 0, 0, 0;
call 'no_new_privs', ${prctl}, 38, 1, 0, 0, 0;
call 'drop capabilities', ${capset}, pack('L2', 0x20080522, 0), pack('x24');
if ($handled) {
  my $ruleset = call 'create ruleset', ${createRuleset}, pack('H*', $handled), length($handled) / 2, 0;
  for (1 .. $rules) {
    my ($access, $path) = splice @ARGV, 0, 2;
    sysopen my $place, $path, 010000000 or die "launcher: $path: $!\\n";
    call "allow $path", ${addRule}, $ruleset, 1, pack('Ql', $access, fileno $place), 0;
  }
  call 'restrict', ${restrictSelf}, $ruleset, 0;
}
$filter = pack 'L*', map { $_ == ${OWN_PID} ? $$ : $_ } unpack 'L*', pack 'H*', $filter;
call 'seccomp', ${prctl}, 22, 2, pack('S x6 P', length($filter) / 8, $filter), 0, 0;
exec { $ARGV[0] } @ARGV or die "launcher: $ARGV[0]: $!\\n"`;

const SET_LIMITS = `${CALL}
my $pid = shift;
while (my ($resource, $value) = splice @ARGV, 0, 2) {
  call 'limit', ${numberOf(INSPECTED.prlimit64)}, $pid + 0, $resource + 0, pack('Q2', $value, $value), 0;
}`;

export const Limit = { data: 2, core: 4, openFiles: 7 } as const;

export class Launcher {
  readonly perl: string;

  static find(): Launcher | undefined {
    const perl = prctl === undefined ? undefined : findLinuxTool('perl');
    return perl === undefined ? undefined : new Launcher(perl);
  }

  static require(): Launcher {
    const launcher = Launcher.find();
    if (launcher) return launcher;
    throw new Unavailable(prctl === undefined ? `there is no filter for ${process.arch}` : 'perl is not on the PATH');
  }

  private constructor(perl: string) {
    this.perl = perl;
  }

  /** The version of Landlock that this process may use, or 0. */
  async landlockAbi(): Promise<number> {
    const { stdout } = await runTool(this.perl, ['-e', `print syscall ${createRuleset}, 0, 0, 1`]);
    return Math.max(0, Number(stdout) || 0);
  }

  /** The command keeps the launcher's process id, has no capabilities, and is killed when its parent dies. */
  wrap(ruleset: Ruleset | undefined, filter: Buffer, command: string[]): string[] {
    const rules = ruleset?.rules.flatMap(({ access, path }) => [String(access), path]) ?? [];
    const head = [ruleset ? hex(ruleset.handled) : '', hex(filter), String(rules.length / 2)];
    return [this.perl, '-e', CONFINE, '--', ...head, ...rules, ...command];
  }

  /** Sets soft and hard limits of a running process. Gives whether that worked. */
  async setLimits(pid: number, ...limits: [resource: number, value: number][]): Promise<boolean> {
    return (await runTool(this.perl, ['-e', SET_LIMITS, ...[pid, ...limits.flat()].map(String)])).status === 0;
  }
}
