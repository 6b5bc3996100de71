import type { AsyncResource } from 'node:async_hooks';
import { types } from 'node:util';
import { denied, explained, Refusal } from '../access/refusal.js';
import { now } from '../common/clock.js';
import { errorCode, errorMessage } from '../common/error-fields.js';
import { GuestError, InterpError } from '../errors.js';
import { Shortage } from '../system/shortage.js';
import { Malformed } from '../wire/format.js';
import { trapMessage } from '../wire/mask.js';
import { REJECTED, RESOLVED, RETURNED, THREW } from '../wire/messages.js';
import { DISPATCH, type Entry } from './dispatch.js';
import { AtOnce, Blocking, HostThrew, InSteps, Later, NO_REPLY, Settled, type Guest } from './guest.js';
import { HeldBudget } from './held-budget.js';
import { handling, isHostBlocked, needsEventLoop } from './host-thread.js';
import { beginBlocking, onBehalfOfGuest } from './nesting.js';

export interface Replies {
  /** `large` lifts `messageBytes`, for source text that the supervisor itself has bounded. */
  reply(id: number, outcome: string, value: unknown, large: boolean): void;
  /** Whether the host's thread waits for this call. */
  isSync(callId: number): boolean;
  /** Whether the child is behind with reading. */
  isCongested(): boolean;
  /** The queue can take requests again. */
  hasRoom(): void;
  brokeProtocol(reason: string): void;
}

export interface Arrival {
  id: number;
  name: string;
  args: unknown;
  /** About what it holds of the host's memory. */
  cost: number;
  /** The call that led to it, by the child's word. */
  owner: number;
  /** That of the call which led to it. Host functions run in it. */
  context: AsyncResource;
  /** Called when the host no longer holds the arguments. */
  answered: (() => void) | undefined;
}

interface Request extends Omit<Arrival, 'name'> {
  entry: Entry;
  args: unknown[];
  isHeld: boolean;
  after?: () => void;
}

const LEAST_BUDGET = 32 * 1024 * 1024;
const MAX_PATIENCE_MS = 10_000;
const MAX_OPERANDS = 8;
const MAX_QUEUED = 4096;
const MAX_UNANSWERED = 20_000;
const MAX_NESTING = 100;
const TIME_SLICE_MS = 4;
const STEPS_MS = 10;

/** Takes one child's requests in order, as fast as the child reads the answers and no faster. */
export class Mediator {
  /** How many blocking requests the guest is waiting in. */
  nesting = 0;
  readonly #guest: Guest;
  readonly #replies: Replies;
  readonly #queue: Request[] = [];
  readonly #unblockers = new Set<() => void>();
  /** For the requests in the queue, and as much again for those that are being answered. */
  readonly #budget: number;
  readonly #held: HeldBudget;
  /** The requests that the guest waits in and that only the event loop can answer, numbered as they came. */
  readonly #waits = new Set<number>();
  #lastWait = 0;
  /** How many handlers are running for requests that the guest waits in. */
  #answering = 0;
  /** A request whose answer is partly worked out. It comes before the queue. */
  #begun: { request: Request; steps: InSteps['steps'] } | undefined;
  #nextSlice: NodeJS.Immediate | undefined;
  #queuedCost = 0;
  #unanswered = 0;
  #isPaused = false;
  #isClosed = false;

  constructor(guest: Guest, replies: Replies) {
    this.#guest = guest;
    this.#replies = replies;
    this.#budget = Math.max(2 * guest.limits.messageBytes, LEAST_BUDGET);
    this.#held = new HeldBudget(this.#budget, Math.min(guest.limits.timeMs / 2, MAX_PATIENCE_MS), () => this.pump());
  }

  get isFull(): boolean {
    return this.#queue.length >= MAX_QUEUED || this.#queuedCost > this.#budget;
  }

  /** Whether the running code was called for a request that the guest waits in. */
  get isAnswering(): boolean {
    return this.#answering > 0;
  }

  get lastWait(): number {
    return this.#lastWait;
  }

  /** Whether `pump` has something to do. */
  get canProceed(): boolean {
    return !!this.#begun || (this.#queue.length > 0 && !this.#isPaused && this.#mayServe(this.#queue[0]));
  }

