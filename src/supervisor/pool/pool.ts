import * as check from '../../access/check.js';
import { now } from '../../common/clock.js';
import { startTimer } from '../../common/timer.js';
import { InterpError } from '../../errors.js';
import { currentContext } from '../connection/call-contexts.js';
import { cancelled } from '../connection/calls.js';
import { onAbort } from '../connection/on-abort.js';
import { sessionOf } from '../interp.js';
import { checkTaskOptions } from '../options.js';
import type { TaskArguments, TaskName, TaskResult } from '../remote.js';
import type { PoolStats, TaskOptions } from '../types.js';
import { Member, type MemberEvents, type Task } from './member.js';
import type { Recipe } from './recipe.js';

/* eslint-disable @typescript-eslint/no-explicit-any -- a guest's value has whatever type the caller says */

/** A crash, a limit or a shortage at the start says nothing about the module, unless it keeps happening. */
const MAX_FAILED_STARTS = 8;
/** How long a failure stands before another start is tried. */
const RETRY_MS = 1000;
const MAX_REFILL_MS = 60_000;
/** How long a task waits for a process that an unread stream keeps, before that stream is read ahead. */
const [PATIENCE_MS, SHORT_PATIENCE_MS] = [1000, 10];

const NO_OPTIONS: TaskOptions = {};

type Call<Args> = [] extends Args ? [args?: Args, options?: TaskOptions] : [args: Args, options?: TaskOptions];

/** Interpreters that have loaded one module, each running one task at a time. */
export class Pool<Module = any> {
  readonly #recipe: Recipe;
  readonly #onClosed: () => void;
  readonly #queue = new Set<Task>();
  /** The oldest that is free gets the next task, so that under a light load the others stay idle and are given back. */
  readonly #members = new Set<Member>();
  readonly #readyWaiters = new Set<Pick<Task, 'resolve' | 'reject'>>();
  readonly #context = currentContext();
  readonly #counts = { finished: 0, failed: 0 };
  /** Tasks, starts and deletions that are under way. */
  #work = 0;
  #onDrained: (() => void) | undefined;
  #starting = 0;
  #failedStarts = 0;
  #hasLoaded = false;
  #hasFailed = false;
  /** Why no process is started for the moment. */
  #failure: { error: unknown; until: number } | undefined;
  /** A process that has died with no task is not replaced before this, lest the next one does so at once too. */
  #refillAt = 0;
  #refillMs = 0;
  #patienceMs = PATIENCE_MS;
  #timer: { at: number; handle: NodeJS.Timeout } | undefined;
  #closing: Promise<void> | undefined;

  /** @internal */
  constructor(recipe: Recipe, onClosed: () => void) {
    this.#recipe = recipe;
    this.#onClosed = onClosed;
    this.#advance();
  }

