// The methods of `console` that few guests use.
import { format, inspect, type InspectOptions } from 'node:util';
import { consoleState, printLine } from '../../runtime/api.js';
import { performance } from './performance.js';

const counts = new Map<string, number>();
const startTimes = new Map<string, number>();
const log = (...args: unknown[]): void => printLine('stdout', args);

export function assert(condition?: unknown, ...args: unknown[]): void {
  if (!condition)
    printLine('stderr', [`Assertion failed${args.length > 0 ? `: ${args[0] as string}` : ''}`, ...args.slice(1)]);
}

export function count(label = 'default'): void {
  counts.set(label, (counts.get(label) ?? 0) + 1);
  log(`${label}: ${counts.get(label)}`);
}

export function countReset(label = 'default'): void {
  counts.delete(label);
}

export function dir(value: unknown, options?: InspectOptions): void {
  log(inspect(value, { customInspect: false, ...options }));
}

export function group(...label: unknown[]): void {
  if (label.length > 0) log(...label);
  consoleState.indent += '  ';
}
export { group as groupCollapsed };

export function groupEnd(): void {
  consoleState.indent = consoleState.indent.slice(2);
}

export function time(label = 'default'): void {
  startTimes.set(label, performance.now());
}

export function timeLog(label = 'default', ...args: unknown[]): void {
  const start = startTimes.get(label);
  if (start !== undefined) log('%s: %sms', label, (performance.now() - start).toFixed(3), ...args);
}

export function timeEnd(label = 'default'): void {
  timeLog(label);
  startTimes.delete(label);
}

export function trace(...args: unknown[]): void {
  const frames = new Error().stack?.replace(/^.*/, '') ?? '';
  printLine('stderr', [`Trace${args.length > 0 ? `: ${format(...args)}` : ''}${frames}`]);
}

export function table(data: unknown, only?: string[]): void {
  if (typeof data !== 'object' || data === null) return log(data);
  const isObject = (value: unknown): value is Record<string, unknown> => typeof value === 'object' && value !== null;
  const show = (value: unknown): string => inspect(value, { depth: 0, breakLength: Infinity });
  const entries: [unknown, unknown][] =
    data instanceof Map ? [...data] : Object.entries(data instanceof Set ? [...data] : data);
  const keys = only ?? [...new Set(entries.flatMap(([, row]) => (isObject(row) ? Object.keys(row) : [])))];
  const hasValues = entries.some(([, row]) => !isObject(row));
  const rows = [
    ['(index)', ...keys, ...(hasValues ? ['Values'] : [])],
    ...entries.map(([index, row]) => [
      String(index),
      ...keys.map((key) => (isObject(row) && key in row ? show(row[key]) : '')),
      ...(hasValues ? [isObject(row) ? '' : show(row)] : []),
    ]),
  ];
  const widths = rows[0].map((_cell, column) => rows.reduce((most, row) => Math.max(most, row[column].length), 0));
  const rule = ([left, middle, right]: string): string =>
    left + widths.map((width) => '─'.repeat(width + 2)).join(middle) + right;
  const [head, ...body] = rows.map(
    (row) => `│ ${row.map((cell, column) => cell.padEnd(widths[column])).join(' │ ')} │`,
  );
  log([rule('┌┬┐'), head, rule('├┼┤'), ...body, rule('└┴┘')].join('\n'));
}
