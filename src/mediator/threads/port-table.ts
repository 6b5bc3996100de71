import { Refusal } from '../../access/refusal.js';
import type { Delivery, Parcel, ThreadNotice } from '../../wire/threads.js';
import type { Exchange, Port } from './exchange.js';
import type { RegionTable } from './region-table.js';

/** The most ports that one answer names, so that it fits the least `messageBytes`. */
const MAX_NAMED = 64;
/** Notices go many at a time, so that a parent keeps up with a worker that prints. */
const NOTICES_COST = 256 * 1024;

/** The ports that one thread owns. It can name no others. */
export class PortTable {
  readonly exchange: Exchange;
  readonly #buffers: RegionTable;
  readonly #owned = new Map<number, Port>();
  readonly #ready = new Set<number>();
  #wake: (() => void) | undefined;

  constructor(exchange: Exchange, buffers: RegionTable) {
    this.#buffers = buffers;
    this.exchange = exchange;
  }

  readonly #ring = ({ id }: Port): void => {
    this.#ready.add(id);
    this.#wake?.();
  };

  adopt(port: Port): number {
    this.#owned.set(port.id, port);
    port.ring = this.#ring;
    if (port.first || port.isClosed) this.#ring(port);
    return port.id;
  }

  get(id: number): Port {
    const port = this.#owned.get(id);
    if (!port) throw new Refusal('EBADF', 'no such port');
    return port;
  }

  release(port: Port): Port {
    this.#owned.delete(port.id);
    this.#ready.delete(port.id);
    port.ring = undefined;
    return port;
  }

  post(id: number, bytes: Uint8Array, transferred: number[], shared: number[]): void {
    const from = this.get(id);
    const buffers = shared.map((each) => this.#buffers.get(each));
    const ports = [...new Set(transferred)].map((each) => this.get(each));
    if (ports.includes(from) || (ports.length > 0 && from.group !== undefined))
      throw new Refusal('EINVAL', 'these ports cannot be transferred');
    // A port that is sent to itself could never be read.
    const recipients = this.exchange.recipientsOf(from).filter((port) => !ports.includes(port));
    this.exchange.put(recipients, { bytes, ports, buffers });
    for (const port of ports) this.release(port);
    if (recipients.length === 0) this.exchange.discard(ports);
  }

  take(id: number, wantsMessage: boolean): Delivery {
    const port = this.get(id);
    const parcel = wantsMessage && port.first ? this.#parcelFrom(port) : undefined;
    this.#ready.delete(id);
    return { parcel, left: port.first ? 'more' : port.isClosed ? 'closed' : 'nothing' };
  }

  #parcelFrom(port: Port): Parcel {
    const notices: ThreadNotice[] = [];
    for (let cost = 0; port.first?.letter.notice && cost < NOTICES_COST;) {
      cost += port.first.cost;
      notices.push(this.exchange.take(port)!.notice!);
    }
    if (notices.length > 0) return { notices, ports: [] };
    const { bytes, ports, buffers = [] } = port.first!.letter;
    // First, as the message may be all that still holds them.
    buffers.forEach(this.#buffers.adopt);
    this.exchange.take(port);
    const parcel: Parcel = { bytes, ports: ports.map((inner) => this.adopt(inner)) };
    if (buffers.length > 0) parcel.buffers = buffers.map((region) => [region.id, region.size]);
    return parcel;
  }

  /** Gives the ports that have something new. */
  wait(): Promise<number[]> {
    if (this.#wake) throw new Refusal('EBUSY', 'the ports are already waited for');
    return new Promise((resolve) => {
      this.#wake = () => {
        this.#wake = undefined;
        const ids: number[] = [];
        for (const id of this.#ready) if (ids.push(id) === MAX_NAMED) break;
        for (const id of ids) this.#ready.delete(id);
        resolve(ids);
      };
      if (this.#ready.size > 0) this.#wake();
    });
  }

  close(id: number): void {
    this.exchange.discard([this.release(this.get(id))]);
  }

  closeAll(): void {
    this.exchange.discard([...this.#owned.values()].map((port) => this.release(port)));
  }
}
