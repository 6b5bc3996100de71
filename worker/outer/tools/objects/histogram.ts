// The table of `perf_hooks.createHistogram`.
import type { Method, Services, Table } from './table.js';

export function histogramTable({ builtin, requireAbility }: Services): Table {
  const { createHistogram, Histogram, RecordableHistogram } = builtin<Record<string, unknown>>('internal/histogram');
  return {
    exports: { createHistogram, Histogram, RecordableHistogram },
    adapt(name, real): Method | undefined {
      if (name !== 'RecordableHistogram.recordDelta') return undefined;
      return function () {
        requireAbility('clock');
        return (real as Method).call(this);
      };
    },
  };
}
