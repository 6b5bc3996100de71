import { errorCode, errorMessage } from '../../common/error-fields.js';
import { GuestError } from '../../index.js';
import { printable } from '../../common/terminal.js';
import { withFlags, withGrantFlags } from './flag-hints.js';
import { showValue } from './show-value.js';

const STATUS: Record<string, number | undefined> = {
  ERR_USAGE: 2,
  ERR_INVALID_OPTION: 2,
  ERR_NOT_FOUND: 2,
  ERR_CONFINEMENT: 2,
  ERR_LIMIT_TIME: 124,
  ERR_LIMIT_CPU: 124,
  ERR_LIMIT_MEMORY: 137,
  ERR_LIMIT_PROCESSES: 137,
  ERR_CRASHED: 137,
  ERR_PROTOCOL: 137,
};
const EXCERPT_WIDTH = 160;
const MAX_EXCERPT_LINE = 1_000_000;
const MAX_FRAME_LENGTH = 1500;
const MAX_ERROR_TEXT = 2 ** 20;

/** The text of a file that a stack names, and what to call it. */
export type FindSource = (file: string) => { name: string; text: string } | undefined;

/** The file, line and column of the first frame that has them. */
function firstPosition(stack: string): string[] {
  for (const frame of stack.slice(0, 100_000).split('\n')) {
    const start = frame.length <= MAX_FRAME_LENGTH && /^ +at (?:.*? \()?(?:async )?/.exec(frame);
    const end = start && /:(\d+):(\d+)\)?$/.exec(frame);
    if (end) return [frame.slice(start[0].length, end.index), end[1], end[2]];
  }
  return [];
}

function excerpt(stack: string, findSource: FindSource): string {
  const [file, line, column] = firstPosition(stack);
  if (Number(line) > MAX_EXCERPT_LINE) return '';
  const source = file === undefined ? undefined : findSource(file);
  const text = source?.text.split(/\r\n?|\n/, Number(line))[Number(line) - 1];
  if (!source || text === undefined) return '';
  const start = text.length > EXCERPT_WIDTH ? Math.max(0, Number(column) - EXCERPT_WIDTH / 2) : 0;
  const indent = printable(text.slice(start, Math.max(start, Number(column) - 1))).replace(/[^\t]/g, ' ');
  return `${source.name}:${line}\n${text.slice(start, start + EXCERPT_WIDTH)}\n${indent}^\n\n`;
}

export function cutErrorText(text: string): string {
  return text.length > MAX_ERROR_TEXT ? `${text.slice(0, MAX_ERROR_TEXT)}…` : text;
}

export function describeError(error: unknown): { name: string; message: string; code?: string } {
  const code = errorCode(error);
  return {
    name: cutErrorText((error as Error).name),
    message: cutErrorText(errorMessage(error)),
    code: code && cutErrorText(code),
  };
}

/** The text to print, and the exit status. */
export function describeFailure(
  error: unknown,
  findSource: FindSource = () => undefined,
): [text: string, status: number] {
  if (!(error instanceof GuestError))
    return [
      `safe-interp: ${printable(withFlags(cutErrorText(errorMessage(error))))}\n`,
      STATUS[errorCode(error) ?? ''] ?? 1,
    ];
  const [name, message, stack] = [error.name, error.message, error.stack ?? ''].map(cutErrorText);
  // Compare only their beginnings: a substring search can take time proportional to the product of the lengths.
  const hasMessage = stack.slice(0, 10_000).includes(message.slice(0, 1000));
  const trace =
    'value' in error && !stack.includes('\n')
      ? `Uncaught ${showValue(error.value)}`
      : hasMessage
        ? stack
        : `${name}: ${message}\n${stack}`;
  const cause = error.cause === undefined ? '' : `Caused by: ${showValue(error.cause)}\n`;
  return [printable(`${excerpt(stack, findSource)}${withGrantFlags(trace)}\n${cause}`), 1];
}

/** Prints the error, and returns the exit status. */
export function reportFailure(error: unknown, findSource?: FindSource): number {
  const [text, status] = describeFailure(error, findSource);
  process.stderr.write(text);
  return status;
}
