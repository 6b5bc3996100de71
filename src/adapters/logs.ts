import { isRecord } from '../common/is-record.js';
import type { Loose } from '../common/plugin-protocol.js';
import { printable } from '../common/terminal.js';
import type { Sandbox } from './sandbox.js';

const TEXTS = ['message', 'code', 'pluginCode', 'plugin', 'frame', 'url', 'name'];

/** A plugin's warning or error, fit for a terminal. Its `id` and `loc` can make the bundler show lines of that file. */
export function logToHost(log: unknown, { paths, gate, values }: Sandbox<unknown>): Loose & { message: string } {
  const fields = typeof log === 'object' && log !== null ? (log as Loose) : { message: log };
  const text = (value: unknown): string => printable(paths.toHost(String(value)));
  const file = (id: unknown): string | undefined =>
    typeof id === 'string' && !gate.closedFile(text(id)) ? text(id) : undefined;
  const { line, column, file: where } = isRecord(fields.loc) ? fields.loc : ({} as Loose);
  const hasPlace = typeof line === 'number' && typeof column === 'number';
  const converted = {
    message: '',
    ...Object.fromEntries(TEXTS.map((key) => [key, typeof fields[key] === 'string' ? text(fields[key]) : undefined])),
    id: file(fields.id),
    pos: typeof fields.pos === 'number' ? fields.pos : undefined,
    loc: hasPlace ? { line, column, file: file(where) ?? file(fields.id) } : undefined,
    meta: values.toHost(fields.meta),
  };
  return { message: '', ...Object.fromEntries(Object.entries(converted).filter(([, value]) => value !== undefined)) };
}

export function logToGuest(log: object, { paths, values }: Sandbox<unknown>): Loose {
  const { stack, ...fields } = log as Loose;
  const { message } = log as Loose;
  return { ...values.toGuest(fields), ...(typeof message === 'string' && { message: paths.messageToGuest(message) }) };
}
