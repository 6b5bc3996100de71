import { Command, CommanderError } from 'commander';
import { addExecFlags, addInterpFlags, type Flags } from './arguments/flags.js';
import { execCommand } from './exec.js';
import { reportFailure } from './output/report.js';
import { evalCommand, runCommand } from './run.js';
import { normalizeArguments } from './arguments/spellings.js';

declare const PACKAGE_VERSION: string;

const EXIT_STATUS = `
Exit status:
  0    success
  n    the guest called exit(n), or the program's own status
  1    the guest threw
  2    wrong usage
  124  out of time or CPU
  127  exec found no such command
  137  out of memory, or a crash`;

function buildProgram(finish: (status: Promise<number>) => Promise<void>): Command {
  const program = new Command('safe-interp')
    .description('Runs untrusted JavaScript in a confined Node process.')
    .version(PACKAGE_VERSION, '-v, --version')
    .addHelpText('after', `\nThe options of a command: safe-interp COMMAND --help\n${EXIT_STATUS}`)
    .showHelpAfterError('See safe-interp --help.')
    .enablePositionalOptions()
    .exitOverride();
  const withGuest = (name: string, description: string): Command =>
    addInterpFlags(program.command(name).description(description));

  withGuest('run', 'run a file (its folder is granted), a folder or a package; with --project, an installed command')
    .usage('[options] <target> [args...]')
    .argument('<target>')
    .argument('[args...]', "the guest's own, with all that follows the target")
    .passThroughOptions()
    .action((target: string, args: string[], flags: Flags) =>
      finish(runCommand(target, args[0] === '--' ? args.slice(1) : args, flags)),
    );
  addExecFlags(program.command('exec').description('run a whole program, such as a build, confined to its project'))
    .usage('[options] -- <command> [args...]')
    .argument('<command>', "one of the project's bins, or a program on the PATH")
    .argument('[args...]')
    .passThroughOptions()
    .action((command: string, args: string[], flags: Flags) => finish(execCommand(command, args, flags)));
  withGuest('eval', 'evaluate code and print its value')
    .argument('<code>')
    .action((code: string, flags: Flags) => finish(evalCommand(code, flags)));
  withGuest('repl', 'evaluate line by line').action(async (flags: Flags) =>
    finish((await import('./repl.js')).replCommand(flags)),
  );
  program
    .command('serve')
    .description('speak JSON-RPC 2.0, a message a line')
    .requiredOption('--stdio', 'on standard input and output')
    .option('--verbose', 'print the log to standard error')
    .action(async (flags: Flags) => finish((await import('./serve/serve.js')).serveCommand(flags)));
  program
    .command('mkindex')
    .description("write a folder's jsIndex, for auto-loading")
    .argument('<dir>')
    .action(async (dir: string) => finish((await import('./mkindex.js')).mkindexCommand(dir)));
  program
    .command('doctor')
    .description('try each layer of confinement on this machine')
    .option('--json', 'print the findings as JSON')
    .action(async (flags: Flags) => finish((await import('./doctor.js')).doctorCommand(flags)));
  return program;
}

async function main(): Promise<void> {
  // The reader closed the pipe, as `head` does, so end quietly.
  process.stdout.on('error', () => process.exit(0));
  process.stderr.on('error', () => {});
  const program = buildProgram(async (status) => void (process.exitCode = await status));
  try {
    await program.parseAsync(normalizeArguments(process.argv.slice(2), program), { from: 'user' });
  } catch (error) {
    process.exitCode = error instanceof CommanderError ? error.exitCode && 2 : reportFailure(error);
  }
}

void main();