  /** Whether the guest waits for something that takes the event loop, in a request after the `since`th such. */
  isStuck(since: number): boolean {
    if (this.#waits.size > 0) for (const wait of this.#waits) if (wait > since) return true;
    const queue = this.#queue;
    if (queue.length === 0 || this.#begun || !(this.#isPaused || this.#lacksRoom(queue[0]))) return false;
    return this.isFull || isAwaited(queue[queue.length - 1]);
  }

  accept({ id, name, args, cost, owner, context, answered }: Arrival): void {
    if (!Object.hasOwn(DISPATCH, name)) throw new Malformed(`an unknown request, ${JSON.stringify(name.slice(0, 40))}`);
    if (!Array.isArray(args) || args.length > MAX_OPERANDS)
      throw new Malformed('a request without a list of arguments');
    // A list's holes cost nothing on the wire, and a slot each once they are a function's arguments.
    for (const operand of args) if (Array.isArray(operand)) cost += 8 * operand.length;
    const entry = DISPATCH[name as keyof typeof DISPATCH];
    this.#queue.push({ id, entry, args, cost, owner, context, answered, isHeld: false });
    this.#queuedCost += cost;
  }

  /** Serves requests for a slice of time. */
  pump(): void {
    // While a slice is to come, the event loop must get its turn first.
    if (this.#nextSlice && !isHostBlocked()) return;
    const start = this.#queue.length > 1 ? now() : undefined;
    while (this.canProceed) {
      const begun = this.#begun;
      this.#begun = undefined;
      const request = begun?.request ?? this.#queue.shift()!;
      if (!begun) this.#queuedCost -= request.cost;
      request.context.runInAsyncScope(this.#serve, this, request, begun?.steps);
      if (!this.#begun) {
        if (!request.isHeld) request.answered?.();
        request.after?.();
      }
      if (this.#begun || (start !== undefined && now() - start > TIME_SLICE_MS)) {
        this.pumpSoon();
        break;
      }
    }
    if (!this.isFull) this.#replies.hasRoom();
  }

  pumpSoon(): void {
    this.#nextSlice ??= setImmediate(this.#pumpNextSlice);
  }

  readonly #pumpNextSlice = (): void => {
    this.#nextSlice = undefined;
    this.pump();
  };

  /** No room can be made during a synchronous call, so its requests are refused without a wait. */
  #lacksRoom({ entry, cost, owner }: Request): boolean {
    return !entry.holdsNothing && this.#held.mustWait(cost) && !this.#replies.isSync(owner);
  }

  #mayServe(request: Request): boolean {
    const { entry } = request;
    if (this.#lacksRoom(request)) return false;
    if (!this.#replies.isCongested()) return true;
    // With a full queue the child may be stuck in a write, and would never get to read. Unread replies have a limit.
    if (!this.isFull) return false;
    // An honest child waits for source text before it asks again.
    if (entry.large) this.#replies.brokeProtocol('requests without reading the replies');
    return !entry.large;
  }

  /** Runs `work` once the requests that have come so far are served. A later call may replace it. */
  afterQueued(work: () => void): void {
    const last = this.#queue.at(-1) ?? this.#begun?.request;
    if (last) last.after = work;
    else work();
  }

  close(): void {
    this.#isClosed = true;
    this.#queue.length = 0;
    this.#begun?.steps.return(undefined);
    this.#begun = undefined;
    this.#held.stopWaiting();
    this.unblock();
  }

  /** The guest no longer waits for any blocking request. */
  unblock(): void {
    for (const unblock of this.#unblockers) unblock();
    this.#waits.clear();
  }

  #pauseFor(work: Promise<unknown>): void {
    if (this.#isPaused) return;
    this.#isPaused = true;
    void work.then(() => {
      this.#isPaused = false;
      this.pump();
    });
  }

  #serve(request: Request, steps: InSteps['steps'] | undefined): void {
    const { entry, args } = request;
    const isSync = this.#replies.isSync(request.owner);
    const awaited = Number(isAwaited(request));
    this.#answering += awaited;
    try {
      if (steps) return this.#step(request, steps);
      this.#admit(request);
      if (isSync && entry.waits) throw needsEventLoop(entry.waits);
      const handle = (): void => this.#answer(request, entry.handle(this.#guest, ...(args as never[])));
      handling(isSync, () => onBehalfOfGuest(handle));
    } catch (error) {
      this.#fail(request, error);
    } finally {
      this.#answering -= awaited;
    }
  }

  #answer(request: Request, answer: unknown): void {
    if (answer === NO_REPLY) return;
    if (answer instanceof AtOnce) {
      if (types.isPromise(answer.value)) void this.#hold(request, answer.value);
      this.#reply(request, RETURNED, answer.value);
    } else if (answer instanceof Blocking) this.#block(request, answer);
    else if (answer instanceof Later) this.#answerByCallback(request, answer);
    else if (answer instanceof InSteps) this.#step(request, answer.steps);
    else if (answer instanceof Settled) this.#reply(request, answer.threw ? REJECTED : RESOLVED, answer.value);
    else if (answer instanceof Promise) {
      const answered = this.#answerLater(request, answer);
      // Its answer may be large, so it must be counted before the next one is begun.
      if (request.entry.large) this.#pauseFor(answered);
    } else this.#reply(request, RETURNED, answer);
  }

  #step(request: Request, steps: InSteps['steps']): void {
    const start = now();
    for (let step = steps.next(); ; step = steps.next()) {
      if (step.done) return this.#answer(request, step.value);
      if (this.#isClosed) return void steps.return(undefined);
      if (now() - start > STEPS_MS) return void (this.#begun = { request, steps });
    }
  }

  #admit({ entry: { takes, needs, holdsNothing }, args, cost }: Request): void {
    if (args.length > takes.length || !takes.every((fits, index) => fits(args[index]))) {
      throw new HostThrew(
        Object.assign(new TypeError('an argument has the wrong type or size'), { code: 'ERR_INVALID_ARG_TYPE' }),
      );
    }
    if (needs === 'base' && !this.#guest.base.isReady)
      throw denied('the interpreter is bare; call init()', 'bare interpreter');
    if (needs === 'interp' && this.#guest.mask.includes('interp')) {
      throw new Refusal('ERR_TRAPPED', trapMessage('interp'), `${trapMessage('interp')}; permit('interp') allows it`);
    }
    if (holdsNothing) return;
    if (this.#unanswered >= MAX_UNANSWERED) throw tooManyCalls(`${MAX_UNANSWERED} calls to the host are unanswered`);
    if (!this.#held.fits(cost)) {
      throw tooManyCalls(`unanswered calls hold over ${this.#budget} bytes; await some, or raise limits.messageBytes`);
    }
  }

  #block(request: Request, { work }: Blocking): void {
    if (this.nesting >= MAX_NESTING) throw tooManyCalls(`blocking calls are nested ${MAX_NESTING} deep`);
    const end = beginBlocking();
    const unblock = (): void => {
      if (!this.#unblockers.delete(unblock)) return;
      this.nesting--;
      end();
    };
    this.#unblockers.add(unblock);
    this.nesting++;
    let answer: unknown;
    try {
      answer = onBehalfOfGuest(work);
    } finally {
      if (!(answer instanceof Promise) || this.#replies.isSync(request.owner)) unblock();
    }
    if (answer instanceof Promise) void this.#answerLater(request, answer.finally(unblock));
    else this.#reply(request, RETURNED, answer);
  }

  #answerLater(request: Request, answer: Promise<unknown>): Promise<void> {
    if (isAwaited(request) && this.#replies.isSync(request.owner)) {
      void this.#hold(request, answer);
      throw needsEventLoop("waiting for a host function's promise");
    }
    const wait = ++this.#lastWait;
    if (isAwaited(request)) this.#waits.add(wait);
    const replied = answer.then(
      (value) => (this.#waits.delete(wait), this.#reply(request, RETURNED, value)),
      (error: unknown) => (this.#waits.delete(wait), this.#fail(request, error)),
    );
    return this.#hold(request, replied);
  }

  #answerByCallback(request: Request, { start }: Later): void {
    if (isAwaited(request)) throw new Malformed('a blocking request for what may never come');
    let isSettled = false;
    start((error, value) => {
      isSettled = true;
      if (error) this.#fail(request, error);
      else this.#reply(request, RETURNED, value);
      if (request.isHeld) this.#release(request);
    });
    if (!isSettled) this.#retain(request);
  }

  async #hold(request: Request, until: Promise<unknown>): Promise<void> {
    this.#retain(request);
    await until.then(ignore, ignore);
    this.#release(request);
  }

  #retain(request: Request): void {
    request.isHeld = true;
    this.#held.hold(request.cost);
    this.#unanswered++;
  }

  #release({ cost, answered }: Request): void {
    this.#held.release(cost);
    this.#unanswered--;
    answered?.();
    this.pump();
  }

  #reply({ id, entry }: Request, outcome: string, value: unknown): void {
    if (!this.#isClosed && !entry.oneWay) this.#replies.reply(id, outcome, value, entry.large === true);
  }

  #fail(request: Request, error: unknown): void {
    if (error instanceof Malformed) return this.#replies.brokeProtocol(error.message);
    this.#reply(request, THREW, this.#forGuest(error));
  }

  /** An unexpected error's message may hold a real path or address, so the guest gets only its code. */
  #forGuest(error: unknown): unknown {
    if (error instanceof HostThrew) return error.error;
    if (error instanceof Shortage) return this.#forGuest(new Refusal(error.errno, error.message, error.message));
    if (error instanceof InterpError || error instanceof GuestError) return error;
    this.#guest.authority.notices.note(error);
    const isRefusal = error instanceof Refusal;
    const detail = isRefusal ? error.detail : EVERYDAY.test(errorCode(error) ?? '') ? undefined : errorMessage(error);
    if (detail) this.#guest.log('error', detail);
    const code = errorCode(error) ?? 'EIO';
    return Object.assign(new Error(isRefusal ? error.message : code), { code });
  }
}

/** Errors that are too common in work with files to be worth a line in the log. */
const EVERYDAY = /^(ENOENT|EEXIST|ENOTDIR|EISDIR|ENOTEMPTY)$/;

/** The guest stands still until a request with an even id is answered. */
const isAwaited = ({ id }: Request): boolean => id % 2 === 0;

const ignore = (): void => {};

function tooManyCalls(problem: string): Refusal {
  const message = `too many nested or pending calls (infinite recursion?): ${problem}`;
  return explained('ERR_LIMIT_CALLS', message);
}
