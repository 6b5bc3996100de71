import { MASK_CHANGES } from '../../access/mask.js';
import { Authority } from '../../access/policy/authority.js';
import { errorCode, errorMessage } from '../../common/error-fields.js';
import { MB } from '../../confinement/memory-cap.js';
import { InterpError } from '../../errors.js';
import type { GuestThreads } from '../../mediator/guest.js';
import { Exchange, type Port } from '../../mediator/threads/exchange.js';
import { PortTable } from '../../mediator/threads/port-table.js';
import { RegionTable } from '../../mediator/threads/region-table.js';
import { Regions } from '../../mediator/threads/regions.js';
import { WaitTable } from '../../mediator/threads/wait-table.js';
import type { StartedThread, ThreadNotice } from '../../wire/threads.js';
import { BINARY_PAGES_BYTES } from './budget.js';
import { requireRoomForChild, type Creator, type Plan } from './plan.js';
import type { Closed, Output } from '../types.js';

/** What this file needs of an interpreter, be it the parent or the worker. */
interface Thread extends Creator {
  readonly threads: Threads;
  readonly closed: Promise<Closed>;
  readonly ending: InterpError | undefined;
  setMask(denied: string[]): Promise<void>;
  chargeMemory(bytes: number): void;
}

interface Running {
  session?: Thread;
  isStopped: boolean;
  failure?: unknown;
}

/** To a power of two, as the host keeps a code cache for each size of child. */
const roundUp = (memoryMb: number): number => 2 ** Math.ceil(Math.log2(memoryMb));

/** One interpreter's worker threads, its ports and its shared buffers. */
export class Threads implements GuestThreads {
  readonly ports: PortTable;
  readonly buffers: RegionTable;
  readonly waits: WaitTable;
  /** What its workers, and theirs, have used so far. */
  cpuMs = 0;
  /** Set for a worker, whose output is its parent's to print. */
  print: ((output: Output) => void) | undefined;
  readonly #owner: Thread;
  readonly #plan: Plan;
  readonly #parent: Threads | undefined;
  readonly #create: (name: string, plan: Plan) => Promise<Thread>;
  readonly #running = new Map<number, Running>();

  constructor(
    owner: Thread,
    plan: Plan,
    parent: Threads | undefined,
    create: (name: string, plan: Plan) => Promise<Thread>,
  ) {
    this.#owner = owner;
    this.#plan = plan;
    this.#parent = parent;
    this.#create = create;
    const { memoryMb, messageBytes } = plan.limits;
    const regions = parent?.buffers.regions ?? new Regions(memoryMb, (bytes) => owner.chargeMemory(bytes));
    this.buffers = new RegionTable(regions);
    this.waits = new WaitTable(regions);
    this.ports = new PortTable(parent?.ports.exchange ?? new Exchange(messageBytes, regions), this.buffers);
  }

  get isAsleep(): boolean {
    return !!this.#parent && this.waits.isBlocked;
  }

  /** Gives up all that it has in common with other threads. */
  leave(): void {
    this.ports.closeAll();
    this.waits.cancelAll();
    this.buffers.dropAll();
  }

  start(controlId: number, memoryMb = Infinity): StartedThread {
    const { ports } = this;
    const control = ports.get(controlId);
    requireRoomForChild(this.#owner);
    const plan = this.#planFor(memoryMb);
    const [notices] = ports.exchange.open(1);
    const threadId = ++ports.exchange.lastThreadId;
    notices.onClose = () => this.stop(threadId);
    void this.#run(threadId, plan, ports.release(control), notices);
    return { threadId, notices: ports.adopt(notices) };
  }

  stop(threadId: number): void {
    const running = this.#running.get(threadId);
    if (!running) return;
    running.isStopped = true;
    void running.session?.delete();
  }

  stopAll(): void {
    for (const threadId of this.#running.keys()) this.stop(threadId);
  }

  /** Counts CPU time that this interpreter has used towards the calls of the threads above it. */
  charge(cpuMs: number): void {
    for (let above = this.#parent; above; above = above.#parent) above.cpuMs += cpuMs;
  }

  /** It begins with the parent's own plan, so that a worker has whatever that grants. */
  #planFor(memoryMb: number): Plan {
    const { authority, mask, base, limits } = this.#owner;
    return {
      ...this.#plan,
      isWorker: true,
      isMadeByGuest: true,
      bare: false,
      warnings: [],
      stdin: undefined,
      tmpdir: undefined,
      aliases: {},
      mask,
      base: { statics: base.statics, nested: base.nested },
      // It adds no layer of its own, and is narrowed whenever the parent is.
      authority: new Authority(authority.base, authority),
      limits: {
        ...limits,
        memoryMb: Math.min(limits.memoryMb, roundUp(memoryMb + BINARY_PAGES_BYTES / MB)),
        onTimeout: 'kill',
        outputBytes: Infinity,
      },
    };
  }

  /** Follows a worker from its start to its end. Never rejects. */
  async #run(threadId: number, plan: Plan, control: Port, notices: Port): Promise<void> {
    const { exchange } = this.ports;
    const notify = (notice: ThreadNotice): void => exchange.put([notices], { notice, ports: [] });
    const running: Running = { isStopped: false };
    const fail = (error: unknown): void => {
      running.failure ??= error;
      this.stop(threadId);
    };
    this.#running.set(threadId, running);
    let isAdopted = false;
    try {
      const worker = (running.session = await this.#create(`(worker ${threadId})`, plan));
      // The parent may have lost something while the worker was starting.
      worker.base.statics &&= this.#owner.base.statics;
      worker.base.nested &&= this.#owner.base.nested;
      worker.grants.strictNames ||= this.#owner.grants.strictNames;
      const mask = MASK_CHANGES.deny(worker.mask, this.#owner.mask);
      if (mask.length > worker.mask.length) await worker.setMask(mask);
      if (running.isStopped || worker.ending) await worker.delete();
      else {
        worker.threads.print = (output) => {
          try {
            notify({ type: 'output', ...output });
          } catch (error) {
            fail(new InterpError('ERR_LIMIT_OUTPUT', `the worker printed too fast: ${errorMessage(error)}`));
          }
        };
        isAdopted = true;
        notify({ type: 'online' });
        await worker.run('runThread', [threadId, worker.threads.ports.adopt(control)]);
      }
    } catch (error) {
      // How a worker ended is in `closed`.
      if (!running.session?.ending && errorCode(error) !== 'ERR_DELETED') fail(error);
    }
    if (!isAdopted) exchange.discard([control]);
    const closed = await running.session?.closed;
    this.#running.delete(threadId);
    const isOrderly = closed?.reason === 'exit' || closed?.reason === 'deleted';
    const failure = running.failure ?? (isOrderly ? undefined : running.session?.ending);
    const exitCode = closed?.reason === 'exit' ? closed.exitCode! : isAdopted || failure ? 1 : 0;
    notify({ type: 'exit', exitCode, failure: failure ? this.#describe(failure, !!closed) : undefined });
  }

  /** The reason that a process could not start may hold a real path, so only the log gets it. */
  #describe(error: unknown, hasStarted: boolean): { code: string; message: string } {
    if (hasStarted && error instanceof InterpError) return { code: error.code, message: error.message };
    this.#owner.log('error', `a worker could not start: ${JSON.stringify(errorMessage(error).slice(0, 500))}`);
    return { code: 'ERR_WORKER_INIT_FAILED', message: 'Worker initialization failure' };
  }
}
