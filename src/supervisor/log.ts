import { escapeCharacter, printable } from '../common/terminal.js';
import type { LogEntry } from './types.js';

const MAX_LENGTH = 2000;

/** A message may quote a guest, so it is made one harmless line. A callback that fails harms nothing. */
export function writeLog(log: ((entry: LogEntry) => unknown) | undefined, { level, interp, message }: LogEntry): void {
  if (!log) return;
  const cut = message.length > MAX_LENGTH ? `${message.slice(0, MAX_LENGTH)}…` : message;
  const line = printable(cut).replace(/[\r\n\u2028\u2029]/g, escapeCharacter);
  try {
    Promise.resolve(log({ level, interp, message: line })).catch(() => {});
  } catch {
    // There is nowhere left to report it.
  }
}
