import { writeSync } from 'node:fs';
import process from 'node:process';
import { errorMessage } from '../../src/common/error-fields.js';
import type { CodeCache } from '../../src/wire/code-caches.js';
import type { CommandName, OuterCommands } from '../../src/wire/commands.js';
import { decode } from '../../src/wire/decode.js';
import { encode } from '../../src/wire/encode.js';
import { resetUnpacker } from '../../src/wire/frames.js';
import { nodeSide } from '../../src/wire/node-side.js';
import {
  isCall,
  Kind,
  NO_LIMITS,
  PAYLOAD,
  RETURNED,
  type Encoded,
  type Message,
  type Token,
} from '../../src/wire/messages.js';
import type { Runtime } from '../../src/wire/bridge.js';
import { PollingPolicy } from '../../src/wire/polling.js';
import type { MemoryHooks } from './ask.js';
import { now } from './clock.js';
import { Interrupts, type SigintBinding } from './interrupts.js';
import type { Mask } from './mask.js';
import { exitProcess, sleep, type Pipe } from './pipe.js';
import { ScriptTimeout } from './script-timeout.js';

const { cpuUsage } = process;
const NONE: number[] = [];

/** Whether it is handled as soon as it is read, even while the guest waits for a reply. */
const isSetting = ({ kind, name }: Message): boolean =>
  kind === Kind.taint ||
  kind === Kind.withdraw ||
  kind === Kind.meter ||
  (kind === Kind.call && name === ('setMaskAtOnce' satisfies CommandName));

/** Decides which message the guest handles next, at the top level and while it waits for a reply. */
export class Loop {
  runtime!: Runtime;
  codeCaches: (() => Buffer[]) | undefined;
  builtinCaches: (() => CodeCache[]) | undefined;
  /** Called after a request that was made between turns, during which other messages may have been queued. */
  afterStrayRequest: (() => void) | undefined;
  /** Set while the guest shares a buffer with another thread. */
  memory: MemoryHooks | undefined;
  readonly scriptTimeout = new ScriptTimeout();
  readonly #pipe: Pipe;
  readonly #mask: Mask;
  readonly #sigint: () => SigintBinding;
  /** Apart, as a host may answer requests at once and yet call seldom. */
  readonly #betweenTurns = new PollingPolicy();
  readonly #forReplies = new PollingPolicy();
  #interrupts: Interrupts | undefined;
  #inTurn = false;
  /** The synchronous calls, other than nested ones, that may be unanswered. */
  #syncCalls: number[] = [];

  constructor(pipe: Pipe, mask: Mask, sigint: () => SigintBinding) {
    this.#pipe = pipe;
    this.#mask = mask;
    this.#sigint = sigint;
  }

  start(runtime: Runtime): void {
    this.runtime = runtime;
    this.#signal(Kind.ready, 0);
    this.#pipe.flush();
  }

