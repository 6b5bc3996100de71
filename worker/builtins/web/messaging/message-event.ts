import { requireNode } from '../../internal/node-library/index.js';

export const eventTargets = requireNode('internal/event_target');

interface MessageEventInit {
  bubbles?: boolean;
  data?: unknown;
  origin?: string;
  lastEventId?: string;
  source?: object | null;
  ports?: Iterable<object>;
}

export class MessageEvent extends (eventTargets.Event as typeof Event) {
  readonly #data: unknown;
  readonly #origin: string;
  readonly #lastEventId: string;
  readonly #source: object | null;
  readonly #ports: object[];

  constructor(type: string, init?: MessageEventInit | null) {
    super(type, init ?? {});
    const { data = null, origin = '', lastEventId = '', source = null, ports = [] } = init ?? {};
    this.#data = data;
    this.#origin = `${origin}`;
    this.#lastEventId = `${lastEventId}`;
    this.#source = source;
    this.#ports = [...ports];
  }

  get data(): unknown {
    return this.#data;
  }

  get origin(): string {
    return this.#origin;
  }

  get lastEventId(): string {
    return this.#lastEventId;
  }

  get source(): object | null {
    return this.#source;
  }

  get ports(): object[] {
    return this.#ports;
  }
}

for (const key of ['data', 'origin', 'lastEventId', 'source', 'ports'])
  Object.defineProperty(MessageEvent.prototype, key, { enumerable: true });
Object.defineProperty(MessageEvent.prototype, Symbol.toStringTag, { value: 'MessageEvent', configurable: true });

/** Unlike the constructor, it keeps `undefined` as the data. */
export function messageEvent(type: string, data: unknown, ports: object[] = []): MessageEvent {
  const event = new MessageEvent(type, { data, ports });
  return data === undefined ? Object.defineProperty(event, 'data', { value: undefined }) : event;
}
