import type { AsyncResource } from 'node:async_hooks';
import { InterpError, type GuestError } from '../../errors.js';
import { hostSide as side } from '../../mediator/lent/host-side.js';
import { isHostBlocked } from '../../mediator/host-thread.js';
import type { Mediator } from '../../mediator/mediator.js';
import type { Step } from '../../process/pipe.js';
import { Decoder } from '../../wire/decode.js';
import { Malformed } from '../../wire/format.js';
import type { Handles, Settler } from '../../wire/handles.js';
import {
  FAULT_CODES,
  Kind,
  LEVELS,
  PAYLOAD,
  RETURNED,
  THREW,
  type Message,
  type WireLimits,
} from '../../wire/messages.js';
import type { RequestName } from '../../wire/requests.js';
import type { Activity } from './activity.js';
import type { Calls } from './calls.js';
import type { CpuMeters } from './cpu-meters.js';
import { toGuestError } from './guest-error.js';
import { PromisedBytes, type Origin } from './promised-bytes.js';
import type { Output } from '../types.js';

export interface IncomingEvents {
  /** `hasOwner` says whether the child named a call that led to it. */
  output(output: Output, hasOwner: boolean): void;
  backgroundError(error: GuestError | InterpError): void;
  /** The child has stopped, and all that the interrupted code asked for is served. */
  unwound(): void;
  /** The interpreter must end. */
  fatal(error: InterpError): void;
}

/** The state of the connection that a child's messages act on. */
export interface Recipients {
  calls: Calls;
  activity: Activity;
  meters: CpuMeters;
  handles: Handles;
  mediator: Mediator;
  events: IncomingEvents;
}

/** Takes a decoded value. `cost` is about what it holds of the host's memory. */
type Use = (message: Message, value: unknown, cost: number) => void;

/** About what the host keeps of a function or a promise until its event loop turns. */
const HANDLE_BYTES = 256;
/** The requests with a list of the program's own values among their operands. */
const PASSES_VALUES: string[] = ['alias', 'invoke', 'writeShared', 'interpCall'] satisfies RequestName[];

/** Checks and decodes each message of one child, and hands it to the part of the supervisor that waits for it. */
export class Incoming {
  /** Output since the last call began. */
  outputBytes = 0;
  /** What the host cannot free until its outermost synchronous call is over. */
  pinnedBytes = 0;
  /** What all the values so far have cost the host's memory. */
  totalCost = 0;
  readonly #to: Recipients;
  readonly #limits: WireLimits;
  readonly #mostOutputBytes: number;
  readonly #promised: PromisedBytes;
  /** Of the promises in the message that is being decoded. */
  #origin: Origin | undefined;
  /** The call that the guest's running code descends from, by the child's word. */
  #owner = 0;

  constructor(to: Recipients, limits: WireLimits, mostOutputBytes: number) {
    this.#to = to;
    this.#limits = limits;
    this.#mostOutputBytes = mostOutputBytes;
    this.#promised = new PromisedBytes(limits.messageBytes);
  }

