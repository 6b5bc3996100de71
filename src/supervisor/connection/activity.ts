import { now } from '../../common/clock.js';
import { Malformed } from '../../wire/format.js';
import { PAYLOAD, type Message } from '../../wire/messages.js';
import { startTimer } from '../../common/timer.js';

export interface ActivityHost {
  /** Frames sent to the child so far. */
  sent(): number;
  /** Whether a call's own deadline, or an interruption's, covers what the child does now, or it needs none. */
  isCovered(): boolean;
  wake(): void;
  overran(): void;
}

/** Whether the child is working, when it wants to be woken, and the deadline of its work in the background. */
export class Activity {
  /** Whether the guest has timers or requests that it waits for. */
  hasPendingWork = false;
  readonly #host: ActivityHost;
  readonly #timeMs: number;
  #handled = 0;
  #hasTimers = false;
  #isBlocked = false;
  #stretch: NodeJS.Timeout | undefined;
  #alarmAt = Infinity;
  /** It may ring before the alarm is due: a socket's timeout moves at each use, and the timer need not follow. */
  #timer: NodeJS.Timeout | undefined;
  #timerAt = Infinity;
  /** The position of the last wake frame among those sent. No other is sent until the child has handled it. */
  #lastWake = 0;

  constructor(host: ActivityHost, timeMs: number) {
    this.#host = host;
    this.#timeMs = timeMs;
  }

  get isBusy(): boolean {
    return this.#handled < this.#host.sent();
  }

  /** Whether nothing that an earlier call began can still run. */
  get hasNothingLeft(): boolean {
    return !this.hasPendingWork && !this.#hasTimers && !this.#isBlocked;
  }

  turnEnded({ id: handled, tokens }: Message): void {
    const wakeIn = tokens[PAYLOAD];
    if (typeof wakeIn !== 'number' || !(wakeIn >= -1 && wakeIn <= 2 ** 31) || handled > this.#host.sent()) {
      throw new Malformed('an impossible account of its turn');
    }
    this.hasPendingWork = tokens[PAYLOAD + 1] === true;
    this.#hasTimers = wakeIn >= 0;
    this.#isBlocked = handled < 0;
    if (handled > this.#handled) {
      this.#handled = handled;
      this.#endStretch();
    }
    // A child that waits in a blocking request does not count frames, so it may be woken again.
    if (this.#isBlocked) this.#lastWake = 0;
    this.#setAlarm(wakeIn);
  }

  wake(): void {
    if (this.#lastWake > this.#handled) return;
    this.#host.wake();
    this.#lastWake = this.#host.sent();
  }

  /** Call whenever frames were sent or calls were settled. */
  review(): void {
    if (!this.isBusy || this.#host.isCovered()) return this.#endStretch();
    this.#stretch ??= startTimer(this.#timeMs, () => {
      this.#stretch = undefined;
      if (!this.#host.isCovered()) this.#host.overran();
    }).unref();
  }

  /** For a blocked host: wakes the child if its timer is due. Gives the time of the next. */
  runTimers(time: number): number {
    if (this.#alarmAt <= time) this.#setAlarm(0);
    return this.#alarmAt;
  }

  #endStretch(): void {
    if (!this.#stretch) return;
    clearTimeout(this.#stretch);
    this.#stretch = undefined;
  }

  #setAlarm(ms: number): void {
    this.#alarmAt = ms > 0 ? now() + ms : Infinity;
    if (ms === 0) this.wake();
    else if (this.#alarmAt < this.#timerAt - 1) this.#startTimer(ms);
  }

  #startTimer(ms: number): void {
    clearTimeout(this.#timer);
    this.#timerAt = this.#alarmAt;
    this.#timer = setTimeout(this.#ring, Math.min(ms, 2 ** 31 - 1)).unref();
  }

  readonly #ring = (): void => {
    const isDue = this.#alarmAt < this.#timerAt + 1;
    this.#timerAt = Infinity;
    if (isDue) this.#setAlarm(0);
    else if (this.#alarmAt < Infinity) this.#startTimer(Math.max(1, Math.ceil(this.#alarmAt - now())));
  };

  close(): void {
    this.#endStretch();
    clearTimeout(this.#timer);
    this.#alarmAt = this.#timerAt = Infinity;
  }
}
