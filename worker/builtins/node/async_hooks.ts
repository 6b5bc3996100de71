import { followPromises, task } from '../../runtime/api.js';

type Callable = (...args: unknown[]) => unknown;
type Context = ReadonlyMap<object, unknown> | undefined;

function within<T>(context: unknown, work: () => T): T {
  const previous = task.context;
  task.context = context;
  try {
    return work();
  } finally {
    task.context = previous;
  }
}

let lastAsyncId = 1;

class AsyncResource {
  readonly #context = task.context;
  readonly #id = ++lastAsyncId;
  readonly #triggerId: number;

  /** Nothing else has an id here, so the default trigger is 0, which is Node's for an unknown one. */
  constructor(_type?: string, options?: number | { triggerAsyncId?: number }) {
    this.#triggerId = (typeof options === 'number' ? options : options?.triggerAsyncId) ?? 0;
  }

  static bind(fn: Callable): Callable {
    return new AsyncResource().bind(fn);
  }

  runInAsyncScope(fn: Callable, self?: unknown, ...args: unknown[]): unknown {
    return within(this.#context, () => fn.apply(self, args));
  }

  bind(fn: Callable, bound?: unknown): Callable {
    const context = this.#context;
    return function (this: unknown, ...args) {
      return within(context, () => fn.apply(bound ?? this, args));
    };
  }

  asyncId(): number {
    return this.#id;
  }

  triggerAsyncId(): number {
    return this.#triggerId;
  }

  emitDestroy(): this {
    return this;
  }
}

class AsyncLocalStorage {
  static bind = AsyncResource.bind;

  static snapshot(): Callable {
    return AsyncResource.bind((fn, ...args) => (fn as Callable)(...args));
  }

  #with(store: unknown): Context {
    followPromises();
    return new Map(task.context as Context).set(this, store);
  }

  getStore(): unknown {
    return (task.context as Context)?.get(this);
  }

  run(store: unknown, fn: Callable, ...args: unknown[]): unknown {
    return within(this.#with(store), () => fn(...args));
  }

  exit(fn: Callable, ...args: unknown[]): unknown {
    return this.run(undefined, fn, ...args);
  }

  enterWith(store: unknown): void {
    task.context = this.#with(store);
  }

  disable(): void {
    this.enterWith(undefined);
  }
}

export default { AsyncLocalStorage, AsyncResource };
