// `fs.watch`. Events wait here, within a bound, until the guest asks for them.
import { lstatSync, watch, type FSWatcher } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { isDraftName } from '../../access/paths/file-names.js';
import type { Located } from '../../access/policy/file-rules.js';
import { denied, missing, Refusal } from '../../access/refusal.js';
import { isDotted } from '../../common/path-segments.js';
import type { WatchEvent } from '../../wire/requests.js';
import type { Guest } from '../guest.js';
import type { Resource } from '../resources.js';
import { chunkBytes } from '../streams/open-stream.js';
import { inFolder } from './pinned.js';

/** For all of one guest's watchers together. */
const MAX_WAITING_EVENTS = 16_384;
const MAX_EVENTS_PER_REPLY = 256;
const waiting = new WeakMap<Guest, { count: number }>();

/** One change may concern thousands of watchers, so they are answered a few at each turn of the event loop. */
const WAKES_PER_TURN = 16;
const toWake = new Set<() => void>();

function wakeSoon(wake: (() => void) | undefined): void {
  if (!wake) return;
  if (toWake.size === 0) setImmediate(wakeSome);
  toWake.add(wake);
}

function wakeSome(): void {
  let left = WAKES_PER_TURN;
  for (const wake of toWake) {
    if (left-- === 0) return void setImmediate(wakeSome);
    toWake.delete(wake);
    wake();
  }
}

/** By real path and inode. All who watch in a folder share one of the system's watches. */
const folders = new Map<string, WatchedFolder>();
const keyOf = (real: string): string => `${lstatSync(real).ino} ${real}`;

class WatchedFolder {
  readonly real: string;
  readonly watchers = new Set<Watcher>();
  /** The names that a draft has just taken, each with whether it replaced a file. */
  readonly written = new Map<string, boolean[]>();
  readonly #key: string;
  readonly #handle: FSWatcher;

  constructor(real: string) {
    this.real = real;
    this.#key = keyOf(real);
    this.#handle = watch(real, { persistent: false }, (type, name) => this.#changed(type, name));
    this.#handle.on('error', (error) => this.watchers.forEach((watcher) => watcher.fail(error)));
    folders.set(this.#key, this);
  }

  #changed(type: WatchEvent[0], name: string | null): void {
    if (name !== null && isDraftName(name)) return;
    // A folder that was removed may come back with the same inode, and then needs a new watch.
    if (type === 'rename' && name === basename(this.real)) this.#unlist();
    // A draft arrives by a rename. Report what writing in place would have.
    const drafts = type === 'rename' && name !== null ? this.written.get(name) : undefined;
    const types: WatchEvent[0][] = !drafts ? [type] : drafts.shift() ? ['change'] : ['rename', 'change'];
    if (drafts?.length === 0) this.written.delete(name!);
    for (const watcher of this.watchers) for (const each of types) watcher.add(each, name);
  }

  #unlist(): void {
    if (folders.get(this.#key) === this) folders.delete(this.#key);
  }

  leave(watcher: Watcher): void {
    if (!this.watchers.delete(watcher) || this.watchers.size > 0) return;
    this.#unlist();
    this.#handle.close();
  }
}

export function noteWritten(real: string, replaced: boolean): void {
  const written = folders.size > 0 ? folders.get(keyOf(dirname(real)))?.written : undefined;
  if (!written) return;
  // The system drops events when its own queue is full, which would leave names here for good.
  if (written.size >= MAX_WAITING_EVENTS) written.clear();
  written.set(basename(real), [...(written.get(basename(real)) ?? []).slice(-MAX_EVENTS_PER_REPLY), replaced]);
}

export function noteFolderRemoved(real: string): void {
  for (const [key, folder] of folders) if (folder.real === real) folders.delete(key);
}

class Watcher implements Resource {
  readonly kind = 'watcher';
  readonly place: Located;
  readonly #folder: WatchedFolder;
  /** A file is watched through its folder, as `writeFile` puts a new file in its place. */
  readonly #onlyName: string | undefined;
  readonly #events: WatchEvent[] = [];
  readonly #waiting: { count: number };
  #wake: (() => void) | undefined;
  #error: Error | undefined;
  #isClosed = false;

