import { codedError } from '../../../runtime/api.js';
import { internalBinding } from '../../internal/node-library/index.js';
import { structuredClone } from '../structured-clone/index.js';
import { Inbox } from './inbox.js';
import { eventTargets, messageEvent } from './message-event.js';
import { MessagePort, portInternals } from './ports.js';

export { MessageEvent } from './message-event.js';
export { Inbox, type FarEnd, type Letter } from './inbox.js';
export { MessageChannel, MessagePort, portInternals } from './ports.js';

/** The inboxes of the open channels, by name. */
const groups = new Map<string, Set<Inbox>>();
const inboxes = new WeakMap<object, Inbox>();

let joinFarGroup: ((name: string, inbox: Inbox) => void) | undefined;

/** From the time that there is more than one thread, the supervisor carries every broadcast. */
export function broadcastThrough(join: NonNullable<typeof joinFarGroup>): void {
  joinFarGroup = join;
  for (const [name, group] of groups) for (const inbox of group) if (!inbox.far) join(name, inbox);
}

export class BroadcastChannel extends (eventTargets.EventTarget as typeof EventTarget) {
  readonly #name: string;
  readonly #inbox = new Inbox();

  constructor(...args: [name?: unknown]) {
    if (args.length === 0) throw codedError('ERR_MISSING_ARGS', 'The "name" argument must be specified', TypeError);
    super();
    this.#name = `${args[0] as string}`;
    this.#inbox.reader = { receive: ({ data }) => void this.dispatchEvent(messageEvent('message', data)), closed() {} };
    this.#inbox.setStarted(true);
    this.#inbox.isRefed = true;
    joinFarGroup?.(this.#name, this.#inbox);
    groups.set(this.#name, (groups.get(this.#name) ?? new Set()).add(this.#inbox));
    inboxes.set(this, this.#inbox);
  }

  get name(): string {
    return this.#name;
  }

  postMessage(...args: [message?: unknown]): void {
    if (args.length === 0) throw codedError('ERR_MISSING_ARGS', 'The "message" argument must be specified', TypeError);
    if (this.#inbox.isClosed)
      throw new (internalBinding('messaging').DOMException as typeof DOMException)(
        'BroadcastChannel is closed.',
        'InvalidStateError',
      );
    if (this.#inbox.far) return this.#inbox.far.post(args[0], []);
    const message = structuredClone(args[0]);
    for (const inbox of groups.get(this.#name)!)
      if (inbox !== this.#inbox) inbox.put({ data: structuredClone(message), ports: [] });
  }

  close(): void {
    const group = groups.get(this.#name);
    if (group?.delete(this.#inbox) && group.size === 0) groups.delete(this.#name);
    this.#inbox.reader = undefined;
    this.#inbox.discard();
    this.#inbox.far?.close();
    this.#inbox.close();
  }

  ref(): this {
    this.#inbox.isRefed = true;
    return this;
  }

  unref(): this {
    this.#inbox.isRefed = false;
    return this;
  }
}
for (const type of ['message', 'messageerror']) eventTargets.defineEventHandler(BroadcastChannel.prototype, type);

export function receiveMessageOnPort(port: MessagePort | BroadcastChannel): { message: unknown } | undefined {
  if (!(port instanceof MessagePort) && !inboxes.has(port))
    throw codedError('ERR_INVALID_ARG_TYPE', 'The "port" argument must be a MessagePort instance', TypeError);
  const letter = (port instanceof MessagePort ? portInternals.inboxOf(port) : inboxes.get(port))?.take();
  return letter && { message: letter.data };
}
