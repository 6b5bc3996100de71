import { now } from '../../common/clock.js';
import { InterpError } from '../../errors.js';
import { Malformed } from '../../wire/format.js';
import { PAYLOAD, type Message } from '../../wire/messages.js';

export interface MeterHost {
  /** The CPU time of the child's process so far, and of its workers. */
  cpuMs(): number;
  workersCpuMs(): number;
  isPending(callId: number): boolean;
  pendingCount(): number;
  /** Has the child say whenever it turns to another call's code, or stop that. */
  follow(isOn: boolean): void;
  exceeded(callId: number, error: InterpError): void;
}

interface Meter {
  limitMs: number;
  usedMs: number;
  /** The process's CPU time when the call was made. */
  from: number;
  /** The call itself, and those that it has led to. */
  calls: Set<number>;
  wasOver: boolean;
}

/** Elsewhere each sample starts a helper program. */
const [LEAST_POLL_MS, MOST_POLL_MS] = process.platform === 'linux' ? [5, 40] : [250, 250];
/** How far the child's own reading may be ahead of a sample, which is rounded down to the kernel's ticks. */
const CLOCK_SLACK_MS = 30;
/** Stands for whichever earlier call the child was running before it was asked to say. */
const EARLIER_CALL = -1;

/**
 * Enforces the `cpuMs` of calls. A call pays for all that the process uses while it is pending, but for what the child
 * attributes to another pending call. That one has a deadline of its own, so a lie gains the child no time.
 */
export class CpuMeters {
  readonly #host: MeterHost;
  readonly #meters = new Map<number, Meter>();
  /** The process's CPU time up to which the meters are charged. */
  #charged = 0;
  /** The pending call whose code the child runs, or 0. */
  #running = 0;
  #timer: NodeJS.Timeout | undefined;
  #dueAt = Infinity;

  constructor(host: MeterHost) {
    this.#host = host;
  }

  get isInUse(): boolean {
    return this.#meters.size > 0;
  }

  get dueAt(): number {
    return this.#dueAt;
  }

  /** Call before the call is pending. */
  start(callId: number, limitMs: number): void {
    const from = this.#host.cpuMs();
    if (!this.isInUse) {
      this.#charged = from;
      this.#running = this.#host.pendingCount() > 0 ? EARLIER_CALL : 0;
      this.#host.follow(true);
    }
    this.#meters.set(callId, { limitMs, usedMs: 0, from, calls: new Set([callId]), wasOver: false });
    this.#checkIn(limitMs);
  }

  include(callId: number, outerCallId: number): void {
    this.#meters.get(outerCallId)?.calls.add(callId);
  }

  finish(callId: number): void {
    this.#meters.delete(callId);
    if (!this.isInUse) {
      this.#cancelCheck();
      return this.#host.follow(false);
    }
    if (this.#running === callId || this.#running === EARLIER_CALL) {
      this.#chargeUpTo(this.#host.cpuMs());
      if (this.#running === callId || this.#host.pendingCount() <= this.#meters.size) this.#running = 0;
    }
    for (const { calls } of this.#meters.values()) calls.delete(callId);
  }

  switched({ id, tokens }: Message): void {
    const cpuMs = tokens[PAYLOAD];
    if (typeof cpuMs !== 'number' || !Number.isFinite(cpuMs)) throw new Malformed('an impossible CPU time');
    this.#chargeUpTo(cpuMs + this.#host.workersCpuMs());
    this.#running = this.#host.isPending(id) ? id : 0;
  }

  #owed(meter: Meter, cpuMs: number): number {
    const pays = this.#running === 0 || meter.calls.has(this.#running);
    return pays ? Math.max(0, cpuMs - Math.max(this.#charged, meter.from)) : 0;
  }

  #chargeUpTo(cpuMs: number): void {
    for (const meter of this.#meters.values()) meter.usedMs += this.#owed(meter, cpuMs);
    this.#charged = Math.max(this.#charged, cpuMs);
  }

  readonly check = (): void => {
    this.#cancelCheck();
    const cpuMs = this.#host.cpuMs();
    this.#charged = Math.min(this.#charged, cpuMs + CLOCK_SLACK_MS);
    let least = Infinity;
    for (const [callId, meter] of this.#meters) {
      const left = meter.limitMs - meter.usedMs - this.#owed(meter, cpuMs);
      // The first time, word that the child has turned to another call may still be unread.
      if (left < 0 && meter.wasOver) {
        const problem = `the call used more than ${meter.limitMs} ms of CPU time; raise cpuMs if it needs more`;
        this.#host.exceeded(callId, new InterpError('ERR_LIMIT_CPU', problem));
      } else least = Math.min(least, left);
      meter.wasOver = left < 0;
    }
    if (this.isInUse) this.#checkIn(least);
  };

  #checkIn(leftMs: number): void {
    const ms = Math.min(Math.max(leftMs, LEAST_POLL_MS), MOST_POLL_MS);
    if (now() + ms >= this.#dueAt) return;
    clearTimeout(this.#timer);
    this.#dueAt = now() + ms;
    this.#timer = setTimeout(this.check, ms).unref();
  }

  #cancelCheck(): void {
    clearTimeout(this.#timer);
    this.#dueAt = Infinity;
  }
}
