// What Node's `watch` and `watchFile` wrap.
import { errors } from 'safe-interp:node-facts';
import type { WatchEvent } from '../../../../src/wire/requests.js';
import { nextTick, timers } from '../../../runtime/api.js';
import { RemoteStream } from '../../remote-stream.js';
import { askAbout, codeOf, encoded, type Encoding, type Path } from './requests.js';
import { fieldsOf, statsIfThere, type StatFields } from './stats.js';

const statusOf = (code: string | undefined): number => (errors[code ?? ''] ?? errors.EIO!)[0];

export class FSEvent {
  declare onchange: (status: number, type: string, name: unknown) => void;
  #remote: RemoteStream | undefined;

  get initialized(): boolean {
    return this.#remote?.isClosed === false;
  }

  start(path: Path, persistent: boolean, _recursive: boolean, encoding: Encoding): number {
    try {
      this.#remote = new RemoteStream(askAbout('fsWatch', 'watch', path));
    } catch (error) {
      return statusOf(codeOf(error));
    }
    this.#remote.setRefed(persistent);
    void this.#listen(this.#remote, encoding);
    return 0;
  }

  async #listen(remote: RemoteStream, encoding: Encoding): Promise<void> {
    const report = (...args: Parameters<FSEvent['onchange']>): void =>
      nextTick(() => remote.isClosed || this.onchange(...args));
    try {
      while (!remote.isClosed) {
        for (const [type, name] of await remote.ask<WatchEvent[]>('fsWatchEvents'))
          report(0, type, name && encoded(name, encoding));
      }
    } catch (error) {
      report(statusOf(codeOf(error)), '', null);
    }
  }

  ref(): void {
    this.#remote?.setRefed(true);
  }

  unref(): void {
    this.#remote?.setRefed(false);
  }

  close(): void {
    this.#remote?.close();
  }
}

/** Polls, as libuv's does. */
export class StatWatcher {
  declare onchange: (status: number, stats: StatFields) => void;
  readonly #bigint: boolean;
  #timer: ReturnType<typeof timers.setInterval> | undefined;
  #isRefed = true;

  constructor(bigint: boolean) {
    this.#bigint = bigint;
  }

  start(path: Path, interval: number): number {
    const stamp = (stats: object | undefined): string => JSON.stringify({ ...stats, atimeMs: 0 });
    let last = statsIfThere(path);
    let lastFound = last;
    const report = (): void => this.onchange(last ? 0 : statusOf('ENOENT'), fieldsOf(this.#bigint, last, lastFound));
    const poll = (): void => {
      const previous = last;
      lastFound = last ?? lastFound;
      last = statsIfThere(path);
      if (stamp(last) !== stamp(previous)) report();
    };
    this.#timer = timers.setInterval(poll, interval);
    if (!this.#isRefed) this.unref();
    if (!last) nextTick(() => this.#timer && report());
    return 0;
  }

  getAsyncId(): number {
    return 0;
  }

  ref(): void {
    this.#isRefed = true;
    this.#timer?.ref();
  }

  unref(): void {
    this.#isRefed = false;
    this.#timer?.unref();
  }

  close(): void {
    timers.clearInterval(this.#timer);
    this.#timer = undefined;
  }
}
