// The guest's end of the wire: values, handles, and requests to the mediator.
import { decode } from '../../src/wire/decode.js';
import { encode } from '../../src/wire/encode.js';
import { Unsendable } from '../../src/wire/format.js';
import { Handles, type Callable, type Settler } from '../../src/wire/handles.js';
import { append, getPrototypeOf, SafeMap, SafeWeakMap } from '../../src/wire/intrinsics.js';
import {
  Kind,
  MAX_DEPTH,
  MAX_ITEMS,
  NO_LIMITS,
  PAYLOAD,
  REJECTED,
  RESOLVED,
  RETURNED,
  THREW,
  type Encoded,
  type Message,
  type Token,
} from '../../src/wire/messages.js';
import type { RequestName } from '../../src/wire/requests.js';
import type { Side } from '../../src/wire/side.js';
import { builtins } from './builtins.js';
import { codedError } from './errors.js';
import { fullNode, outer } from './outer.js';
import { settings } from './settings.js';
import { stackOf } from './stack.js';
import { task } from './tasks.js';

export const limits = { messageBytes: Infinity, items: MAX_ITEMS, depth: MAX_DEPTH };

export const side: Side = {
  brandOf: outer.brandOf,
  utf8Length: outer.utf8Length,
  readText: outer.readText,
  isBuffer: (value) => getPrototypeOf(value) === builtins.loadedBufferClass()?.prototype,
  makeBuffer: (buffer, offset, length) => builtins.bufferClass().from(buffer, offset, length),
  stackOf: (error) => stackOf(error),
  builtinClass: (module, name) => builtins.builtinClass(module, name),
  standard: () => builtins.standardCodec(),
  memoryUse: () => outer.native('memoryUse') as number,
};

interface Waiter extends Settler {
  owner: number;
  /** Whether it counts as pending work. */
  refed: boolean;
}

const waiters = new SafeMap<number, Waiter>();
const promiseOwners = new SafeMap<number, number>();
let refedWaiters = 0;
/** Even for a request that blocks, odd for one that does not. */
let lastRequest = 0;

export const handles: Handles = new Handles(
  {
    invoke: (invocation) => request('invoke', invocation, false),
    settle: (id, threw, value) => sendOutcome(Kind.settle, id, threw, value),
    collected: () => (fullNode ? queueMicrotask(sendReleased) : (task.dirty = true)),
    borrowedPromise: (_promise, id) => promiseOwners.set(id, task.owner),
  },
  Infinity,
);

export const asGuestError = (error: unknown): unknown =>
  error instanceof Unsendable ? codedError(error.code, error.message) : error;

export function valueOf(message: Message): unknown {
  try {
    return decode(message, { side, limits: NO_LIMITS, handles });
  } catch (error) {
    throw asGuestError(error);
  }
}

let announcedOwner = 0;

/** Tells the supervisor which call the next frame descends from, if that has changed. */
export function announceOwner(): void {
  const owner = fullNode ? (fullNode.owner.getStore() ?? 0) : task.owner;
  if (owner === announcedOwner) return;
  // An interruption between these lines must not leave the two sides in disagreement.
  announcedOwner = -1;
  outer.send({ tokens: [Kind.owner, owner, ''], blobs: [] });
  announcedOwner = owner;
}

let deferred: (() => void) | undefined;

/** For requests that were held back to go together. A later call replaces `send`. */
export function beforeNextRequest(send: () => void): void {
  deferred = send;
}

function encodeRequest(id: number, name: RequestName, args: unknown[]): Encoded {
  const send = deferred;
  deferred = undefined;
  send?.();
  try {
    // The arguments for a host function are in a list, which is the request's second operand.
    const isCall = name === 'alias' || name === 'invoke';
    const valueDepth = isCall ? 2 : undefined;
    const toJSON = isCall && settings.toJSON;
    const frame = encode(Kind.request, id, name, args, {
      side,
      limits,
      handles,
      root: 'arguments',
      wrapped: true,
      valueDepth,
      toJSON,
    });
    announceOwner();
    return frame;
  } catch (error) {
    throw asGuestError(error);
  }
}

function request(name: RequestName, args: unknown[], blocking: boolean): unknown {
  const { owner, context } = task;
  const reply = outer.request(encodeRequest((lastRequest += 2), name, args), blocking);
  task.owner = owner;
  task.context = context;
  const value = valueOf(reply);
  if (reply.name === RETURNED) return value;
  if (reply.name === RESOLVED) return Promise.resolve(value);
  if (reply.name === REJECTED) return Promise.reject(value);
  throw value;
}

/** Asks the mediator and waits. No other guest code runs meanwhile. */
export function ask<T>(name: RequestName, ...args: unknown[]): T {
  return request(name, args, false) as T;
}

/** Asks the mediator and waits, serving the calls that the answer depends on. */
export function askBlocking<T>(name: RequestName, ...args: unknown[]): T {
  return request(name, args, true) as T;
}

export interface Asked<T> extends Promise<T> {
  /** Whether the wait counts as pending work, as for Node's `ref` and `unref`. */
  setRefed(refed: boolean): void;
}

