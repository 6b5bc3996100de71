import { readFileSync, writeFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { parse } from 'acorn';
import { InterpError, Supervisor, type Interp } from '../index.js';
import { printable } from '../common/terminal.js';
import type { Backlog } from './output/backlog.js';
import { ForwardedOutput } from './output/forward.js';
import { interpOptions, supervisorOptions, type Flags } from './arguments/flags.js';
import { describeFailure, reportFailure } from './output/report.js';
import { showValue } from './output/show-value.js';

const HISTORY_LINES = 1000;
const HELP = '.break  drop the unfinished input\n.exit   leave (or Ctrl-D)\nCtrl-C  stop what is running\n';

function syntaxOf(code: string): 'complete' | 'unfinished' | 'wrong' {
  try {
    parse(code, { ecmaVersion: 'latest', allowAwaitOutsideFunction: true, allowReturnOutsideFunction: true });
    return 'complete';
  } catch (error) {
    const { pos, message } = error as { pos: number; message: string };
    const atEnd = pos >= code.trimEnd().length || /^Unterminated (template|comment)/.test(message);
    return atEnd || (message.startsWith('Unterminated string') && code.endsWith('\\')) ? 'unfinished' : 'wrong';
  }
}

/** The code to run, or nothing if more lines are needed. As in Node, braces are first tried as an object. */
function toProgram(input: string): string | undefined {
  const readings = input.trimStart().startsWith('{') ? [`(${input}\n)`, input] : [input];
  const complete = readings.find((code) => syntaxOf(code) === 'complete');
  return (
    complete ??
    (syntaxOf(input) === 'unfinished' || (readings.length > 1 && syntaxOf(`(${input}`) === 'unfinished')
      ? undefined
      : input)
  );
}

/** Errors are ignored, so that the REPL works without a writable home folder. */
function historyStore(): { lines: string[]; save(lines: string[]): void } {
  const file = process.env.SAFE_INTERP_HISTORY ?? join(homedir(), '.safe_interp_history');
  const quietly = <T>(work: () => T): T | undefined => {
    try {
      return work();
    } catch {
      return undefined;
    }
  };
  return {
    lines: quietly(() => readFileSync(file, 'utf8').split('\n').filter(Boolean)) ?? [],
    save: (lines) => quietly(() => writeFileSync(file, lines.join('\n'), { mode: 0o600 })),
  };
}

export async function replCommand(flags: Flags): Promise<number> {
  await using supervisor = new Supervisor(supervisorOptions(flags));
  const options = interpOptions(flags);
  let backlog: Backlog;
  async function start(): Promise<Interp> {
    const started = await supervisor.create({ ...options, limits: { ...options.limits, onTimeout: 'interrupt' } });
    const own = (backlog = new ForwardedOutput(started, flags).backlog);
    return started.on('backgroundError', (error) => own.write(process.stderr, describeFailure(error)[0]));
  }
  let interp = await start();
  let input = '';

  const terminal = !!process.stdin.isTTY && !!process.stdout.isTTY;
  const history = historyStore();
  const lines = createInterface({
    input: process.stdin,
    output: terminal ? process.stdout : undefined,
    terminal,
    history: history.lines,
    historySize: HISTORY_LINES,
  });
  let isOpen = true;
  const prompt = (): void => {
    lines.setPrompt(input ? '... ' : '> ');
    if (isOpen) lines.prompt();
  };
  let isRunning = false;
  lines.on('history', history.save).on('close', () => (isOpen = false));
  lines.on('SIGINT', () => {
    void interp.cancel();
    if (isRunning) return;
    input = '';
    lines.write('', { ctrl: true, name: 'e' });
    lines.write('', { ctrl: true, name: 'u' });
    process.stdout.write('\n');
    prompt();
  });

  async function evaluate(code: string): Promise<void> {
    isRunning = true;
    try {
      process.stdout.write(`${printable(showValue(await interp.eval(code, { filename: '<repl>' })))}\n`);
    } catch (error) {
      if (!(error instanceof InterpError && error.code === 'ERR_EXITED')) reportFailure(backlog.overflow ?? error);
    }
    isRunning = false;
  }

  try {
    prompt();
    for await (const line of lines) {
      if (line.trim() === '.exit') break;
      if (line.trim() === '.help') process.stdout.write(HELP);
      else input = line.trim() === '.break' ? '' : input ? `${input}\n${line}` : line.trim() && line;
      const code = input && toProgram(input);
      if (code) {
        input = '';
        await evaluate(code);
      }
      if (!interp.alive) {
        const { reason, exitCode = 0 } = await interp.closed;
        if (reason === 'exit') return exitCode & 0xff;
        process.stderr.write('safe-interp: the interpreter and its state are gone; this is a new one\n');
        interp = await start();
      }
      prompt();
    }
    if (input) await evaluate(input);
    return 0;
  } finally {
    lines.close();
    process.stdin.destroy();
  }
}
