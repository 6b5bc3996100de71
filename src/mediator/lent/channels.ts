import { Refusal } from '../../access/refusal.js';
import type { Guest } from '../guest.js';
import { readSome, writeAll } from '../streams/io.js';
import { chunkBytes } from '../streams/open-stream.js';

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