  constructor(place: Located, shared: { count: number }) {
    this.place = place;
    this.#waiting = shared;
    this.#onlyName = place.stats!.isDirectory() ? undefined : basename(place.real);
    const dir = this.#onlyName === undefined ? place.real : dirname(place.real);
    this.#folder = inFolder(dir, () => folders.get(keyOf(dir)) ?? new WatchedFolder(dir));
    this.#folder.watchers.add(this);
  }

  add(type: WatchEvent[0], name: string | null): void {
    if (name !== null && (this.#onlyName === undefined ? !this.place.shows(name, false) : name !== this.#onlyName))
      return;
    // Past the bound, one event with no name stands for all that are lost.
    const event: WatchEvent = this.#waiting.count < MAX_WAITING_EVENTS ? [type, name] : ['rename', null];
    const last = this.#events.at(-1);
    if (last?.[0] === event[0] && last[1] === event[1] && (event[0] === 'change' || event[1] === null)) return;
    this.#events.push(event);
    this.#waiting.count++;
    wakeSoon(this.#wake);
  }

  fail(error: Error): void {
    this.#error = error;
    this.#wake?.();
  }

  /** Gives none once it is closed. */
  async take(most: number): Promise<WatchEvent[]> {
    if (this.#wake) throw new Refusal('EBADF', 'cannot read now');
    if (this.#events.length === 0 && !this.#error && !this.#isClosed)
      await new Promise<void>((resolve) => (this.#wake = resolve));
    this.#wake = undefined;
    if (this.#error) throw this.#error;
    const events = this.#events.splice(0, most);
    this.#waiting.count -= events.length;
    return events;
  }

  close(): void {
    this.#isClosed = true;
    this.#waiting.count -= this.#events.splice(0).length;
    this.#folder.leave(this);
    this.#wake?.();
  }
}

export function fsWatch(guest: Guest, path: string): number {
  guest.resources.requireRoom('watcher');
  const place = guest.files.locate(path, 'read');
  if (!place.stats) throw missing();
  if (place.stats.isDirectory() && place.rules.some((rule) => rule.subdirs === false && rule.root.real !== place.real))
    throw denied(`watch "${place.real}": its rule leaves subfolders out`);
  if (!waiting.has(guest)) waiting.set(guest, { count: 0 });
  return guest.resources.add(new Watcher(place, waiting.get(guest)!));
}

export async function fsWatchEvents(guest: Guest, id: number): Promise<WatchEvent[]> {
  const watcher = guest.resources.get(id, Watcher);
  const { place } = watcher;
  // A name has at most 255 characters.
  const events = await watcher.take(Math.max(1, Math.min(MAX_EVENTS_PER_REPLY, Math.floor(chunkBytes(guest) / 512))));
  if (events.length === 0) return events;
  // The policy may have been narrowed since the watch began.
  const rules = guest.files.recheck(place, 'read');
  guest.files.noteRead(place);
  if (!place.stats!.isDirectory()) return events.map(([type, name]) => [type, name && basename(place.path)]);
  const entry = (name: string): ReturnType<typeof lstatSync> =>
    lstatSync(join(place.real, name), { throwIfNoEntry: false });
  const isHidden = (name: string): boolean =>
    rules.some(
      ({ dotfiles, symlinks }) =>
        (dotfiles === false && isDotted(name)) || (symlinks === 'ignore' && entry(name)?.isSymbolicLink()),
    );
  // An event of the folder itself bears its real name, which for a granted folder the guest must not learn.
  const forGuest = (name: string): string =>
    name === basename(place.real) && !entry(name) ? basename(place.path) : name;
  return events
    .filter(([, name]) => name === null || !isHidden(name))
    .map(([type, name]) => [type, name && forGuest(name)]);
}
