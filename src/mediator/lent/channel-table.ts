import type { Readable, Writable } from 'node:stream';
import { InterpError, invalidOption } from '../../errors.js';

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
