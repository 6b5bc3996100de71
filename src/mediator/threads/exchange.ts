import { explained } from '../../access/refusal.js';
import type { ThreadNotice } from '../../wire/threads.js';
import type { Region, Regions } from './regions.js';

export interface Letter {
  bytes?: Uint8Array;
  notice?: ThreadNotice;
  ports: Port[];
  buffers?: Region[];
}

interface Queued {
  letter: Letter;
  cost: number;
  next?: Queued;
}

export interface Port {
  readonly id: number;
  peer?: Port;
  /** The name of its BroadcastChannel. */
  group?: string;
  first?: Queued;
  last?: Queued;
  /** Nothing more will be put in its queue. */
  isClosed: boolean;
  /** Tells its owner that there is something to take. A port within an unread message has no owner. */
  ring?: (port: Port) => void;
  onClose?: () => void;
}

const LEAST_BYTES = 64 * 1024 * 1024;
/** About what the host keeps of a message besides its content. */
const LETTER_BYTES = 512;
const MAX_PORTS = 16_384;
const MAX_CHANNELS = 1024;

/** The ports between one interpreter and all its workers, and the unread messages in them. One bound covers them all. */
export class Exchange {
  lastThreadId = 0;
  readonly #mostBytes: number;
  readonly #regions: Regions;
  readonly #channels = new Set<Port>();
  #bytes = 0;
  #portCount = 0;
  #lastId = 0;

  constructor(messageBytes: number, regions: Regions) {
    this.#regions = regions;
    this.#mostBytes = Math.max(2 * messageBytes, LEAST_BYTES);
  }

  open(count: number): Port[] {
    if (this.#portCount + count > MAX_PORTS)
      throw explained('ERR_LIMIT_HANDLES', `at most ${MAX_PORTS} ports can be open between threads; close some`);
    this.#portCount += count;
    return Array.from({ length: count }, () => ({ id: ++this.#lastId, isClosed: false }));
  }

  join(group: string): Port {
    if (this.#channels.size >= MAX_CHANNELS)
      throw explained('ERR_LIMIT_HANDLES', `threads can have at most ${MAX_CHANNELS} broadcast channels; close some`);
    const port = Object.assign(this.open(1)[0], { group });
    this.#channels.add(port);
    return port;
  }

  recipientsOf(port: Port): Port[] {
    if (port.group === undefined) return port.peer ? [port.peer] : [];
    return [...this.#channels].filter((other) => other !== port && other.group === port.group);
  }

  /** Throws, with no effect, if there is no room. The few notices of a worker's life always have room. */
  put(recipients: Port[], letter: Letter): void {
    const { bytes, notice, buffers = [] } = letter;
    const size = bytes?.buffer.byteLength ?? (notice?.type === 'output' ? 2 * notice.text.length : undefined);
    const cost = size === undefined ? 0 : LETTER_BYTES + size + 8 * buffers.length;
    if (this.#bytes + cost * recipients.length > this.#mostBytes) {
      const problem = `the unread messages between threads would hold over ${this.#mostBytes} bytes`;
      throw explained('ERR_LIMIT_MESSAGE', `${problem}; read some, or raise limits.messageBytes`);
    }
    for (const port of recipients) {
      if (port.isClosed) continue;
      const queued = { letter, cost };
      this.#bytes += cost;
      for (const region of buffers) this.#regions.use(region);
      if (port.last) port.last = port.last.next = queued;
      else {
        port.first = port.last = queued;
        port.ring?.(port);
      }
    }
  }

  take(port: Port): Letter | undefined {
    const { first } = port;
    if (!first) return undefined;
    port.first = first.next;
    if (!port.first) port.last = undefined;
    this.#bytes -= first.cost;
    for (const region of first.letter.buffers ?? []) this.#regions.release(region);
    return first.letter;
  }

  /** Frees the ports, and those within their unread messages. A peer can still read what it was sent. */
  discard(ports: Port[]): void {
    const due = [...ports];
    for (let port; (port = due.pop());) {
      this.#portCount--;
      this.#channels.delete(port);
      port.isClosed = true;
      port.ring = undefined;
      for (let letter; (letter = this.take(port));) for (const inner of letter.ports) due.push(inner);
      const { peer } = port;
      if (peer) {
        port.peer = peer.peer = undefined;
        peer.isClosed = true;
        peer.ring?.(peer);
      }
      port.onClose?.();
    }
  }
}
