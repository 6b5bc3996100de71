import { now as clock, requireAbility, startedAt } from '../../runtime/api.js';

export interface Entry {
  name: string;
  entryType: 'mark' | 'measure';
  startTime: number;
  duration: number;
  detail: unknown;
}

let entries: Entry[] = [];

function now(): number {
  requireAbility('clock');
  return clock();
}

function record(entry: Entry): Entry {
  entries.push(entry);
  return entry;
}

function timeOf(mark: string | number): number {
  const time = typeof mark === 'number' ? mark : entries.findLast(({ name }) => name === mark)?.startTime;
  if (time === undefined) throw new SyntaxError(`The "${mark}" performance mark has not been set`);
  return time;
}

const clear = (type: string) => (name?: string) => {
  entries = entries.filter((entry) => entry.entryType !== type || (name !== undefined && entry.name !== name));
};

export type Span = { start?: string | number; end?: string | number; detail?: unknown };

export const performance = {
  now,
  get timeOrigin(): number {
    requireAbility('clock');
    return startedAt;
  },
  mark: (name: string, options?: { startTime?: number; detail?: unknown }) =>
    record({
      name,
      entryType: 'mark',
      startTime: options?.startTime ?? now(),
      duration: 0,
      detail: options?.detail ?? null,
    }),
  measure(name: string, start?: string | Span, end?: string): Entry {
    const span = typeof start === 'object' ? start : { start, end };
    const startTime = timeOf(span.start ?? 0);
    return record({
      name,
      entryType: 'measure',
      startTime,
      duration: timeOf(span.end ?? now()) - startTime,
      detail: span.detail ?? null,
    });
  },
  getEntries: () => [...entries],
  getEntriesByName: (name: string) => entries.filter((entry) => entry.name === name),
  getEntriesByType: (type: string) => entries.filter((entry) => entry.entryType === type),
  clearMarks: clear('mark'),
  clearMeasures: clear('measure'),
};
