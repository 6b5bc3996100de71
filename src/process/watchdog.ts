// One timer samples all children: often while they work, seldom while they are idle.
import { now } from '../common/clock.js';
import { errorMessage } from '../common/error-fields.js';
import { readUsage, type Usage } from '../system/usage.js';
import { readUsageNow } from '../system/usage-now.js';

// Elsewhere each sample starts a helper program.
const BUSY_MS = process.platform === 'linux' ? 40 : 250;
const IDLE_MS = 2000;

const watches = new Set<Watch>();
let timer: NodeJS.Timeout | undefined;
let timerIsSlow = false;
let lastFullRound = 0;
let lastRound = 0;
let sampling: Promise<unknown> = Promise.resolve();
let isFailing = false;

export class Watch {
  /** Whether it has worked since the last sample. */
  isActive = false;
  readonly pid: number;
  readonly report: (usage: Usage) => void;

  constructor(pid: number, report: (usage: Usage) => void) {
    this.pid = pid;
    this.report = report;
    if (watches.size === 0) lastFullRound = now();
    watches.add(this);
    schedule(true);
  }

  touch(): void {
    this.isActive = true;
    if (timerIsSlow) schedule(false);
  }

  sampleNow(): Promise<void> {
    return sample([this]);
  }

  /** Needs no event loop. Gives whether there was a sample. */
  sampleSync(): boolean {
    const usage = watches.has(this) ? readUsageNow(this.pid) : undefined;
    if (usage) this.report(usage);
    return !!usage;
  }

  async stop(): Promise<void> {
    watches.delete(this);
    if (watches.size === 0) {
      clearTimeout(timer);
      timer = undefined;
    }
    await sampling;
  }
}

function schedule(slow: boolean): void {
  if (watches.size === 0 || (timer && (slow || !timerIsSlow))) return;
  clearTimeout(timer);
  timerIsSlow = slow;
  timer = setTimeout(() => void tick(), slow ? IDLE_MS : BUSY_MS).unref();
}

async function tick(): Promise<void> {
  timer = undefined;
  timerIsSlow = false;
  await sample(takeDue());
  schedule(![...watches].some((watch) => watch.isActive));
}

function takeDue(): Watch[] {
  lastRound = now();
  const isFullRound = lastRound - lastFullRound >= IDLE_MS - BUSY_MS;
  if (isFullRound) lastFullRound = lastRound;
  const due = [...watches].filter((watch) => isFullRound || watch.isActive);
  for (const watch of due) watch.isActive = false;
  return due;
}

/** Stands in for the timer while the host's thread is blocked. */
export function sampleIfDue(time: number): void {
  if (time - lastRound < BUSY_MS) return;
  for (const watch of takeDue()) if (!watch.sampleSync()) watch.touch();
}

function sample(due: Watch[]): Promise<void> {
  const round = readUsage(due.filter((watch) => watches.has(watch)).map(({ pid }) => pid)).then(
    (usage) => {
      if (usage.size > 0) isFailing = false;
      for (const watch of due) if (usage.has(watch.pid) && watches.has(watch)) watch.report(usage.get(watch.pid)!);
    },
    (error: unknown) => {
      // They stay due, so that the limits hold again as soon as sampling works.
      for (const watch of due) watch.touch();
      if (isFailing) return;
      isFailing = true;
      const consequence = 'Until it can, limits.cpuMs is not enforced, and limits.memoryMb only in part';
      process.emitWarning(`safe-interp: the watchdog cannot sample (${errorMessage(error)}). ${consequence}.`, {
        code: 'SAFE_INTERP_UNWATCHED',
      });
    },
  );
  sampling = round;
  return round;
}
