// The table of `perf_hooks.createHistogram`.
import type { Method, Services, Table } from './table.js';

export function histogramTable({ builtin, requireAbility }: Services): Table {
  const { createHistogram, Histogram, RecordableHistogram } = builtin<Record<string, unknown>>('internal/histogram');
  return {
    exports: { createHistogram, Histogram, RecordableHistogram },
    adapt(name, real): Method | undefined {
      // Node refills one map, and the guest would keep its first copy of that.
      if (/^Histogram\.percentiles(BigInt)?$/.test(name))
        return function () {
          return new Map((real as Method).call(this) as Map<unknown, unknown> | undefined);
        };
      if (name !== 'RecordableHistogram.recordDelta') return undefined;
      return function () {
        requireAbility('clock');
        return (real as Method).call(this);
      };
    },
  };
}
