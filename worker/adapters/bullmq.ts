// The guest's half of the BullMQ adapter. It is guest code like any other, and the host trusts none of it.
import type { Loose } from '../../src/common/plugin-protocol.js';

type Ask = (run: number, method: string, text: string) => Promise<unknown>;
type Processor = (job: Loose, token?: string, signal?: AbortSignal) => unknown;

/** These would reach other jobs, or move this one behind the worker's back. */
const WITHHELD =
  `moveToDelayed moveToWait moveToWaitingChildren moveToCompleted moveToFailed extendLock getState remove retry
  promote changeDelay changePriority getChildrenValues getDependencies getDependenciesCount getIgnoredChildrenFailures
  waitUntilFinished clearLogs`.split(/\s+/);

function refuse(name: string): never {
  const problem = `job.${name} is not available in a safe interpreter; do that in the host, around the processor`;
  throw Object.assign(new Error(problem), { code: 'ERR_UNSUPPORTED' });
}

const withheld = Object.fromEntries(WITHHELD.map((name) => [name, async () => refuse(name)]));
for (const name of ['failedReason', 'stacktrace']) Object.defineProperty(withheld, name, { get: () => refuse(name) });

/** All that passes is JSON, made here, as BullMQ stores nothing else. */
export function start(ask: Ask): (exports: Loose) => object {
  const toJson = (value: unknown): string => JSON.stringify(value) ?? 'null';
  return ({ default: exported }) => {
    const processor = ((exported as Loose | undefined)?.default ?? exported) as Processor;
    if (typeof processor !== 'function')
      throw new TypeError('the module exports no processor; make a function its default export, or its module.exports');
    return {
      async process(run: number, json: string): Promise<string | undefined> {
        const job: Loose = Object.assign(Object.create(withheld) as Loose, JSON.parse(json) as Loose);
        const methods = {
          log: (row: unknown) => ask(run, 'log', String(row)),
          updateProgress: async (progress: unknown) =>
            void (await ask(run, 'updateProgress', toJson((job.progress = progress)))),
          updateData: async (data: unknown) => void (await ask(run, 'updateData', toJson(data)), (job.data = data)),
        };
        for (const [name, value] of Object.entries(methods))
          Object.defineProperty(job, name, { value, writable: true });
        // Cancelling a job ends this process, so the signal never aborts.
        const signal = processor.length > 2 ? new AbortController().signal : undefined;
        return JSON.stringify(await processor(job, undefined, signal));
      },
    };
  };
}
