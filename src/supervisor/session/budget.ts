import { InterpError } from '../../errors.js';
import { MB } from '../../confinement/memory-cap.js';
import type { Limits, Usage } from '../types.js';

/** Resident memory also grows by the pages of Node's own binary that the guest comes to use. */
export const BINARY_PAGES_BYTES = 24 * MB;
/** Stands in for an idle size that could not be read. A later sample may already hold a guest's data. */
const USUAL_IDLE_BYTES = 48 * MB;

export function outOfMemory(memoryMb: number): InterpError {
  return new InterpError(
    'ERR_LIMIT_MEMORY',
    `the interpreter needed more than ${memoryMb} MB; raise limits.memoryMb if it must`,
  );
}

/** An interpreter's use of memory and CPU, which counts against its own limits and those of each ancestor. */
export class Budget {
  usage: Usage = { memoryBytes: 0, cpuMs: 0 };
  /** The most resident memory seen since it was last set, with what descendants add. */
  peakBytes = 0;
  readonly #limits: Required<Limits>;
  readonly #parent: Budget | undefined;
  readonly #exceeded: (error: InterpError) => void;
  readonly #freeBytes: number;
  #ownBytes = 0;
  /** Of the whole subtree. CPU time stays when a descendant ends. */
  readonly #total = { memoryBytes: 0, cpuMs: 0 };

  constructor(
    limits: Required<Limits>,
    parent: Budget | undefined,
    idleBytes: number | undefined,
    exceeded: (error: InterpError) => void,
    isWorker: boolean,
  ) {
    this.#limits = limits;
    this.#parent = parent;
    // Any guest can start workers, so each further one must not raise what it can use for free.
    this.#freeBytes = (idleBytes ?? USUAL_IDLE_BYTES) + (isWorker ? 0 : BINARY_PAGES_BYTES);
    this.#exceeded = exceeded;
  }

  /** Whether an ancestor has a CPU limit, so that a last sample must be taken before this process ends. */
  get owesCpuTime(): boolean {
    return !!this.#parent && (this.#parent.#limits.cpuMs !== Infinity || this.#parent.owesCpuTime);
  }

  /** With that of descendants, also those that have ended. */
  get totalCpuMs(): number {
    return this.#total.cpuMs;
  }

  record(usage: Usage): void {
    const ownBytes = Math.max(0, usage.memoryBytes - this.#freeBytes);
    const [moreBytes, moreCpuMs] = [ownBytes - this.#ownBytes, usage.cpuMs - this.usage.cpuMs];
    this.usage = usage;
    this.#ownBytes = ownBytes;
    this.#add(moreBytes, moreCpuMs);
  }

  /** For memory that the host keeps on the interpreter's behalf. A negative count gives it back. */
  charge(bytes: number): void {
    this.#add(bytes, 0);
  }

  release(): void {
    this.#add(-this.#ownBytes, 0);
    this.#ownBytes = 0;
  }

  #add(bytes: number, cpuMs: number): void {
    const { memoryMb, cpuMs: mostCpuMs } = this.#limits;
    this.#total.memoryBytes += bytes;
    this.#total.cpuMs += cpuMs;
    if (bytes >= 0)
      this.peakBytes = Math.max(this.peakBytes, this.usage.memoryBytes + this.#total.memoryBytes - this.#ownBytes);
    if (this.#parent) this.#parent.#add(bytes, cpuMs);
    if (bytes > 0 && this.#total.memoryBytes > memoryMb * MB) this.#exceeded(outOfMemory(memoryMb));
    else if (this.#total.cpuMs > mostCpuMs) {
      this.#exceeded(
        new InterpError(
          'ERR_LIMIT_CPU',
          `the interpreter used more than ${mostCpuMs} ms of CPU time; raise limits.cpuMs if it must`,
        ),
      );
    }
  }
}
