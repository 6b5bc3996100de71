import { inspect } from 'node:util';
import { errorCode, errorMessage } from '../errors.js';
import { GuestError, type Interp } from '../index.js';
import { printable } from '../terminal.js';
import type { Flags } from './flags.js';

const STATUS: Record<string, number | undefined> = {
  ERR_USAGE: 2,
  ERR_INVALID_OPTION: 2,
  ERR_NOT_FOUND: 2,
  ERR_CONFINEMENT: 2,
  ERR_LIMIT_TIME: 124,
  ERR_LIMIT_CPU: 124,
  ERR_LIMIT_MEMORY: 137,
  ERR_CRASHED: 137,
  ERR_PROTOCOL: 137,
};
const EXCERPT_WIDTH = 160;

/** The text of a file that a stack names, and what to call it. */
export type FindSource = (file: string) => { name: string; text: string } | undefined;

function excerpt(stack: string, findSource: FindSource): string {
  const [, file, line, column] =
    /^ +at (?:.{0,300}? \()?(?:async )?(.{1,1000}):(\d+):(\d+)\)?$/m.exec(stack.slice(0, 100_000)) ?? [];
  const source = file === undefined ? undefined : findSource(file);
  const text = source?.text.split(/\r\n?|\n/, Number(line))[Number(line) - 1];
  if (!source || text === undefined) return '';
  const start = text.length > EXCERPT_WIDTH ? Math.max(0, Number(column) - EXCERPT_WIDTH / 2) : 0;
  const indent = printable(text.slice(start, Math.max(start, Number(column) - 1))).replace(/[^\t]/g, ' ');
  return `${source.name}:${line}\n${text.slice(start, start + EXCERPT_WIDTH)}\n${indent}^\n\n`;
}

export function showValue(value: unknown): string {
  return inspect(value, { customInspect: false, depth: 4 });
}

/** Prints it, and gives the exit status. */
export function reportFailure(error: unknown, findSource: FindSource = () => undefined): number {
  if (!(error instanceof GuestError)) {
    process.stderr.write(`safe-interp: ${printable(errorMessage(error))}\n`);
    return STATUS[errorCode(error) ?? ''] ?? 1;
  }
  const { name, message, stack = '', cause } = error;
  const trace =
    'value' in error && !stack.includes('\n')
      ? `Uncaught ${showValue(error.value)}`
      : stack.includes(message)
        ? stack
        : `${name}: ${message}\n${stack}`;
  process.stderr.write(
    printable(
      `${excerpt(stack, findSource)}${trace}\n${cause === undefined ? '' : `Caused by: ${showValue(cause)}\n`}`,
    ),
  );
  return 1;
}

export function forwardOutput(interp: Interp, { json, raw }: Flags): void {
  interp.on('output', ({ stream, text }) => process[json ? 'stderr' : stream].write(raw ? text : printable(text)));
}
