import { statSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { dirname, isAbsolute, resolve } from 'node:path';
import * as check from '../access/check.js';
import { packageNameOf } from '../access/package-name.js';
import { isTokenPath } from '../access/tokens.js';
import { errorCode, InterpError } from '../errors.js';
import { cancelled, onAbort } from './calls.js';
import type { Interp } from './interp.js';
import { checkTaskOptions } from './options.js';
import type { Supervisor } from './supervisor.js';
import type { CallOptions, InterpOptions, Output, PoolOptions } from './types.js';

interface Task extends CallOptions {
  exportName: string;
  args: unknown[];
  onOutput?: (output: Output) => void;
  resolve(value: unknown): void;
  reject(error: unknown): void;
  unlisten?: () => void;
}

interface Member {
  interp: Interp;
  calls: number;
  task?: Task;
}

/** A process that is killed as it starts says nothing about the module, unless that keeps happening. */
const MAX_FAILED_STARTS = 8;

/** A file is granted with its folder. A name is granted as a package, unless the options say where to find it. */
function withGrant(module: string, options: InterpOptions): InterpOptions {
  const { accessPath = [], packages = [], cwd = '' } = options;
  if (isTokenPath(module) || module.startsWith('node:')) return options;
  if (!isAbsolute(module) && !module.startsWith('.')) {
    return accessPath.length + packages.length > 0 ? options : { ...options, packages: [packageNameOf(module)] };
  }
  const real = resolve(cwd, module);
  if (statSync(real, { throwIfNoEntry: false })?.isDirectory()) return { ...options, packages: [...packages, real] };
  return { ...options, accessPath: [...accessPath, dirname(real)] };
}

/** Interpreters that have loaded one module, each running one task at a time. */
export class Pool {
  readonly #supervisor: Supervisor;
  readonly #module: string;
  readonly #interpOptions: InterpOptions;
  readonly #size: number;
  readonly #maxQueue: number;
  readonly #maxCalls: number;
  readonly #onClosed: () => void;
  readonly #queue = new Set<Task>();
  readonly #members = new Set<Member>();
  readonly #work = new Set<Promise<unknown>>();
  #starting = 0;
  #failedStarts = 0;
  #hasLoaded = false;
  /** Why no task can run any more. */
  #failure: unknown;
  #closing: Promise<void> | undefined;

  /** @internal */
  constructor(supervisor: Supervisor, options: PoolOptions, onClosed: () => void) {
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

  /** `timeMs` counts from when the task gets a process. `onOutput` gets what that process prints meanwhile. */
  // eslint-disable-next-line @typescript-eslint/no-explicit-any -- a guest's value has whatever type the caller says
  call<T = any>(
    exportName: string,
    args: unknown[] = [],
    options: CallOptions & { onOutput?: (output: Output) => void } = {},
  ): Promise<T> {
    return new Promise((resolve, reject) => {
      const checked = checkTaskOptions(options, '') as typeof options;
      const task: Task = {
        ...checked,
        exportName: check.word(exportName, 'exportName'),
        args: check.array(args, 'args'),
        resolve,
        reject,
      };
      const { signal } = task;
      if (this.#failure) throw this.#failure;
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
    this.#failure ??= error;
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
      else if (task) this.#track(this.#run(member, this.#dequeue(task)));
    }
    // One at first, so that a module that cannot load is tried once.
    const most = this.#hasLoaded ? this.#size : 1;
    while (this.#starting < this.#queue.size && this.#members.size + this.#starting < most) this.#track(this.#start());
  }

  async #start(): Promise<void> {
    this.#starting++;
    let interp: Interp | undefined;
    try {
      interp = await this.#supervisor.create(this.#interpOptions);
      await interp.keepModule(this.#module);
      const member: Member = { interp, calls: 0 };
      interp.on('output', (output) => member.task?.onOutput?.(output));
      this.#members.add(member);
      this.#hasLoaded = true;
      this.#failedStarts = 0;
    } catch (error) {
      await interp?.delete();
      const mayPass =
        error instanceof InterpError && errorCode(error) === 'ERR_CRASHED' && ++this.#failedStarts < MAX_FAILED_STARTS;
      if (!mayPass) this.abandon(error);
    } finally {
      this.#starting--;
    }
  }

  async #run(member: Member, task: Task): Promise<void> {
    const { exportName, args, timeMs, signal } = task;
    member.task = task;
    let isSpent = ++member.calls >= this.#maxCalls;
    try {
      task.resolve(await member.interp.callKept(exportName, args, { timeMs, signal }));
    } catch (error) {
      // After an interruption the module's state is whatever the task left.
      isSpent ||= error instanceof InterpError && /^ERR_(LIMIT_TIME|CANCELLED)$/.test(error.code);
      task.reject(error);
    }
    if (isSpent) await member.interp.delete();
    member.task = undefined;
  }
}