/** Asks the mediator and goes on. `settler` is called as the reply is read, so it must run none of the guest's code. */
export function askWith(settler: Settler, name: RequestName, args: unknown[]): number {
  const id = (lastRequest += 2) + 1;
  outer.send(encodeRequest(id, name, args));
  waiters.set(id, { resolve: settler.resolve, reject: settler.reject, owner: task.owner, refed: true });
  refedWaiters++;
  task.dirty = true;
  return id;
}

/** `id` is what `askWith` gave. */
export function setRequestRefed(id: number, refed: boolean): void {
  const waiter = waiters.get(id);
  if (!waiter) return;
  refedWaiters += Number(refed) - Number(waiter.refed);
  waiter.refed = refed;
}

export function askAsync<T>(name: RequestName, ...args: unknown[]): Asked<T> {
  let id = 0;
  const answer = new Promise((resolve, reject) => (id = askWith({ resolve, reject }, name, args))) as Asked<T>;
  answer.setRefed = (refed) => setRequestRefed(id, refed);
  return answer;
}

/** Asks the mediator for something whose answer, if there is one, nobody needs. */
export function tell(name: RequestName, ...args: unknown[]): void {
  outer.send(encodeRequest((lastRequest += 2) + 1, name, args));
  task.dirty = true;
}

/** Calls a function of the host's, and goes on at once. Neither its result nor its error comes back. */
export function notify(fn: Callable, args: unknown[]): void {
  tell('notify', handles.borrowedId(fn), args);
  outer.flush();
}

function takeWaiter(id: number): Waiter | undefined {
  const waiter = waiters.get(id);
  waiters.delete(id);
  if (waiter?.refed) refedWaiters--;
  return waiter;
}

/** A reply or a settled promise. One that nobody waits for any more is still decoded, for the handles in it. */
export function receiveOutcome(message: Message): void {
  const { id } = message;
  const waiter = message.kind === Kind.reply ? takeWaiter(id) : undefined;
  const settler = message.kind === Kind.reply ? waiter : handles.takeSettler(id);
  task.owner = (message.kind === Kind.reply ? waiter?.owner : promiseOwners.get(id)) ?? 0;
  if (message.kind === Kind.settle) promiseOwners.delete(id);
  try {
    const value = valueOf(message);
    if (message.name === RETURNED) settler?.resolve(value);
    else settler?.reject(value);
  } catch (error) {
    settler?.reject(error);
  }
}

export function receiveRelease({ tokens }: Message): void {
  for (let index = PAYLOAD; index < tokens.length; index++) handles.release(tokens[index]);
}

export function sendFault(kind: number, id: number, fault: Unsendable): void {
  outer.send(encode(kind, id, fault.code, fault.message, { side, limits: NO_LIMITS, root: '' }));
}

/** What the host has made with `new`. It is sent as such whenever it is a result, as of a method that returns `this`. */
const constructed = new SafeWeakMap<object, true>();

export const markConstructed = (instance: object): object => (constructed.set(instance, true), instance);

export function sendOutcome(
  kind: number,
  id: number,
  threw: boolean,
  value: unknown,
  exports?: { self: object },
): void {
  const root = threw ? 'error' : 'result';
  if (threw && typeof value === 'symbol') value = String(value);
  try {
    const isConstructed = !threw && constructed.get(value as object) === true;
    const toJSON = settings.toJSON && !exports && !threw;
    const valueDepth = threw ? undefined : exports ? 1 : 0;
    const options = { side, limits, handles, root, exports, valueDepth, isConstructed, toJSON };
    outer.send(encode(kind, id, threw ? THREW : RETURNED, value, options));
  } catch (error) {
    if (error instanceof Unsendable) return sendFault(kind, id, error);
    // A getter threw, or there was no memory for the frame.
    if (!threw) return sendOutcome(kind, id, true, error);
    return sendFault(kind, id, new Unsendable('ERR_NOT_CLONEABLE', 'the guest threw a value that cannot be read'));
  }
}

export function sendReleased(): void {
  // A number takes at most nine bytes.
  for (let ids; (ids = handles.takeReleased(limits.messageBytes / 16)).length > 0;) {
    const tokens: Token[] = [Kind.release, 0, ''];
    for (let index = 0; index < ids.length; index++) append(tokens, ids[index]);
    outer.send({ tokens, blobs: [] });
  }
}

export function awaitsSupervisor(): boolean {
  return refedWaiters > 0 || handles.awaitedPromises > 0;
}

export function awaitsSupervisorFor(owner: number): boolean {
  let found = false;
  waiters.forEach((waiter) => (found ||= waiter.owner === owner && waiter.refed));
  promiseOwners.forEach(
    (promiseOwner, id) => (found ||= promiseOwner === owner && handles.awaits(id) && !handles.isNotice(id)),
  );
  return found;
}

export function dropWaitsOf(owner: number): void {
  waiters.forEach((waiter, id) => waiter.owner === owner && waiter.refed && takeWaiter(id));
  promiseOwners.forEach(
    (promiseOwner, id) => promiseOwner === owner && !handles.isNotice(id) && handles.takeSettler(id),
  );
}
