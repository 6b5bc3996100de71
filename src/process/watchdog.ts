// One timer samples all children: often while they work, seldom while they are idle.
import { closeSync, openSync } from 'node:fs';
import pidusage from 'pidusage';
import * as history from 'pidusage/lib/history.js';
import { now } from '../clock.js';

interface Usage {
  memoryBytes: number;
  cpuMs: number;
}

// Elsewhere each sample starts a helper program.
const BUSY_MS = process.platform === 'linux' ? 40 : 250;
const IDLE_MS = 2000;
const FOREVER_MS = 2 ** 31 - 1;

const watches = new Set<Watch>();
let timer: NodeJS.Timeout | undefined;
let timerIsSlow = false;
let lastFullRound = 0;
/** Samples run one after another, as they share pidusage's history. */
let sampling: Promise<unknown> = Promise.resolve();

export class Watch {
  /** Whether it has worked since the last sample. */
  isActive = false;
  readonly pid: number;
  readonly fd: number | undefined;
  readonly report: (usage: Usage) => void;

  constructor(pid: number, report: (usage: Usage) => void) {
    this.pid = pid;
    this.report = report;
    // pidusage would open this itself and keep it long after the child has gone.
    this.fd = process.platform === 'linux' ? openStat(pid) : undefined;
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

  async stop(): Promise<void> {
    watches.delete(this);
    if (watches.size === 0) {
      clearTimeout(timer);
      timer = undefined;
    }
    await sampling;
    if (this.fd !== undefined) closeSync(this.fd);
  }
}

function openStat(pid: number): number | undefined {
  try {
    return openSync(`/proc/${pid}/stat`, 'r');
  } catch {
    return undefined;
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
  const isFullRound = now() - lastFullRound >= IDLE_MS - BUSY_MS;
  if (isFullRound) lastFullRound = now();
  const due = [...watches].filter((watch) => isFullRound || watch.isActive);
  for (const watch of due) watch.isActive = false;
  await sample(due);
  schedule(![...watches].some((watch) => watch.isActive));
}

function sample(asked: Watch[]): Promise<void> {
  const round = sampling.then(async () => {
    const due = asked.filter((watch) => watches.has(watch));
    if (due.length === 0) return;
    for (const { pid, fd } of due) if (fd !== undefined) history.set(pid, { fd }, FOREVER_MS);
    // A dead pid is a hole in a batch and an error by itself. Its exit is noticed elsewhere.
    const stats = await pidusage(
      due.map(({ pid }) => pid),
      { maxage: FOREVER_MS },
    ).catch(() => undefined);
    history.clear();
    for (const watch of due) {
      const stat = stats?.[watch.pid];
      if (stat?.memory && watches.has(watch)) watch.report({ memoryBytes: stat.memory, cpuMs: stat.ctime });
    }
  });
  sampling = round;
  return round;
}
