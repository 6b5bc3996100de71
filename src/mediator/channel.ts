import type { Readable, Writable } from 'node:stream';
import { InterpError, invalidOption } from '../errors.js';
import { Refusal } from '../access/refusal.js';
import type { Guest } from './guest.js';
import { readSome, writeAll } from './stream-io.js';
import { chunkBytes } from './streams.js';

/** So that thousands of queued acts do not all run before the event loop's next turn. */
const ACTS_PER_TURN = 16;

class Turns {
  #last: Promise<unknown> = Promise.resolve();
  #count = 0;

  take<T>(act: () => Promise<T>): Promise<T> {
    const ready = ++this.#count % ACTS_PER_TURN === 0 ? this.#last.then(() => new Promise(setImmediate)) : this.#last;
    const result = ready.then(act);
    this.#last = result.then(ignore, ignore);
    return result;
  }
}

const ignore = (): void => {};

interface Channel {
  readable: Readable | undefined;
  writable: Writable | undefined;
  holders: number;
  /** Reads take turns, and so do writes, whoever asks. */
  reading: Turns;
  writing: Turns;
}

const byStream = new WeakMap<object, Channel>();

/** The host streams that one interpreter holds, by name. */
export class Channels {
  readonly #held = new Map<string, Channel>();

  attach(name: string, stream: Readable | Writable): void {
    let channel = byStream.get(stream);
    if (!channel) {
      const { readable, writable } = stream as Partial<Readable & Writable>;
      const isStdio = stream === process.stdout || stream === process.stderr;
      if (typeof stream.on !== 'function' || !(readable || writable))
        throw invalidOption('a channel must be an open Node stream');
      channel = {
        readable: readable && !isStdio ? (stream as Readable) : undefined,
        writable: writable ? (stream as Writable) : undefined,
        holders: 0,
        reading: new Turns(),
        writing: new Turns(),
      };
      byStream.set(stream, channel);
      // The guest meets the error at its next read or write.
      stream.on('error', () => {});
    }
    this.#add(name, channel);
  }

  get(name: string): Channel {
    const channel = this.#held.get(name);
    if (!channel)
      throw new InterpError('ERR_NOT_FOUND', `can not find channel named ${JSON.stringify(name.slice(0, 200))}`);
    return channel;
  }

  holds(name: string, channel: Channel): boolean {
    return this.#held.get(name) === channel;
  }

  pass(name: string, to: Channels, transfer: boolean): void {
    to.#add(name, this.get(name));
    if (transfer && to !== this) this.close(name);
  }

  #add(name: string, channel: Channel): void {
    if (this.holds(name, channel)) return;
    if (this.#held.has(name))
      throw invalidOption(`another channel is named "${name}" there; close it or use another name`);
    this.#held.set(name, channel);
    channel.holders++;
  }

  close(name: string): void {
    const channel = this.get(name);
    this.#held.delete(name);
    if (--channel.holders > 0) return;
    const { readable, writable } = channel;
    if (writable === process.stdout || writable === process.stderr) return;
    // A duplex stream is only ended, as the host may still be reading its other side.
    if (writable) writable.end();
    else readable!.destroy();
  }

  closeAll(): void {
    for (const name of [...this.#held.keys()]) this.close(name);
  }
}

export function channelMode(guest: Guest, name: string): { readable: boolean; writable: boolean } {
  const { readable, writable } = guest.channels.get(name);
  return { readable: !!readable, writable: !!writable };
}

const wrongMode = (name: string, act: string): Refusal =>
  new Refusal('EBADF', `channel "${name}" wasn't opened for ${act}`);

/** With `line`, stops after the first line break, and leaves the rest to whichever holder reads next. */
export function channelRead(guest: Guest, name: string, most: number, line: boolean): Promise<Buffer | null> {
  const channel = guest.channels.get(name);
  const { readable } = channel;
  if (!readable) throw wrongMode(name, 'reading');
  return channel.reading.take(async () => {
    const bytes = await readSome(readable, Math.max(1, Math.min(most, chunkBytes(guest))), () =>
      guest.channels.holds(name, channel),
    );
    const end = line && bytes ? bytes.indexOf(10) + 1 : 0;
    if (!bytes || end === 0 || end === bytes.length) return bytes;
    readable.unshift(bytes.subarray(end));
    return bytes.subarray(0, end);
  });
}

export function channelWrite(guest: Guest, name: string, bytes: Uint8Array): Promise<void> {
  const channel = guest.channels.get(name);
  const { writable } = channel;
  if (!writable) throw wrongMode(name, 'writing');
  return channel.writing.take(() => writeAll(writable, bytes));
}

export function channelClose(guest: Guest, name: string): void {
  guest.channels.close(name);
}
