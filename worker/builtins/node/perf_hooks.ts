import type * as Hooks from 'node:perf_hooks';
import { loadBuiltin } from '../../runtime/api.js';
import type * as OuterObjects from '../internal/outer-objects/index.js';
import { performance } from '../web/performance.js';

let histograms: typeof Hooks | undefined;

function createHistogram(options?: Hooks.CreateHistogramOptions): Hooks.RecordableHistogram {
  histograms ??= loadBuiltin<typeof OuterObjects>('internal/outer-objects').openTable<typeof Hooks>('histogram');
  return histograms.createHistogram(options);
}

export default { performance, createHistogram };
