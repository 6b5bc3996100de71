import type { Child } from './child.js';
import { launch, type LaunchOptions } from './launch.js';
import { warmUp } from './warm-up.js';

/** Starting a process blocks the host for a moment, so a refill waits until the new interpreter's first call is done. */
const REFILL_DELAY_MS = 20;

/** Children that are started and confined ahead. None has seen guest code, and each is handed out once. */
export class Spares {
  readonly #count: number;
  #options: LaunchOptions;
  #ready: Child[] = [];
  #starting: Promise<unknown> | undefined;
  #timer: NodeJS.Timeout | undefined;
  readonly #ending = new Set<Promise<void>>();
  #isClosed = false;

  constructor(count: number, options: LaunchOptions) {
    this.#count = count;
    this.#options = options;
    this.#refillIn(0);
  }

  take(memoryMb: number, locale: string | undefined): Child | undefined {
    // The memory limit and the locale are fixed when a process starts, so the spares follow those last asked for.
    if (memoryMb !== this.#options.memoryMb || locale !== this.#options.locale) {
      this.#options = { ...this.#options, memoryMb, locale };
      this.#discard(this.#ready.splice(0));
    }
    this.#ready = this.#ready.filter((child) => child.isRunning);
    this.#refillIn(REFILL_DELAY_MS);
    return this.#ready.shift();
  }

  #refillIn(ms: number): void {
    if (this.#count > 0 && !this.#isClosed) this.#timer ??= setTimeout(() => this.#refill(), ms).unref();
  }

  #refill(): void {
    this.#timer = undefined;
    if (this.#starting || this.#ready.length >= this.#count) return;
    const options = this.#options;
    const keep = (child: Child): void => {
      child.setHeld(false);
      if (this.#isClosed || options !== this.#options) this.#discard([child]);
      else this.#ready.push(child);
      this.#refillIn(0);
    };
    // A failure is ignored here: with no spare, `create` starts a child itself and reports the error.
    this.#starting = launch(options)
      .then(warmUp)
      .then(keep, () => {})
      .finally(() => (this.#starting = undefined));
  }

  #discard(children: Child[]): void {
    for (const child of children) {
      const ending: Promise<void> = child.kill().then(() => void this.#ending.delete(ending));
      this.#ending.add(ending);
    }
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    clearTimeout(this.#timer);
    this.#discard(this.#ready.splice(0));
    await this.#starting;
    await Promise.all(this.#ending);
  }
}