  /** Throws if the message breaks the protocol. Gives the next step if it is too large to be taken in one. */
  receive(message: Message): Step | undefined {
    const { calls, activity, meters, handles, mediator, events } = this.#to;
    this.#origin = undefined;
    switch (message.kind) {
      case Kind.request:
        return this.#decode(message, this.#request, calls.isSync(this.#owner));
      case Kind.result:
        return this.#decode(message, this.#result, calls.isSync(message.id), calls.expectsExports(message.id));
      case Kind.settle:
        if (!(this.#origin = this.#promised.take(message.id))) throw new Malformed('the outcome of no promise');
        return this.#decode(message, this.#settle);
      case Kind.output:
        return this.#decode(message, this.#output);
      case Kind.backgroundError:
        return this.#decode(message, this.#backgroundError);
      case Kind.owner:
        return void (this.#owner = message.id);
      case Kind.running:
        return void meters.switched(message);
      case Kind.turnEnd:
        activity.turnEnded(message);
        return void (activity.hasNothingLeft && calls.forgetFinished());
      case Kind.release:
        return void message.tokens.slice(PAYLOAD).forEach((id) => handles.release(id));
      case Kind.interrupted:
        mediator.afterQueued(events.unwound);
        return void calls.interrupted(message.tokens.slice(PAYLOAD));
      case Kind.trapped: {
        const problem = `the guest used an eval that it kept from before: ${message.name.slice(0, 200)}`;
        return void events.fatal(new InterpError('ERR_TRAPPED', problem));
      }
      default:
        throw new Malformed(`a message of kind ${message.kind}`);
    }
  }

  notePromise(id: number): void {
    this.#promised.add(id, (this.#origin ??= { bytes: 0, isRequest: false }));
  }

  get #context(): AsyncResource {
    return this.#to.calls.contextOf(this.#owner);
  }

  #decode(message: Message, use: Use, isSync = false, isExports = false): Step | undefined {
    const { handles, activity } = this.#to;
    const lentDepth = lentDepthOf(message);
    const decoder = new Decoder(message, { side, limits: this.#limits, handles, isExports, isSync, lentDepth });
    const { borrowings } = handles;
    if (decoder.advance()) return void this.#use(use, message, decoder, borrowings);
    // The child's answer waits behind this message, which puts the decoding under the deadline for background work.
    if (!activity.isBusy) activity.wake();
    return () => decoder.advance() && (this.#use(use, message, decoder, borrowings), true);
  }

  #use(use: Use, message: Message, decoder: Decoder, borrowingsBefore: number): void {
    const cost = message.size + decoder.cost;
    this.totalCost += cost;
    if (isHostBlocked() && message.kind !== Kind.result) {
      // Finalizers wait for the event loop, and a promise's reactions hold its value until they have run.
      this.pinnedBytes += HANDLE_BYTES * (this.#to.handles.borrowings - borrowingsBefore);
      if (message.kind === Kind.settle) this.pinnedBytes += HANDLE_BYTES + cost;
      if (this.pinnedBytes > this.#promised.limit) {
        const problem = `the functions and promises sent in one synchronous call hold over ${this.#promised.limit} bytes`;
        return this.#to.events.fatal(new InterpError('ERR_LIMIT_HANDLES', `${problem}; raise limits.messageBytes`));
      }
    }
    use.call(this, message, decoder.value, cost);
  }

  #request(message: Message, args: unknown, cost: number): void {
    const { id, name } = message;
    const origin = this.#origin;
    if (origin) origin.isRequest = true;
    const answered = origin && ((): void => this.#promised.answered(origin));
    this.#to.mediator.accept({ id, name, args, cost, owner: this.#owner, context: this.#context, answered });
  }

  #result(message: Message, value: unknown): void {
    // Checked first: if that fails, the call must still be pending, to be rejected with the rest.
    const settle = outcomeOf(message, value);
    settle(this.#to.calls.take(message.id));
  }

  #settle(message: Message, value: unknown, cost: number): void {
    const settle = outcomeOf(message, value);
    const settler = this.#to.handles.takeSettler(message.id);
    if (this.#promised.charge(this.#origin!, cost)) return settle(settler);
    const problem = `the promises in one value settled to more than ${this.#promised.limit} bytes`;
    settler?.reject(
      new InterpError('ERR_LIMIT_MESSAGE', `${problem}; use an async iterator, or raise limits.messageBytes`),
    );
  }

  #backgroundError(message: Message, value: unknown): void {
    const reject = (error: unknown): void => this.#to.events.backgroundError(error as GuestError);
    this.#context.runInAsyncScope(outcomeOf(message, value), undefined, { resolve() {}, reject });
  }

  #output({ id, name: stream }: Message, text: unknown): void {
    const { events } = this.#to;
    if (typeof text !== 'string' || (stream !== 'stdout' && stream !== 'stderr'))
      throw new Malformed('output that is not text');
    const level = LEVELS[id - 1];
    if (id !== 0 && !level) throw new Malformed('output of an unknown level');
    if ((this.outputBytes += Buffer.byteLength(text)) <= this.#mostOutputBytes)
      return this.#context.runInAsyncScope(
        events.output,
        undefined,
        level ? { stream, text, level } : { stream, text },
        this.#owner !== 0,
      );
    const problem = `the guest printed more than ${this.#mostOutputBytes} bytes`;
    events.fatal(new InterpError('ERR_LIMIT_OUTPUT', `${problem}; raise limits.outputBytes if it must`));
  }
}

/** How deep in a message the values begin that the supervisor only passes on. */
function lentDepthOf({ kind, name }: Message): number {
  if (kind === Kind.request) return PASSES_VALUES.includes(name) ? 2 : Infinity;
  return name === RETURNED ? 0 : 1;
}

/** Asking Node is slow, and the decoder makes no promise of another realm. */
const isPromise = (value: unknown): boolean => value instanceof Promise;

function outcomeOf({ name }: Message, value: unknown): (settler: Settler | undefined) => void {
  if (name === THREW) return (settler) => settler?.reject(toGuestError(value));
  if (name === RETURNED) {
    // An honest guest awaits a thenable. Resolving with one would let the child decide when the call ends.
    if (typeof (value as PromiseLike<unknown> | null)?.then === 'function' || isPromise(value))
      throw new Malformed('a thenable as a result');
    return (settler) => settler?.resolve(value);
  }
  const code = FAULT_CODES.find((known) => known === name);
  if (!code || typeof value !== 'string') throw new Malformed('an unknown outcome');
  return (settler) => settler?.reject(new InterpError(code, value.slice(0, 1000)));
}
