// One confined program from its start to its end, under its limits.
import { PassThrough, pipeline } from 'node:stream';
import { setTimeout as delay } from 'node:timers/promises';
import { now } from '../../../common/clock.js';
import { errorMessage } from '../../../common/error-fields.js';
import { startTimer } from '../../../common/timer.js';
import { MB } from '../../../confinement/memory-cap.js';
import type { Exit, TreeRoot } from '../../../confinement/program/init.js';
import { InterpError } from '../../../errors.js';
import { throwIfShortage } from '../../../system/shortage.js';
import { TreeMeter } from '../../../system/tree-usage.js';
import type { Usage } from '../../../system/usage.js';
import { Launch } from './launch.js';
import type { ProgramPlan } from './types.js';

/** Elsewhere each sample starts a helper program. */
const SAMPLE_MS = process.platform === 'linux' ? 50 : 250;
/** A tree that cannot be measured for this long is ended, rather than left without limits. */
const BLIND_MS = 5000;

export class ConfinedRun {
  /** These exist before the process does. With `stdio: 'inherit'` they carry nothing. */
  readonly stdin = new PassThrough().on('error', () => {});
  readonly stdout = new PassThrough();
  readonly stderr = new PassThrough();
  readonly started: Promise<void>;
  /** Settles when no process is left. The output may not have been read yet. */
  readonly ended: Promise<Exit>;
  readonly #plan: ProgramPlan;
  readonly #launch: Launch;
  readonly #over = new AbortController();
  #meter: TreeMeter | undefined;
  #sampling: Promise<Usage> | undefined;
  #peakMemoryBytes = 0;
  #cpuMs = 0;
  #failure: unknown;

  constructor(plan: ProgramPlan) {
    this.#plan = plan;
    this.#launch = new Launch(plan, (root) => this.#attach(root));
    this.started = this.#launch.start().catch((error: unknown) => {
      throwIfShortage(error);
      throw error;
    });
    this.ended = this.#follow();
  }

  get hasStarted(): boolean {
    return !!this.#meter;
  }

  #attach({ streams }: TreeRoot): void {
    if (this.#failure) throw this.#failure;
    if (!streams) return;
    this.stdin.pipe(streams.stdin.on('error', () => this.stdin.resume()));
    pipeline(streams.stdout, this.stdout, () => {});
    pipeline(streams.stderr, this.stderr, () => {});
  }

  async #follow(): Promise<Exit> {
    const { timeMs } = this.#plan.limits;
    const deadline = startTimer(timeMs, () =>
      this.stop(
        new InterpError(
          'ERR_LIMIT_TIME',
          `the program ran for more than ${timeMs} ms; raise limits.timeMs if it needs longer`,
        ),
      ),
    );
    let exit: Exit | undefined;
    try {
      await this.started;
      const root = this.#launch.root!;
      this.#meter = new TreeMeter(root.pid, this.#plan.limits.processes + root.helpers, this.#launch.memoryFolders);
      void this.#watch();
      exit = await (this.#failure ? root.kill().then(() => undefined) : root.ended);
    } catch (error) {
      this.#failure ??= error;
      await this.#launch.root?.kill();
      for (const stream of [this.stdout, this.stderr]) if (!stream.writableEnded) stream.unpipe().end();
    }
    clearTimeout(deadline);
    this.#over.abort();
    this.stdin.unpipe().resume();
    if (this.#plan.stdio === 'inherit') for (const stream of [this.stdout, this.stderr]) stream.end();
    await this.#sampling?.catch(() => {});
    await this.#launch.finish();
    if (this.#failure) throw this.#failure;
    if (!exit) throw new InterpError('ERR_CRASHED', "the program's sandbox was killed from outside");
    if (exit.exitCode !== 0) this.#launch.explainFailure();
    this.#cpuMs = Math.max(this.#cpuMs, exit.cpuMs);
    return { ...exit, cpuMs: this.#cpuMs, peakMemoryBytes: Math.max(this.#peakMemoryBytes, exit.peakMemoryBytes) };
  }

  async #watch(): Promise<void> {
    const { signal } = this.#over;
    for (let lastSeen = now(); await delay(SAMPLE_MS, true, { signal }).catch(() => false);) {
      try {
        await this.usage();
        lastSeen = now();
      } catch (error) {
        if (now() - lastSeen > BLIND_MS)
          this.stop(
            new InterpError(
              'ERR_CRASHED',
              `the program was ended, as it could not be measured: ${errorMessage(error)}`,
            ),
          );
      }
    }
  }

  /** Takes a sample now, and enforces the limits by it. */
  usage(): Promise<Usage> {
    if (!this.#meter || this.#over.signal.aborted) return Promise.resolve({ memoryBytes: 0, cpuMs: this.#cpuMs });
    return (this.#sampling ??= this.#meter
      .sample()
      .then(({ processes, ...usage }) => {
        this.#peakMemoryBytes = Math.max(this.#peakMemoryBytes, usage.memoryBytes);
        this.#cpuMs = usage.cpuMs;
        const breach = this.#breach(usage, processes - this.#launch.root!.helpers);
        if (breach) this.stop(breach);
        return usage;
      })
      .finally(() => (this.#sampling = undefined)));
  }

  #breach({ memoryBytes, cpuMs }: Usage, processes: number): InterpError | undefined {
    const { limits } = this.#plan;
    if (processes > limits.processes)
      return new InterpError(
        'ERR_LIMIT_PROCESSES',
        `the program had more than ${limits.processes} processes at once; raise limits.processes if it needs more`,
      );
    if (memoryBytes > limits.memoryMb * MB)
      return new InterpError(
        'ERR_LIMIT_MEMORY',
        `the program used more than ${limits.memoryMb} MB of memory; raise limits.memoryMb if it needs more`,
      );
    if (cpuMs > limits.cpuMs)
      return new InterpError(
        'ERR_LIMIT_CPU',
        `the program used more than ${limits.cpuMs} ms of CPU time; raise limits.cpuMs if it needs more`,
      );
    const replaced = this.#launch.uncoveredSecret();
    return replaced
      ? new InterpError(
          'ERR_CONFINEMENT',
          `${replaced} was replaced while the program ran, and would no longer be closed; start it again`,
        )
      : undefined;
  }

  signal(name: NodeJS.Signals): void {
    this.started.then(
      () => this.#launch.root!.signal(name),
      () => {},
    );
  }

  /** Kills the whole tree, and makes `ended` reject with this. */
  stop(failure: unknown): void {
    if (this.#failure || this.#over.signal.aborted) return;
    this.#failure = failure;
    if (this.#meter) void this.#launch.root!.kill();
  }
}
