import { errorMessage } from '../../common/error-fields.js';
import { InterpError } from '../../errors.js';
import type { Guest } from '../../mediator/guest.js';
import { hostSide as side } from '../../mediator/lent/host-side.js';
import { Mediator } from '../../mediator/mediator.js';
import { isOnBehalfOfGuest } from '../../mediator/nesting.js';
import type { Child, Exit } from '../../process/child.js';
import { MB } from '../../confinement/memory-cap.js';
import type { CommandName, Operands } from '../../wire/commands.js';
import { encode } from '../../wire/encode.js';
import { Unsendable } from '../../wire/format.js';
import { Handles, type Settler } from '../../wire/handles.js';
import {
  Kind,
  MAX_DEPTH,
  MAX_ITEMS,
  REJECTED,
  RETURNED,
  THREW,
  type Encoded,
  type Token,
  type WireLimits,
} from '../../wire/messages.js';
import { Activity } from './activity.js';
import { closeScope, enclosingScopes, inScope, openScope, type CallScope } from './call-scope.js';
import { Calls, cancelled, type Progress } from './calls.js';
import { CpuMeters } from './cpu-meters.js';
import { Incoming, type IncomingEvents } from './incoming.js';
import { SyncWait, type Driven } from './sync-wait.js';
import type { CallOptions, Limits } from '../types.js';

export interface ConnectionEvents extends IncomingEvents {
  /** The child is about to work. */
  working(): void;
  interrupted(): void;
  /** The CPU time of the child's process so far. */
  cpuMs(): number;
  workersCpuMs(): number;
  /** A blocked host has found the child gone. */
  hungUp(exit: Exit): void;
}

export interface RunOptions extends CallOptions {
  /** For the supervisor's own messages, which `messageBytes` is not meant for. */
  large?: boolean;
  /** `timeMs` counts anew from each step of this. */
  progress?: Progress;
  /** It carries what the guest has asked for, so leaving it unread counts against the guest. */
  isReply?: boolean;
}

const LARGE: WireLimits = { messageBytes: 1024 * MB, items: MAX_ITEMS, depth: MAX_DEPTH };
/** Above this much unread, no further request is served. */
const CONGESTED_BYTES = MB;
/** Room beyond `messageBytes` for the child's own small frames, such as the error for a value that is too large. */
const FRAME_SLACK = 1024;

/** The conversation with one child: calls out, requests in, and the handles of both. */
export class Connection {
  readonly handles: Handles;
  /** Set while the delete hook of a guest that waits in `exit` runs. */
  alwaysNested = false;
  readonly #child: Child;
  readonly #guest: Guest;
  readonly #limits: Required<Limits>;
  readonly #wireLimits: WireLimits;
  readonly #events: ConnectionEvents;
  readonly #mediator: Mediator;
  readonly #calls: Calls;
  readonly #activity: Activity;
  readonly #meters: CpuMeters;
  readonly #incoming: Incoming;
  readonly #driven: Driven;
  readonly #scopes = new Map<number, CallScope>();
  #unreadReplyBytes = 0;
  #isHeld = true;
  #ending: InterpError | undefined;

