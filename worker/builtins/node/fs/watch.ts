// `watchFile` polls, as Node's does. `watch` would need the supervisor to push events, so it is left out.
import EventEmitter from 'node:events';
import { resolve } from 'node:path';
import { timers } from '../../../runtime/api.js';
import { pathText, Stats, type PathLike } from './basics.js';
import { ABSENT, statSync } from './path-operations.js';

type Listener = (current: Stats, previous: Stats) => void;

const watchers = new Map<string, StatWatcher>();
const look = (path: string): Stats => statSync(path, { throwIfNoEntry: false }) ?? new Stats(ABSENT);
const stamp = ({ mode, size, ino, mtimeMs, ctimeMs }: Stats): string => [mode, size, ino, mtimeMs, ctimeMs].join();

class StatWatcher extends EventEmitter {
  readonly #timer: ReturnType<typeof timers.setInterval>;

  constructor(path: string, interval: number) {
    super();
    let last = look(path);
    this.#timer = timers.setInterval(() => {
      const previous = last;
      last = look(path);
      if (stamp(last) !== stamp(previous)) this.emit('change', last, previous);
    }, interval);
  }

  ref(): this {
    return (this.#timer.ref(), this);
  }

  unref(): this {
    return (this.#timer.unref(), this);
  }

  stop(): void {
    timers.clearInterval(this.#timer);
  }
}

export function watchFile(file: PathLike, ...rest: [Listener] | [options: object, Listener]): StatWatcher {
  const path = resolve(pathText(file));
  const { interval = 5007, persistent = true } = (rest.length > 1 ? rest[0] : {}) as Record<string, number>;
  if (!watchers.has(path)) watchers.set(path, new StatWatcher(path, interval)[persistent ? 'ref' : 'unref']());
  return watchers.get(path)!.on('change', rest.at(-1) as Listener);
}

export function unwatchFile(file: PathLike, listener?: Listener): void {
  const path = resolve(pathText(file));
  const watcher = watchers.get(path);
  if (listener) watcher?.off('change', listener);
  if (listener && watcher?.listenerCount('change')) return;
  watcher?.stop();
  watchers.delete(path);
}
