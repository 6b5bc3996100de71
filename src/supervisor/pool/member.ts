// One process of a pool, and the task that has it.
import type { AsyncResource } from 'node:async_hooks';
import { now } from '../../common/clock.js';
import { errorMessage } from '../../common/error-fields.js';
import { InterpError } from '../../errors.js';
import { sessionOf, type Interp } from '../interp.js';
import { withHiddenLevel } from '../session/output.js';
import type { Output, TaskOptions, TaskUsage } from '../types.js';
import { HeldStreams } from './held-streams.js';
import type { Recipe } from './recipe.js';

export interface Task {
  options: TaskOptions;
  exportName: string;
  args: unknown[];
  queuedAt: number;
  /** The caller's async context. The task may start in that of the one before it. */
  context: AsyncResource;
  resolve(value: unknown): void;
  reject(error: unknown): void;
  unlisten: (() => void) | undefined;
}

export interface MemberEvents {
  /** A task has settled, and left a stream open. */
  holding(): void;
  /** Its streams had to be read ahead. */
  readAhead(): void;
}

export class Member {
  readonly interp: Interp;
  /** The task that has the process, and its streams. */
  task: Task | undefined;
  streams: HeldStreams | undefined;
  idleSince = now();
  hasEndedInTask = false;
  readonly #settings: Recipe['settings'];
  #calls = 0;

  constructor(interp: Interp, settings: Recipe['settings']) {
    this.interp = interp;
    this.#settings = settings;
    void interp.closed.then(() => this.streams?.abandon());
  }

  get isBusy(): boolean {
    return this.streams !== undefined;
  }

  /** Resolves when the process is free again, or has ended. */
  async run(task: Task, events: MemberEvents): Promise<void> {
    const { exportName, args, options } = task;
    const { timeMs, cpuMs, signal } = options;
    const session = sessionOf(this.interp);
    const report = options.onUsage || this.#settings.onUsage ? this.#meter(task) : undefined;
    const onOutput = options.onOutput && ((output: Output): void => options.onOutput!(withHiddenLevel(output)));
    const streams = new HeldStreams(timeMs ?? session.limits.timeMs, () => session.receivedCost, task.context);
    this.task = task;
    this.streams = streams;
    session.handles.watchStream = streams.hold;
    let isSpent = ++this.#calls >= this.#settings.maxCalls;
    try {
      let result = await session.run('callTask', [exportName, args, !!onOutput], { timeMs, cpuMs, signal, onOutput });
      const { isHolding } = streams;
      if (!isHolding) report?.(false);
      task.resolve(result);
      // Or a stream that the caller drops would never be collected.
      result = task.resolve = task.reject = () => {};
      if (isHolding) {
        const ended = streams.ended();
        events.holding();
        // What was cut short may have left anything behind.
        const isWhole = (await ended) && this.interp.alive;
        report?.(!isWhole);
        if (streams.wasReadAhead) events.readAhead();
        isSpent ||= !isWhole;
      }
    } catch (error) {
      // After an interruption the module's state is whatever the task left.
      isSpent ||= error instanceof InterpError && /^ERR_(LIMIT_TIME|LIMIT_CPU|CANCELLED)$/.test(error.code);
      report?.(true);
      task.reject(error);
    }
    session.handles.watchStream = undefined;
    this.hasEndedInTask = !this.interp.alive;
    if (isSpent) await this.interp.delete();
    this.task = this.streams = undefined;
    this.idleSince = now();
  }

  /** Gives the function that reports what the task has used since. */
  #meter({ exportName: name, options, queuedAt }: Task): (failed: boolean) => void {
    const session = sessionOf(this.interp);
    const [startedAt, readMeter] = [now(), session.meter()];
    const log = (error: unknown): void => session.log('error', `onUsage threw: ${errorMessage(error)}`);
    return (failed) => {
      const usage: TaskUsage = {
        name,
        failed,
        waitMs: startedAt - queuedAt,
        timeMs: now() - startedAt,
        ...readMeter(),
      };
      for (const listener of [options.onUsage, this.#settings.onUsage])
        (async () => listener?.({ ...usage }))().catch(log);
    };
  }
}
