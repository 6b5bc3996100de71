// Libraries make their channels as they load, whether or not anyone listens.
type Subscriber = (message: unknown, name: string | symbol) => void;
type Traced = (...args: unknown[]) => unknown;

class Channel {
  readonly name: string | symbol;
  readonly #subscribers = new Set<Subscriber>();

  constructor(name: string | symbol) {
    this.name = name;
  }

  get hasSubscribers(): boolean {
    return this.#subscribers.size > 0;
  }

  subscribe(subscriber: Subscriber): void {
    this.#subscribers.add(subscriber);
  }

  unsubscribe(subscriber: Subscriber): boolean {
    return this.#subscribers.delete(subscriber);
  }

  publish(message: unknown): void {
    for (const subscriber of this.#subscribers) subscriber(message, this.name);
  }

  runStores(message: unknown, work: Traced, self?: unknown, ...args: unknown[]): unknown {
    this.publish(message);
    return work.apply(self, args);
  }
}

const channels = new Map<string | symbol, Channel>();

function channel(name: string | symbol): Channel {
  if (!channels.has(name)) channels.set(name, new Channel(name));
  return channels.get(name)!;
}

const EVENTS = ['start', 'end', 'asyncStart', 'asyncEnd', 'error'] as const;

function tracingChannel(name: string): object {
  const of = Object.fromEntries(EVENTS.map((event) => [event, channel(`tracing:${name}:${event}`)])) as Record<
    (typeof EVENTS)[number],
    Channel
  >;
  const failed = (context: object, error: unknown): never => {
    of.error.publish(Object.assign(context, { error }));
    throw error;
  };
  function traceSync(work: Traced, context: object = {}, self?: unknown, ...args: unknown[]): unknown {
    try {
      return Object.assign(context, { result: of.start.runStores(context, work, self, ...args) }).result;
    } catch (error) {
      return failed(context, error);
    } finally {
      of.end.publish(context);
    }
  }
  return {
    ...of,
    get hasSubscribers() {
      return EVENTS.some((event) => of[event].hasSubscribers);
    },
    subscribe: (handlers: Record<string, Subscriber>) =>
      EVENTS.forEach((event) => handlers[event] && of[event].subscribe(handlers[event])),
    unsubscribe: (handlers: Record<string, Subscriber>) =>
      EVENTS.forEach((event) => of[event].unsubscribe(handlers[event])),
    traceSync,
    tracePromise: (work: Traced, context: object = {}, self?: unknown, ...args: unknown[]) =>
      Promise.resolve(traceSync(work, context, self, ...args))
        .then(
          (result) => Object.assign(context, { result }).result,
          (error) => failed(context, error),
        )
        .finally(() => (of.asyncStart.publish(context), of.asyncEnd.publish(context))),
  };
}

export default {
  Channel,
  channel,
  tracingChannel,
  hasSubscribers: (name: string) => channel(name).hasSubscribers,
  subscribe: (name: string, subscriber: Subscriber) => channel(name).subscribe(subscriber),
  unsubscribe: (name: string, subscriber: Subscriber) => channel(name).unsubscribe(subscriber),
};
