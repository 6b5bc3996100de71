import type { AsyncResource } from 'node:async_hooks';
import { statSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { dirname, isAbsolute, resolve } from 'node:path';
import * as check from '../access/check.js';
import { packageNameOf } from '../common/package-name.js';
import { isTokenPath } from '../wire/token-form.js';
import { now } from '../common/clock.js';
import { InterpError } from '../errors.js';
import { currentContext } from './connection/call-contexts.js';
import { cancelled, onAbort } from './connection/calls.js';
import type { Interp } from './interp.js';
import { checkCallOptions } from './options.js';
import { withHiddenLevel } from './session/output.js';
import type { CallOptions, InterpOptions, Output, PoolOptions } from './types.js';

interface InterpMaker {
  create(options: InterpOptions): Promise<Interp>;
}

interface Task extends CallOptions {
  exportName: string;
  args: unknown[];
  /** The caller's async context. The task may start in that of the one before it. */
  context: AsyncResource;
  resolve(value: unknown): void;
  reject(error: unknown): void;
  unlisten?: () => void;
}

interface Member {
  interp: Interp;
  calls: number;
  task?: Task;
}

/** A crash, a limit or a shortage at the start says nothing about the module, unless it keeps happening. */
const MAX_FAILED_STARTS = 8;
/** How long a failure stands before another start is tried. */
const RETRY_MS = 1000;

/** A file is granted with its folder. A name is granted as a package, unless the options say where to find it. */
function withGrant(module: string, options: InterpOptions): InterpOptions {
  const { accessPath = [], packages = [], cwd = '' } = options;
  if (isTokenPath(module) || module.startsWith('node:')) return options;
  if (!isAbsolute(module) && !module.startsWith('.')) {
    return options.project || accessPath.length + packages.length > 0
      ? options
      : { ...options, packages: [packageNameOf(module)] };
  }
  const real = resolve(cwd, module);
  if (statSync(real, { throwIfNoEntry: false })?.isDirectory()) return { ...options, packages: [...packages, real] };
  return { ...options, accessPath: [...accessPath, dirname(real)] };
}

/** Interpreters that have loaded one module, each running one task at a time. */
export class Pool {
  readonly #supervisor: InterpMaker;
  readonly #module: string;
  readonly #interpOptions: InterpOptions;
  readonly #size: number;
  readonly #maxQueue: number;
  readonly #maxCalls: number;
  readonly #onClosed: () => void;
  readonly #queue = new Set<Task>();
  readonly #members = new Set<Member>();
  readonly #work = new Set<Promise<unknown>>();
  readonly #context = currentContext();
  #starting = 0;
  #failedStarts = 0;
  #hasLoaded = false;
  /** Why no process is started for the moment. */
  #failure: { error: unknown; until: number } | undefined;
  #closing: Promise<void> | undefined;

  /** @internal */
  constructor(supervisor: InterpMaker, options: PoolOptions, onClosed: () => void) {
    const {
      module,
      size = availableParallelism(),
      maxQueue = 10_000,
      maxCalls = Infinity,
      name: _name,
      ...rest
    } = options;
    this.#supervisor = supervisor;
    this.#module = module;
    this.#interpOptions = withGrant(module, rest);
    this.#size = size;
    this.#maxQueue = maxQueue;
    this.#maxCalls = maxCalls;
    this.#onClosed = onClosed;
  }

  /** `timeMs` counts from when the task gets a process. `onOutput` gets what the task prints until it settles. */
  // eslint-disable-next-line @typescript-eslint/no-explicit-any -- a guest's value has whatever type the caller says
  call<T = any>(exportName: string, args: unknown[] = [], options: CallOptions = {}): Promise<T> {
    return new Promise((resolve, reject) => {
      const checked = checkCallOptions(options, '');
      const task: Task = {
        ...checked,
        exportName: check.word(exportName, 'exportName'),
        args: check.array(args, 'args'),
        context: currentContext(),
        resolve,
        reject,
      };
      const { signal } = task;
      if (this.#failure?.until === Infinity) throw this.#failure.error;
      if (this.#closing) throw new InterpError('ERR_DELETED', 'the pool is closed');
      if (signal?.aborted) throw cancelled(signal);
      const running = [...this.#members].filter((member) => member.task).length;
      if (this.#queue.size + running >= this.#size + this.#maxQueue) {
        throw new InterpError(
          'ERR_QUEUE_FULL',
          `${this.#maxQueue} tasks are waiting; await some of them, or raise maxQueue`,
        );
      }
      if (signal) task.unlisten = onAbort(signal, () => this.#dequeue(task).reject(cancelled(signal)));
      this.#queue.add(task);
      this.#advance();
    });
  }

  /** Takes no more tasks, finishes those that it has, and ends its processes. */
  close(): Promise<void> {
    return (this.#closing ??= (async () => {
      while (this.#work.size > 0) await Promise.all(this.#work);
      await Promise.all([...this.#members].map(({ interp }) => interp.delete()));
      this.#onClosed();
    })());
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  /** @internal */
  abandon(error: unknown): void {
    this.#failure = { error, until: Infinity };
    this.#rejectWaiting(error);
  }

  #rejectWaiting(error: unknown): void {
    for (const task of this.#queue) this.#dequeue(task).reject(error);
  }

  #dequeue(task: Task): Task {
    this.#queue.delete(task);
    task.unlisten?.();
    return task;
  }

  #track(work: Promise<void>): void {
    const tracked: Promise<void> = work.then(() => {
      this.#advance();
      this.#work.delete(tracked);
    });
    this.#work.add(tracked);
  }

  #advance(): void {
    for (const member of this.#members) {
      const [task] = this.#queue;
      if (member.task) continue;
      if (!member.interp.alive) this.#members.delete(member);
      else if (task) this.#track(task.context.runInAsyncScope(this.#run, this, member, this.#dequeue(task)));
    }
    if (this.#failure && now() >= this.#failure.until) this.#failure = undefined;
    if (this.#failure) {
      if (this.#members.size + this.#starting === 0) this.#rejectWaiting(this.#failure.error);
      return;
    }
    // One at first, so that a module that cannot load is tried once.
    const most = this.#hasLoaded ? this.#size : 1;
    while (this.#starting < this.#queue.size && this.#members.size + this.#starting < most)
      this.#track(this.#context.runInAsyncScope(this.#start, this));
  }

  async #start(): Promise<void> {
    this.#starting++;
    let interp: Interp | undefined;
    try {
      interp = await this.#supervisor.create(this.#interpOptions);
      await interp.loadTasks(this.#module);
      this.#members.add({ interp, calls: 0 });
      this.#hasLoaded = true;
      this.#failedStarts = 0;
    } catch (error) {
      await interp?.delete();
      this.#startFailed(error);
    } finally {
      this.#starting--;
    }
  }

  /** No failure is for good: a later task tries again. */
  #startFailed(error: unknown): void {
    if (this.#failure?.until === Infinity) return;
    const code = error instanceof InterpError ? error.code : undefined;
    const mayPass = this.#hasLoaded || code === 'ERR_CRASHED' || !!code?.startsWith('ERR_LIMIT_');
    if (!mayPass || ++this.#failedStarts >= MAX_FAILED_STARTS) this.#failure = { error, until: now() + RETRY_MS };
    // With nobody else to run it, the task that has waited longest hears why. A crash is simply tried again.
    else if (code !== 'ERR_CRASHED' && this.#members.size === 0 && this.#starting === 1) {
      const [task] = this.#queue;
      if (task) this.#dequeue(task).reject(error);
    }
  }

  async #run(member: Member, task: Task): Promise<void> {
    const { exportName, args, timeMs, cpuMs, signal } = task;
    member.task = task;
    let isSpent = ++member.calls >= this.#maxCalls;
    const onOutput = task.onOutput && ((output: Output): void => task.onOutput!(withHiddenLevel(output)));
    try {
      task.resolve(await member.interp.callTask(exportName, args, { timeMs, cpuMs, signal, onOutput }));
    } catch (error) {
      // After an interruption the module's state is whatever the task left.
      isSpent ||= error instanceof InterpError && /^ERR_(LIMIT_TIME|LIMIT_CPU|CANCELLED)$/.test(error.code);
      task.reject(error);
    }
    if (isSpent) await member.interp.delete();
    member.task = undefined;
  }
}
