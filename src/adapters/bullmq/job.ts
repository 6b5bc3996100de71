// One job on its way to a guest, what the guest may do to it, and the outcome on its way back to BullMQ.
import type { Job } from 'bullmq';
import { errorMessage } from '../../common/error-fields.js';
import { JOB_FIELDS, JSON_FIELDS, MAX_REPORTS } from '../../common/job-protocol.js';
import { GuestError, InterpError } from '../../index.js';
import { fromJson } from './json.js';

/** What one run of a job may put into its log, and have on its way to Redis at once. */
const MAX_BYTES = 16 * 2 ** 20;
const CALL_BYTES = 256;
const MAX_PROGRESS_BYTES = 65_536;
const MAX_REASON_LENGTH = 65_536;
/** A guest must not be able to pass for a limit in a reason, nor to have BullMQ slow the whole worker down. */
const RESERVED_REASON = /^(ERR_|bullmq:rateLimitExceeded$)/;
/** At these BullMQ takes the job to have been moved, and leaves it active. */
const RESERVED_NAME = /^(Delayed|Waiting|WaitingChildren)Error$/;

/** The operands of the guest's `process`. */
export function jobToGuest(number: number, job: Job): unknown[] {
  const operands: unknown[] = [number];
  for (let index = 0; index < JOB_FIELDS.length; index++) {
    const value = job[JOB_FIELDS[index] as keyof Job];
    operands.push(index < JSON_FIELDS && value != null && typeof value !== 'number' ? JSON.stringify(value) : value);
  }
  return operands;
}

/** One attempt at a job. */
export class Run {
  /** With no instance left, a full collection would drop all optimised code that handles one. */
  static readonly idle = new Run(undefined as never, false);
  readonly #job: Job;
  readonly #mayUpdateData: boolean;
  #pending: Set<Promise<unknown>> | undefined;
  #loggedBytes = 0;
  #pendingBytes = 0;
  #reports = 0;
  #hasLostReport = false;

  constructor(job: Job, mayUpdateData: boolean) {
    this.#job = job;
    this.#mayUpdateData = mayUpdateData;
  }

  serve(method: unknown, text: unknown): Promise<unknown> | void {
    if (method === 'report') return this.#report(text);
    return method === 'confirm' ? undefined : this.#answer(method, text);
  }

  /** Takes the guest's outcome, and those of its reports that this has overtaken. */
  resultOf(outcome: unknown): unknown {
    if (!Array.isArray(outcome) || !Number.isInteger(outcome[1])) throw new TypeError('the processor sent no result');
    const [result, earlier, ...latest] = outcome.slice(0, 2 + MAX_REPORTS) as [unknown, number, ...unknown[]];
    for (let index = Math.max(0, this.#reports - earlier); index < latest.length; index++) this.#report(latest[index]);
    if (this.#hasLostReport) throw new Error('job.updateProgress failed');
    return fromJson(result);
  }

  /** Progress that the guest does not wait for. Redis takes commands in order, so the job's end need not wait either. */
  #report(text: unknown): void {
    this.#reports++;
    const lose = (): void => void (this.#hasLostReport = true);
    try {
      const bytes = this.#admit('updateProgress', text);
      this.#start('updateProgress', text as string).then(() => (this.#pendingBytes -= bytes), lose);
      this.#pendingBytes += bytes;
    } catch {
      lose();
    }
  }

  async #answer(method: unknown, text: unknown): Promise<unknown> {
    const bytes = this.#admit(method, text);
    // Redis's own error may name its address.
    const failed = (): Promise<never> => Promise.reject(new Error(`job.${String(method)} failed`));
    const work = this.#start(method, text as string).catch(failed);
    this.#pendingBytes += bytes;
    (this.#pending ??= new Set()).add(work);
    try {
      return await work;
    } finally {
      this.#pendingBytes -= bytes;
      this.#pending.delete(work);
    }
  }

  /** Gives what it counts for. */
  #admit(method: unknown, text: unknown): number {
    if (typeof text !== 'string') throw new TypeError('the processor sent no text');
    const bytes = CALL_BYTES + Buffer.byteLength(text);
    if (method === 'log' && (this.#loggedBytes += bytes) > MAX_BYTES)
      throw new RangeError(`a job may log at most ${MAX_BYTES} bytes`);
    if (this.#pendingBytes + bytes > MAX_BYTES)
      throw new RangeError(`over ${MAX_BYTES} bytes are on their way to Redis; await the job's methods`);
    return bytes;
  }

  #start(method: unknown, text: string): Promise<unknown> {
    if (method === 'log') return this.#job.log(text);
    if (method === 'updateProgress') {
      if (Buffer.byteLength(text) > MAX_PROGRESS_BYTES)
        throw new RangeError(`progress may take ${MAX_PROGRESS_BYTES} bytes`);
      return this.#job.updateProgress(fromJson(text) as object);
    }
    if (method === 'updateData' && this.#mayUpdateData) return this.#job.updateData(fromJson(text));
    const problem =
      "job.updateData is not available where options depend on the job, as a retry could get another tenant's";
    throw Object.assign(new Error(problem), { code: 'ERR_UNSUPPORTED' });
  }

  /** What the processor did not wait for still comes before the job's end. */
  settled(): Promise<unknown> | undefined {
    return this.#pending?.size ? Promise.allSettled(this.#pending) : undefined;
  }
}

/** BullMQ stores the message as the job's reason, and goes by the name. */
export function toFailure(error: unknown): unknown {
  if (error instanceof InterpError)
    return new InterpError(error.code, `${error.code}: ${error.message}`, { cause: error });
  if (!(error instanceof GuestError)) return error;
  const message = errorMessage(error).slice(0, MAX_REASON_LENGTH);
  const isUnrecoverable = (error as { isUnrecoverable?: unknown }).isUnrecoverable === true;
  return Object.assign(error, {
    name: isUnrecoverable ? 'UnrecoverableError' : RESERVED_NAME.test(error.name) ? 'Error' : error.name,
    message: RESERVED_REASON.test(message) ? `the processor threw: ${message}` : message,
    stack: error.stack?.slice(0, 2 * MAX_REASON_LENGTH),
  });
}