  constructor(child: Child, guest: Guest, limits: Required<Limits>, events: ConnectionEvents) {
    const { pipe } = child;
    this.#child = child;
    this.#guest = guest;
    this.#limits = limits;
    this.#events = events;
    this.#wireLimits = { messageBytes: limits.messageBytes, items: MAX_ITEMS, depth: MAX_DEPTH };
    const brokeProtocol = (reason: string): void =>
      events.fatal(new InterpError('ERR_PROTOCOL', `the child was ended because it sent ${reason}`));
    this.#mediator = new Mediator(guest, {
      reply: (id, outcome, value, large) => this.#sendOutcome(Kind.reply, id, outcome, value, large),
      isSync: (callId) => this.#calls.isSync(callId),
      isCongested: () => pipe.backlog > CONGESTED_BYTES,
      hasRoom: () => pipe.resume(),
      brokeProtocol,
    });
    this.#calls = new Calls({
      interruptible: limits.onTimeout === 'interrupt',
      end: events.fatal,
      announce: (ids) => this.#announceInterrupt(ids),
      signal: () => child.interrupt(),
      finished: (id) => this.#finished(id),
    });
    this.#activity = new Activity(
      {
        sent: () => pipe.sent,
        isCovered: () => this.#calls.size > 0 || this.#calls.isInterrupting || guest.threads.isAsleep,
        wake: () => this.signal(Kind.wake, 0),
        overran: () => this.#overran(),
      },
      limits.timeMs,
    );
    this.#meters = new CpuMeters({
      cpuMs: () => events.cpuMs() + events.workersCpuMs(),
      workersCpuMs: events.workersCpuMs,
      isPending: (id) => this.#calls.isPending(id),
      pendingCount: () => this.#calls.size,
      follow: (isOn) => this.signal(Kind.meter, Number(isOn)),
      exceeded: (id, error) => this.#calls.stop([id], error),
    });
    this.#driven = {
      child,
      mediator: this.#mediator,
      runTimers: (time) => this.#runTimers(time),
      withdraw: (id, error) => {
        this.#calls.withdraw(id, error);
        this.signal(Kind.withdraw, id);
      },
      hungUp: events.hungUp,
    };
    this.handles = new Handles(
      {
        invoke: (invocation, isSync) =>
          isSync ? this.runSync('invoke', invocation) : unobserved(this.run('invoke', invocation)),
        settle: (id, threw, value) => this.#sendOutcome(Kind.settle, id, threw ? THREW : RETURNED, value, false),
        collected: () => queueMicrotask(() => this.signal(Kind.release, 0, this.handles.takeReleased(Infinity))),
        borrowedPromise: (promise, id) => {
          void unobserved(promise);
          this.#incoming.notePromise(id);
        },
      },
      limits.handles,
    );
    this.#incoming = new Incoming(
      {
        calls: this.#calls,
        activity: this.#activity,
        meters: this.#meters,
        handles: this.handles,
        mediator: this.#mediator,
        events,
      },
      this.#wireLimits,
      limits.outputBytes,
    );
    pipe.reader.maxBytes = limits.messageBytes + FRAME_SLACK;
    pipe.listener = {
      message: (message) => this.#incoming.receive(message),
      isFull: () => this.#mediator.isFull,
      afterBatch: () => {
        this.#mediator.pump();
        this.#review();
      },
      drained: () => {
        this.#unreadReplyBytes = 0;
        this.#mediator.pump();
      },
      malformed: brokeProtocol,
    };
  }

  get isBusy(): boolean {
    return this.#activity.isBusy;
  }

  get receivedCost(): number {
    return this.#incoming.totalCost;
  }

  timeLeft(): number {
    return this.#calls.timeLeft() ?? this.#limits.timeMs;
  }

  /** Sends a frame that the child must answer. If it is secretly busy, the deadline for background work stops it. */
  ping(): void {
    this.#activity.wake();
  }

  run<Name extends CommandName>(name: Name, operands: Operands<Name>, options: RunOptions = {}): Promise<unknown> {
    return new Promise((resolve, reject) => {
      this.#call(this.#isNested ? Kind.nestedCall : Kind.call, name, operands, options, { resolve, reject });
    });
  }

  runSync<Name extends CommandName>(name: Name, operands: Operands<Name>, options: RunOptions = {}): unknown {
    if (this.#ending) throw this.#ending;
    const isNested = this.#mediator.isAnswering || this.#isNested;
    const wait = new SyncWait(this.#driven, options.timeMs ?? this.#limits.timeMs, isNested);
    if (SyncWait.isOutermost) this.#incoming.pinnedBytes = 0;
    return wait.result(this.#call(isNested ? Kind.nestedSyncCall : Kind.syncCall, name, operands, options, wait));
  }

  get #isNested(): boolean {
    return this.#mediator.nesting > 0 && (this.alwaysNested || isOnBehalfOfGuest());
  }

  /** Gives the call's id. */
  #call(kind: number, name: CommandName, operands: unknown[], options: RunOptions, settler: Settler): number {
    const { timeMs = this.#limits.timeMs, cpuMs = Infinity, signal, onOutput, large, progress } = options;
    if (this.#ending) throw this.#ending;
    if (signal?.aborted) throw cancelled(signal);
    const id = this.#calls.nextId();
    const frame = this.#encode(kind, id, name, operands, large === true, 'arguments');
    // A getter in the arguments may have ended the interpreter.
    if (this.#ending) throw this.#ending;
    const traits = { timeMs, progress, signal, isImport: name === 'import', isSync: kind >= Kind.syncCall };
    if (this.#meters.isInUse) for (const { callId } of enclosingScopes(this.#guest)) this.#meters.include(id, callId);
    if (cpuMs < Infinity) this.#meters.start(id, cpuMs);
    if (onOutput || cpuMs < Infinity) {
      const scope = openScope(this.#guest, id, onOutput);
      this.#scopes.set(id, scope);
      inScope(scope, () => this.#calls.track(id, settler, traits));
    } else this.#calls.track(id, settler, traits);
    this.#incoming.outputBytes = 0;
    if (options.isReply) this.#sendReply(frame);
    else this.#send(frame);
    return id;
  }

  #finished(id: number): void {
    if (this.#scopes.size === 0) return;
    const scope = this.#scopes.get(id);
    this.#scopes.delete(id);
    if (scope) closeScope(scope);
    if (this.#meters.isInUse) this.#meters.finish(id);
  }

  /** The scope of the only pending call, if it has one. */
  get soleScope(): CallScope | undefined {
    return this.#calls.size === 1 ? this.#scopes.values().next().value : undefined;
  }

  #runTimers(time: number): number {
    if (time >= this.#meters.dueAt) this.#meters.check();
    return Math.min(this.#calls.runTimers(time), this.#activity.runTimers(time), this.#meters.dueAt);
  }

  /** The guest waits in `exit`, for a delete hook that cannot run while the host is blocked. */
  failSyncCalls(error: InterpError): void {
    this.#calls.withdrawSync(error);
  }

  cancel(signal?: AbortSignal): void {
    if (this.#calls.size > 0 || this.#activity.isBusy) this.#calls.stopAll(cancelled(signal));
  }

  signal(kind: number, id: number, payload: Token[] = []): void {
    this.#send({ tokens: [kind, id, '', ...payload], blobs: [] });
  }

  #encode(kind: number, id: number, name: string, value: unknown, large: boolean, root: string): Encoded {
    const limits = large ? LARGE : this.#wireLimits;
    try {
      return encode(kind, id, name, value, {
        side,
        limits,
        handles: this.handles,
        root,
        wrapped: root === 'arguments',
      });
    } catch (error) {
      throw error instanceof Unsendable ? new InterpError(error.code, error.message) : error;
    }
  }

  #send(frame: Encoded): number {
    if (this.#ending) return 0;
    const size = this.#child.pipe.send(frame);
    this.#events.working();
    this.#activity.review();
    return size;
  }

  #sendOutcome(kind: number, id: number, outcome: string, value: unknown, large: boolean): void {
    if (this.#ending) return;
    const threw = outcome === THREW || outcome === REJECTED;
    let frame: Encoded;
    try {
      frame = this.#encode(kind, id, outcome, value, large, threw ? 'error' : 'result');
    } catch (error) {
      const plain = error instanceof InterpError ? error : new Error(errorMessage(error).slice(0, 500));
      frame = this.#encode(kind, id, THREW, plain, true, 'error');
    }
    this.#sendReply(frame);
  }

  #sendReply(frame: Encoded): void {
    const { backlog } = this.#child.pipe;
    const most = Math.max(2 * this.#limits.messageBytes, 128 * MB);
    if (Math.min(this.#unreadReplyBytes, backlog) > most) {
      return this.#events.fatal(
        new InterpError('ERR_LIMIT_MESSAGE', `the guest left more than ${most} bytes of replies unread`),
      );
    }
    this.#unreadReplyBytes = Math.min(this.#unreadReplyBytes, backlog) + this.#send(frame);
  }

  #review(): void {
    this.#activity.review();
    // The host may be awaiting a guest's promise, for which no deadline's timer keeps it alive.
    const held = this.handles.awaitedPromises > 0 && (this.#activity.isBusy || this.#activity.hasPendingWork);
    if (held !== this.#isHeld && !this.#ending) this.#child.setHeld((this.#isHeld = held));
  }

  #overran(): void {
    const error = new InterpError(
      'ERR_LIMIT_TIME',
      `background work took more than ${this.#limits.timeMs} ms at a stretch; raise limits.timeMs if it needs longer`,
    );
    this.#calls.stop([], error);
    if (!this.#ending) this.#events.backgroundError(error);
  }

  #announceInterrupt(ids: number[]): boolean {
    const signalled = this.#activity.isBusy;
    this.#mediator.unblock();
    this.signal(Kind.interrupt, Number(signalled), ids);
    this.#events.interrupted();
    return signalled;
  }

  close(error: InterpError): void {
    this.#ending = error;
    this.#child.pipe.close();
    this.#mediator.close();
    this.#activity.close();
    this.#calls.close(error);
    this.handles.close(error);
  }
}

/** A guest must not be able to end the host by rejecting a promise that the host never asked for or looks at. */
function unobserved<T>(promise: Promise<T>): Promise<T> {
  promise.catch(() => {});
  return promise;
}
