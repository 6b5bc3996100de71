import { codedError } from '../../../runtime/api.js';
import { cloneWithTransfer, dataCloneError, MOVE, transferList } from '../structured-clone/index.js';
import { Inbox, type Letter } from './inbox.js';
import { eventTargets, messageEvent } from './message-event.js';

interface NodeEventTarget extends EventTarget {
  on(type: string, listener: (value: never) => void): void;
  once(type: string, listener: (value: never) => void): void;
  off(type: string, listener: (value: never) => void): void;
  [key: symbol]: (...args: never[]) => unknown;
}

const { kCreateEvent, kNewListener, kRemoveListener } = eventTargets as Record<string, symbol>;
const Base = eventTargets.NodeEventTarget as { new (): NodeEventTarget; prototype: NodeEventTarget };
const DISPATCH = Symbol.for('nodejs.internal.kHybridDispatch');
const INTERNAL = Symbol('internal');

export let portInternals: {
  /** Undefined once the port is closed or transferred. */
  inboxOf(port: MessagePort): Inbox | undefined;
  peerOf(port: MessagePort): Inbox | undefined;
  /** For a port that has gone to another thread. */
  detach(port: MessagePort): void;
  /** A port whose other end is far. */
  create(inbox: Inbox): MessagePort;
};

export class MessagePort extends Base {
  /** Undefined once the port is closed or transferred. */
  #ends: { own: Inbox; other?: Inbox } | undefined;

  static {
    portInternals = {
      inboxOf: (port) => port.#ends?.own,
      peerOf: (port) => port.#ends?.other,
      detach: (port) => void (port.#ends = undefined),
      create: (inbox) => new MessagePort(INTERNAL, inbox),
    };
  }

  constructor(key?: symbol, own?: Inbox, other?: Inbox) {
    if (key !== INTERNAL) throw codedError('ERR_CONSTRUCT_CALL_INVALID', 'Constructor cannot be called', TypeError);
    super();
    this.#ends = { own: own!, other };
    own!.reader = { receive: (letter) => this.#receive(letter), closed: () => this.#closed() };
    this.#listen(false);
  }

  postMessage(...args: [value?: unknown, transfer?: Iterable<object> | { transfer?: unknown } | null]): void {
    const [value, options] = args;
    if (args.length === 0)
      throw codedError('ERR_MISSING_ARGS', 'Not enough arguments to MessagePort.postMessage', TypeError);
    const transfer =
      Object(options) === options && !(Symbol.iterator in options!)
        ? transferList(options!.transfer, 'options.transfer')
        : transferList(options ?? undefined, 'transferList');
    if (transfer.includes(this)) throw dataCloneError('Transfer list contains source port');
    if (this.#ends?.own.far) return this.#ends.own.far.post(value, transfer);
    const { copy, moved } = cloneWithTransfer(value, transfer);
    this.#ends?.other?.put({ data: copy, ports: moved.filter((item) => item instanceof MessagePort) });
  }

  start(): void {
    this.#ends?.own.setStarted(true);
  }

  close(callback?: () => void): void {
    if (typeof callback === 'function') this.once('close', callback);
    const { own, other } = this.#ends ?? {};
    this.#ends = undefined;
    own?.discard();
    (own?.far ?? other)?.close();
    own?.close();
  }

  ref(): void {
    if (this.#ends) this.#ends.own.isRefed = true;
  }

  unref(): void {
    if (this.#ends) this.#ends.own.isRefed = false;
  }

  hasRef(): boolean {
    return this.#ends?.own.isRefed ?? false;
  }

  [MOVE](): MessagePort {
    if (!this.#ends) throw dataCloneError('MessagePort in transfer list is already detached');
    const successor = new MessagePort(INTERNAL, this.#ends.own, this.#ends.other);
    this.#ends = undefined;
    const notice = new Inbox();
    notice.reader = { receive() {}, closed: () => this.#closed() };
    notice.close();
    return successor;
  }

  [kCreateEvent](data: unknown, type: string): unknown {
    if (type === 'message' || type === 'messageerror') return messageEvent(type, data);
    return Reflect.apply(Base.prototype[kCreateEvent], this, [data, type]);
  }

  [kNewListener](size: number, type: string, ...rest: unknown[]): void {
    if (type === 'message' && size === 1) this.#listen(true);
    Reflect.apply(Base.prototype[kNewListener], this, [size, type, ...rest]);
  }

  [kRemoveListener](size: number, type: string, ...rest: unknown[]): void {
    if (type === 'message' && size === 0) this.#listen(false);
    Reflect.apply(Base.prototype[kRemoveListener], this, [size, type, ...rest]);
  }

  #listen(isListening: boolean): void {
    if (!this.#ends) return;
    this.#ends.own.isRefed = isListening;
    this.#ends.own.setStarted(isListening);
  }

  #receive({ data, ports }: Letter): void {
    const event = ports.length > 0 ? messageEvent('message', data, ports) : undefined;
    Reflect.apply(this[DISPATCH], this, [data, 'message', event]);
  }

  #closed(): void {
    this.#ends = undefined;
    this.dispatchEvent(new (eventTargets.Event as typeof Event)('close'));
  }
}
for (const type of ['message', 'messageerror']) eventTargets.defineEventHandler(MessagePort.prototype, type);

export class MessageChannel {
  readonly port1: MessagePort;
  readonly port2: MessagePort;

  constructor() {
    const [first, second] = [new Inbox(), new Inbox()];
    this.port1 = new MessagePort(INTERNAL, first, second);
    this.port2 = new MessagePort(INTERNAL, second, first);
  }
}
