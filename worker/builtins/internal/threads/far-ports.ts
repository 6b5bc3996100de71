// Ports whose other end may be in another thread. Their messages stay with the supervisor until the moment they are
// delivered, so that a port can move on with all that it has not read.
import type { Delivery } from '../../../../src/wire/threads.js';
import { ask, askAsync, task, whenInterrupted, type Asked } from '../../../runtime/api.js';
import { Inbox, MessagePort, portInternals, type FarEnd, type Letter } from '../../web/messaging/index.js';
import { checkedTransfer, dataCloneError, detachAll } from '../../web/structured-clone/index.js';
import { cannotCross, pack, unpack } from './packing.js';
import { receive, share } from './shared-buffers.js';

const open = new Map<number, FarPort>();
const refed = new Set<FarPort>();
let waiting: Asked<number[]> | undefined;

/** One request waits for all ports. It belongs to no call, so that no interruption drops it. */
function keepWaiting(): void {
  if (!waiting && open.size > 0) {
    const { owner } = task;
    task.owner = 0;
    waiting = askAsync('portsWait');
    task.owner = owner;
    void waiting.then((ids) => {
      waiting = undefined;
      keepWaiting();
      for (const id of ids) open.get(id)?.ring();
    });
  }
  waiting?.setRefed(refed.size > 0);
}

// A delivery may have been cut short, and the supervisor does not ring twice.
whenInterrupted(() => open.forEach((port) => port.ring()));

class FarPort implements FarEnd {
  readonly id: number;
  /** Whether the supervisor may hold something for it. */
  hasNews = false;
  readonly #inbox: Inbox;
  readonly #context = task.context;
  /** The call that last used it, which its messages are taken to answer. */
  #owner = task.owner;

  constructor(id: number, inbox: Inbox) {
    this.id = id;
    this.#inbox = inbox;
    inbox.far = this;
    open.set(id, this);
    this.setRefed(inbox.isRefed);
  }

  ring(): void {
    this.hasNews = true;
    this.#inbox.wake();
  }

  enter(): void {
    task.owner = this.#owner;
    task.context = this.#context;
  }

  setRefed(isRefed: boolean): void {
    if (isRefed) refed.add(this);
    else refed.delete(this);
    keepWaiting();
  }

  post(value: unknown, listed: object[]): void {
    const { buffers, objects } = checkedTransfer(listed);
    const inboxes = objects.map((object) => {
      if (!(object instanceof MessagePort)) throw cannotCross(object);
      const inbox = portInternals.inboxOf(object);
      if (!inbox) throw dataCloneError('MessagePort in transfer list is already detached');
      return inbox;
    });
    const packed = pack(value, objects);
    const shared = packed.buffers.map(share);
    const leaving = objects.map((port, index) => (inboxes[index].far as FarPort) ?? widen(port as MessagePort));
    this.#owner = task.owner;
    ask(
      'portPost',
      this.id,
      packed.bytes,
      leaving.map(({ id }) => id),
      shared,
    );
    for (const port of leaving) port.#leave();
    for (const port of objects) portInternals.detach(port as MessagePort);
    detachAll(buffers);
  }

  take(wantsMessage: boolean): Letter | undefined {
    const { parcel, left } = ask<Delivery>('portTake', this.id, wantsMessage);
    this.hasNews = left === 'more' && wantsMessage;
    const buffers = parcel?.buffers ? receive(parcel.buffers) : [];
    if (left === 'closed') this.close();
    if (!parcel) return undefined;
    const ports = parcel.ports.map(portAt);
    return { data: parcel.bytes ? unpack(parcel.bytes, ports, buffers) : parcel.notices, ports };
  }

  close(): void {
    ask('portClose', this.id);
    this.#leave();
  }

  /** For a port that the supervisor has given to a new worker. */
  static forget(id: number): void {
    open.get(id)!.#leave();
  }

  #leave(): void {
    open.delete(this.id);
    this.setRefed(false);
    this.#inbox.far = undefined;
    this.#inbox.close();
  }
}

/** Moves a channel whose ends are both here to the supervisor, with what each has yet to read. */
function widen(port: MessagePort): FarPort {
  const inboxes = [portInternals.inboxOf(port)!, portInternals.peerOf(port)!];
  // A trial, so that nothing is changed if a message cannot leave.
  for (const { letters } of inboxes) for (const { data, ports } of letters) pack(data, ports);
  const isClosed = inboxes[0].isClosed;
  const unread = inboxes.map(({ letters }) => letters);
  for (const inbox of inboxes) inbox.discard();
  const [own, peer] = ask<number[]>('portPair').map((id, index) => new FarPort(id, inboxes[index]));
  for (const { data, ports } of unread[0]) peer.post(data, ports);
  for (const { data, ports } of unread[1]) own.post(data, ports);
  if (isClosed) peer.close();
  return own;
}

/** The MessagePort for a port that the supervisor has given this thread. */
export function portAt(id: number): MessagePort {
  const inbox = new Inbox();
  const port = portInternals.create(inbox);
  // The supervisor may have named it before it was known here.
  new FarPort(id, inbox).ring();
  return port;
}

/** Lets a BroadcastChannel's inbox hear the other threads. */
export function joinGroup(name: string, inbox: Inbox): void {
  new FarPort(ask<number>('portJoin', name), inbox);
}

/** Gives the port's number to `give`, after which the port is no longer this thread's. */
export function handOver<T>(port: MessagePort, give: (id: number) => T): T {
  const { id } = portInternals.inboxOf(port)!.far as FarPort;
  const result = give(id);
  FarPort.forget(id);
  return result;
}

export const farPair = (): MessagePort[] => ask<number[]>('portPair').map(portAt);