  /** Frames of a turn go out together at its end. */
  send(frame: Encoded): void {
    this.#pipe.send(frame);
    if (!this.#inTurn) this.#pipe.flush();
  }

  /** Handles the next message, blocking until there is one. */
  step(): void {
    const { queue } = this.#pipe;
    try {
      if (queue.length === 0) this.#pipe.receive(this.#betweenTurns);
    } catch (error) {
      // Such as no memory for the frame. No later message can be reached past it.
      writeSync(2, `${errorMessage(error)}\n`);
      exitProcess();
    }
    if (queue[0].kind === Kind.interrupt) this.#acceptInterrupt([]);
    else {
      if (queue[0].kind === Kind.syncCall) this.#syncCalls.push(queue[0].id);
      this.#turn(this.memory ? this.#handleNextInStep : this.#handleNext);
    }
    // A message that is still to be handled may be what they wait for.
    if (this.#syncCalls.length > 0 && !this.#pipe.hasInput) this.#reviewSyncCalls();
    this.#endTurn();
  }

  #reviewSyncCalls(): void {
    this.#inTurn = true;
    this.#syncCalls = this.#syncCalls.filter((id) => this.runtime.reviewSyncCall(id));
    this.#inTurn = false;
  }

  /** For the frames that were handled inside a request between turns, or the supervisor would take the child for busy. */
  reportHandled(): void {
    this.#endTurn();
  }

  announceRunning(callId: number): void {
    const { user, system } = cpuUsage();
    this.#signal(Kind.running, callId, (user + system) / 1000);
    this.#pipe.flush();
  }

  /** Follows up on guest code that V8 ran between turns, such as a finalizer. */
  catchUp(): void {
    if (!this.runtime.needsTurn()) return;
    this.#turn(() => this.runtime.finishTurn());
    this.#endTurn();
  }

  readonly #handleNext = (): void => this.#handle(this.#pipe.queue.shift()!, false);

  /** A setting runs no guest code, and must not wait for a request, in which a later one could overtake it. */
  readonly #handleNextInStep = (): void =>
    isSetting(this.#pipe.queue[0]) ? this.#handleNext() : this.memory!.around(this.#handleNext);

  #handleNested(message: Message): void {
    if (this.memory) this.memory.around(() => this.#handle(message, true));
    else this.#handle(message, true);
  }

  #handle(message: Message, nested: boolean): void {
    if (message.kind === Kind.taint) return this.#mask.setTainted(message.id === 1, this.runtime);
    if (message.kind === Kind.withdraw) return this.#withdraw(message.id);
    if (message.kind <= Kind.nestedCall && Object.hasOwn(this.#commands, message.name)) return this.#run(message);
    // The answer to a request of this realm's that was interrupted. Its bytes are not the guest's to see.
    if (message.id < 0) return;
    if (nested) this.runtime.receiveNested(message);
    else this.runtime.receive(message);
  }

  #withdraw(id: number): void {
    const queued = this.#pipe.queue.find((message) => isCall(message.kind) && message.id === id);
    if (queued) queued.name = 'drop' satisfies CommandName;
    else this.runtime.withdraw(id);
  }

  readonly #commands: OuterCommands = {
    setMask: (denied) => this.#mask.setDenied(denied, this.runtime),
    setMaskAtOnce: (denied) => this.#commands.setMask(denied),
    allowInterrupts: () => void (this.#interrupts ??= new Interrupts(this.#sigint())),
    makeCodeCaches: () => this.codeCaches?.() ?? [],
    makeBuiltinCaches: () => this.builtinCaches?.() ?? [],
  };

  #run(message: Message): void {
    const options = { side: nodeSide, limits: NO_LIMITS, root: 'result' };
    const handler = this.#commands[message.name as keyof OuterCommands];
    const result: unknown = Reflect.apply(handler, undefined, decode(message, options) as unknown[]);
    this.#pipe.send(encode(Kind.result, message.id, RETURNED, result, options));
  }

  #turn(work: () => void): void {
    this.#inTurn = true;
    try {
      if (!this.#interrupts) work();
      else if (!this.#interrupts.run(work)) {
        resetUnpacker();
        this.scriptTimeout.reset();
        this.#acceptInterrupt(this.runtime.recover().split(',').map(Number).filter(Boolean));
      }
    } catch (error) {
      // The turn must still be ended, or the supervisor would take the child for busy.
      this.runtime.reportError(error);
    }
    this.#inTurn = false;
  }

  #acceptInterrupt(cutCalls: number[]): void {
    const { queue } = this.#pipe;
    let index: number;
    while ((index = queue.findIndex(({ kind }) => kind === Kind.interrupt)) < 0) this.#pipe.receive();
    const [{ id: signalled, tokens }] = queue.splice(index, 1);
    if (signalled) this.#interrupts?.consumeSignal();
    const abandoned = new Set<Token>(Array.prototype.slice.call(tokens, PAYLOAD) as Token[]);
    for (const message of queue) {
      // An abandoned call is not run, but is still decoded, so that the handles in it get released.
      if (isCall(message.kind) && abandoned.has(message.id))
        Object.assign(message, { id: 0, name: 'drop' satisfies CommandName });
    }
    for (const id of [...abandoned, ...cutCalls]) this.runtime.abandon(id as number);
    this.#signal(Kind.interrupted, 0, ...cutCalls);
  }

  #endTurn(handled = this.#pipe.received - this.#pipe.queue.length): void {
    const timerAt = this.runtime.nextTimerAt();
    const wakeIn = timerAt < 0 ? -1 : Math.max(0, Math.ceil(timerAt - now()));
    this.#signal(Kind.turnEnd, handled, wakeIn, this.runtime.hasPendingWork());
    this.#pipe.flush();
  }

  #signal(kind: number, id: number, ...payload: Token[]): void {
    this.#pipe.send({ tokens: [kind, id, '', ...payload], blobs: [] });
  }

  request(frame: Encoded, blocking: boolean): Message {
    const id = frame.tokens[1];
    const { queue } = this.#pipe;
    let syncCalls: number[] = NONE;
    this.#pipe.send(frame);
    this.#pipe.flush();
    for (let index = queue.length; ; index++) {
      if (index >= queue.length) this.#pipe.receive(this.#forReplies);
      const message = queue[index];
      const { kind } = message;
      if (kind === Kind.reply && message.id === id) {
        if (!this.#inTurn) this.afterStrayRequest?.();
        return queue.splice(index, 1)[0];
      }
      // The signal is on its way, and takes effect only in running code.
      while (kind === Kind.interrupt && message.id === 1) sleep(1);
      if (isSetting(message) || (kind === Kind.release && index === 0)) {
        this.#handle(queue.splice(index--, 1)[0], true);
        if (kind === Kind.call) this.#pipe.flush();
      } else if (
        kind === Kind.nestedSyncCall ||
        ((blocking || syncCalls.length > 0) && this.#servesNestedCall(message))
      ) {
        if (kind === Kind.nestedSyncCall) syncCalls = [...syncCalls, message.id];
        this.#handleNested(queue.splice(index, 1)[0]);
        if (syncCalls.length > 0) syncCalls = syncCalls.filter((call) => this.runtime.reviewSyncCall(call));
        if (this.runtime.hasNestedCalls()) this.#endTurn(-1);
        else this.#pipe.flush();
        // Waits inside that call have changed the queue.
        index = -1;
      }
    }
  }

  #servesNestedCall({ kind, id }: Message): boolean {
    if (kind === Kind.nestedCall) return true;
    if (!this.runtime.hasNestedCalls()) return false;
    // Odd ids are those of requests that nobody blocks on.
    return (
      kind === Kind.wake ||
      (kind === Kind.reply && id % 2 === 1) ||
      (kind === Kind.settle && this.runtime.awaitsPromise(id))
    );
  }
}