  get stats(): PoolStats {
    const processes = [...this.#members].filter(({ interp }) => interp.alive).length;
    return { processes, running: this.#running, waiting: this.#queue.size, ...this.#counts };
  }

  get #running(): number {
    let count = 0;
    for (const { isBusy } of this.#members) if (isBusy) count++;
    return count;
  }

  /** Resolves when `min` processes, and at least one, have loaded the module. Rejects if it cannot be loaded. */
  ready(): Promise<void> {
    return new Promise<unknown>((resolve, reject) => {
      this.#requireOpen();
      this.#readyWaiters.add({ resolve, reject });
      this.#advance();
    }).then(() => {});
  }

  /** `timeMs` counts from when the task gets a process. `onOutput` gets what the task prints until it settles. */
  call<Name extends TaskName<Module>>(
    exportName: Name,
    ...rest: Call<TaskArguments<Module[Name & keyof Module]>>
  ): TaskResult<Module[Name & keyof Module]>;
  call<T = any>(
    exportName: unknown extends Module ? string : never,
    args?: unknown[],
    options?: TaskOptions,
  ): Promise<T>;
  call(exportName: string, args: unknown = [], options?: TaskOptions): Promise<unknown> {
    return new Promise((resolve, reject) => {
      const task: Task = {
        options: options === undefined ? NO_OPTIONS : checkTaskOptions(options, ''),
        exportName: check.word(exportName, 'exportName'),
        args: check.array(args, 'args'),
        queuedAt: now(),
        context: currentContext(),
        resolve: (value) => (this.#counts.finished++, resolve(value)),
        reject: (error) => (this.#counts.failed++, reject(error)),
        unlisten: undefined,
      };
      try {
        this.#enqueue(task);
      } catch (error) {
        task.reject(error);
      }
    });
  }

  /** Takes no more tasks, finishes those that it has, and ends its processes. */
  close(): Promise<void> {
    return (this.#closing ??= (async () => {
      await undefined;
      this.#advance();
      while (this.#work > 0) await new Promise<void>((resolve) => (this.#onDrained = resolve));
      await Promise.all([...this.#members].map(({ interp }) => interp.delete()));
      this.abandon(new InterpError('ERR_DELETED', 'the pool is closed'));
      this.#onClosed();
    })());
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  /** @internal */
  abandon(error: unknown): void {
    this.#failure = { error, until: Infinity };
    clearTimeout(this.#timer?.handle);
    this.#rejectWaiting(error);
  }

  /** @internal */
  abortTask(args: unknown[], signal: AbortSignal): void {
    for (const member of this.#members) if (member.task?.args === args) sessionOf(member.interp).cancel(signal);
    for (const task of this.#queue) if (task.args === args) this.#dequeue(task).reject(cancelled(signal));
    this.#advance();
  }

  #requireOpen(): void {
    if (this.#failure?.until === Infinity) throw this.#failure.error;
    if (this.#closing) throw new InterpError('ERR_DELETED', 'the pool is closed');
  }

  #enqueue(task: Task): void {
    const [{ signal }, { size, maxQueue }] = [task.options, this.#recipe.settings];
    this.#requireOpen();
    if (signal?.aborted) throw cancelled(signal);
    if (this.#queue.size + this.#running >= size + maxQueue)
      throw new InterpError('ERR_QUEUE_FULL', `${maxQueue} tasks are waiting; await some of them, or raise maxQueue`);
    const free = this.#queue.size === 0 && this.#firstFree();
    if (free) return this.#begin(free, task);
    this.#queue.add(task);
    this.#advance();
    if (!signal || !this.#queue.has(task)) return;
    const cancel = (): void => (this.#dequeue(task).reject(cancelled(signal)), this.#advance());
    if (signal.aborted) cancel();
    else task.unlisten = onAbort(signal, cancel);
  }

  #firstFree(): Member | undefined {
    for (const member of this.#members) if (!member.isBusy && member.interp.alive) return member;
    return undefined;
  }

  #rejectWaiting(error: unknown): void {
    for (const task of this.#queue) this.#dequeue(task).reject(error);
    this.#settleReady('reject', error);
  }

  #settleReady(how: 'resolve' | 'reject', value?: unknown): void {
    if (this.#readyWaiters.size === 0) return;
    for (const waiter of this.#readyWaiters) waiter[how](value);
    this.#readyWaiters.clear();
  }

  #dequeue(task: Task): Task {
    this.#queue.delete(task);
    task.unlisten?.();
    return task;
  }

  /** Counts `work`, which never rejects, until it is done. */
  #track(work: Promise<void>): void {
    this.#work++;
    void work.then(this.#workEnded);
  }

  readonly #workEnded = (): void => {
    this.#advance();
    if (--this.#work === 0) this.#onDrained?.();
  };

  #begin(member: Member, task: Task): void {
    this.#track(task.context.runInAsyncScope(member.run, member, task, this.#events));
  }

  readonly #advance = (): void => {
    for (const member of this.#members) {
      if (member.isBusy) continue;
      if (!member.interp.alive) this.#members.delete(member);
      else if (this.#queue.size > 0) this.#begin(member, this.#dequeue(this.#queue.values().next().value!));
    }
    if (this.#members.size >= Math.max(1, this.#recipe.settings.min)) this.#settleReady('resolve');
    this.#shrink();
    this.#grow();
    if (this.#queue.size === 0) this.#patienceMs = PATIENCE_MS;
    const isWanted = this.#queue.size > this.#starting || !!this.#closing;
    for (const { streams } of this.#members) streams?.setPatience(isWanted ? this.#patienceMs : Infinity);
  };

  readonly #events: MemberEvents = {
    holding: this.#advance,
    // A caller that reads only when it has all its results would otherwise wait a second for each.
    readAhead: () => void (this.#patienceMs = SHORT_PATIENCE_MS),
  };

  #shrink(): void {
    const { min, idleMs } = this.#recipe.settings;
    if (idleMs === Infinity) return;
    for (const member of [...this.#members].reverse()) {
      if (member.isBusy || this.#members.size <= min) continue;
      if (now() < member.idleSince + idleMs) this.#wakeAt(member.idleSince + idleMs);
      else if (this.#members.delete(member)) this.#track(member.interp.delete());
    }
  }

  #grow(): void {
    const { min, size } = this.#recipe.settings;
    if (this.#failure && now() >= this.#failure.until) this.#failure = undefined;
    const isKeptWarm = min > 0 && !this.#closing;
    if (this.#failure) {
      if (this.#members.size + this.#starting === 0) this.#rejectWaiting(this.#failure.error);
      else if (this.#starting === 0) this.#settleReady('reject', this.#failure.error);
      // A module that has never loaded is tried again only for a caller.
      if (isKeptWarm && this.#hasLoaded) this.#wakeAt(this.#failure.until);
      return;
    }
    const mayRefill = isKeptWarm && (this.#hasLoaded || !this.#hasFailed);
    if (mayRefill && now() < this.#refillAt) this.#wakeAt(this.#refillAt);
    const least = this.#readyWaiters.size > 0 ? Math.max(1, min) : mayRefill && now() >= this.#refillAt ? min : 0;
    // One at first, so that a module that cannot load is tried once.
    const most = this.#hasLoaded ? size : 1;
    const count = (): number => this.#members.size + this.#starting;
    while ((this.#starting < this.#queue.size || count() < least) && count() < most)
      this.#track(this.#context.runInAsyncScope(this.#start, this));
  }

  /** The delay doubles while processes keep dying, up to a minute. */
  #delayRefill(): void {
    const isAgain = now() < this.#refillAt + MAX_REFILL_MS;
    this.#refillMs = isAgain ? Math.min(Math.max(2 * this.#refillMs, RETRY_MS), MAX_REFILL_MS) : RETRY_MS;
    this.#refillAt = now() + this.#refillMs;
  }

  #wakeAt(at: number): void {
    if (this.#failure?.until === Infinity || (this.#timer && this.#timer.at <= at)) return;
    clearTimeout(this.#timer?.handle);
    const wake = (): void => ((this.#timer = undefined), this.#advance());
    this.#timer = { at, handle: startTimer(Math.ceil(at - now()), wake).unref() };
  }

  async #start(): Promise<void> {
    this.#starting++;
    try {
      const member = new Member(await this.#recipe.start(), this.#recipe.settings);
      this.#members.add(member);
      this.#hasLoaded = true;
      this.#failedStarts = 0;
      void member.interp.closed.then(({ reason }) => {
        if (reason !== 'deleted' && !member.hasEndedInTask) this.#delayRefill();
        this.#advance();
      });
    } catch (error) {
      this.#startFailed(error);
    } finally {
      this.#starting--;
    }
  }

  /** No failure is for good: a later task tries again. */
  #startFailed(error: unknown): void {
    if (this.#failure?.until === Infinity) return;
    this.#hasFailed = true;
    const code = error instanceof InterpError ? error.code : undefined;
    const mayPass = this.#hasLoaded || code === 'ERR_CRASHED' || !!code?.startsWith('ERR_LIMIT_');
    if (!mayPass || ++this.#failedStarts >= MAX_FAILED_STARTS) this.#failure = { error, until: now() + RETRY_MS };
    // With nobody else to run it, the task that has waited longest hears why. A crash is simply tried again.
    else if (code !== 'ERR_CRASHED' && this.#members.size === 0 && this.#starting === 1) {
      const [task] = this.#queue;
      if (task) this.#dequeue(task).reject(error);
      this.#settleReady('reject', error);
    }
  }
}
