// The guest's half of the BullMQ adapter. It is guest code like any other, and the host trusts none of it.
import { JOB_FIELDS, JSON_FIELDS, MAX_REPORTS } from '../../src/common/job-protocol.js';
import type { Loose } from '../../src/common/plugin-protocol.js';

type Ask = (run: number, method: string, text: string) => Promise<unknown>;
type Notify = (ask: Ask, args: Parameters<Ask>) => void;
type Processor = (job: Loose, token?: string, signal?: AbortSignal) => unknown;

/** These would reach other jobs, or move this one behind the worker's back. */
const WITHHELD =
  `moveToDelayed moveToWait moveToWaitingChildren moveToCompleted moveToFailed extendLock getState remove retry
  promote changeDelay changePriority getChildrenValues getDependencies getDependenciesCount getIgnoredChildrenFailures
  waitUntilFinished clearLogs`.split(/\s+/);

/** As in BullMQ's own processes, progress does not wait for Redis. A large one does, and one in so many. */
const MAX_REPORT_LENGTH = 1000;

function refuse(name: string): never {
  const problem = `job.${name} is not available in a safe interpreter; do that in the host, around the processor`;
  throw Object.assign(new Error(problem), { code: 'ERR_UNSUPPORTED' });
}

const withheld = Object.fromEntries(WITHHELD.map((name) => [name, async () => refuse(name)]));
for (const name of ['failedReason', 'stacktrace']) Object.defineProperty(withheld, name, { get: () => refuse(name) });

const toJson = (value: unknown): string => JSON.stringify(value) ?? 'null';

/** What one attempt at a job says to the host. */
class Run {
  /** The progress that was sent since the host last answered. A result can overtake it, so it is sent along again. */
  readonly reports: string[] = [];
  /** How many reports came before those. */
  earlier = 0;
  hasEnded = false;
  readonly #number: number;
  readonly #ask: Ask;
  readonly #notify: Notify;

  constructor(number: number, ask: Ask, notify: Notify) {
    this.#number = number;
    this.#ask = ask;
    this.#notify = notify;
  }

  ask(method: string, text: string): Promise<unknown> {
    this.earlier += this.reports.splice(0).length;
    return this.#ask(this.#number, method, text);
  }

  async report(text: string): Promise<void> {
    if (this.hasEnded || this.reports.length >= MAX_REPORTS || text.length > MAX_REPORT_LENGTH)
      return void (await this.ask('updateProgress', text));
    this.reports.push(text);
    this.#notify(this.#ask, [this.#number, 'report', text]);
  }
}

function jobOf(fields: unknown[], run: Run): Loose {
  const job = Object.create(withheld) as Loose;
  for (let index = 0; index < fields.length; index++) {
    const field = fields[index];
    if (field !== undefined)
      job[JOB_FIELDS[index]] = index < JSON_FIELDS && typeof field === 'string' ? JSON.parse(field) : field;
  }
  job.log = (row: unknown) => run.ask('log', String(row));
  job.updateProgress = async (progress: unknown) => run.report(toJson((job.progress = progress)));
  job.updateData = async (data: unknown) => void (await run.ask('updateData', toJson(data)), (job.data = data));
  return job;
}

/** All that passes is JSON, made here, as BullMQ stores nothing else. */
export function start(ask: Ask): (exports: Loose, notify: Notify) => object {
  return ({ default: exported }, notify) => {
    const processor = ((exported as Loose | undefined)?.default ?? exported) as Processor;
    if (typeof processor !== 'function')
      throw new TypeError('the module exports no processor; make a function its default export, or its module.exports');
    return {
      async process(
        number: number,
        ...fields: unknown[]
      ): Promise<[result: string | undefined, earlier: number, ...reports: string[]]> {
        const run = new Run(number, ask, notify);
        // Cancelling a job ends this process, so the signal never aborts.
        const signal = processor.length > 2 ? new AbortController().signal : undefined;
        try {
          const result = JSON.stringify(await processor(jobOf(fields, run), undefined, signal));
          return [result, run.earlier, ...run.reports];
        } catch (error) {
          if (run.reports.length > 0) await run.ask('confirm', '');
          throw error;
        } finally {
          run.hasEnded = true;
        }
      },
    };
  };
}
