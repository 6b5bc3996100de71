import { Buffer } from 'node:buffer';
import { ask, askAsync } from '../../runtime/api.js';
import { chunksOf } from '../chunks.js';
import { bytesOf } from '../bytes.js';

const ALL = Number.MAX_SAFE_INTEGER;

/** A host stream. As in Tcl, reading and writing wait; `for await` does not hold up the guest's other work. */
class Channel {
  readonly name: string;
  readonly readable: boolean;
  readonly writable: boolean;

  constructor(name: string) {
    this.name = name;
    ({ readable: this.readable, writable: this.writable } = ask<Channel>('channelMode', name));
  }

  /** Up to `most` bytes, or null at the end. */
  read(most = ALL): Buffer | null {
    return ask('channelRead', this.name, most, false);
  }

  /** Without its line break, or null at the end. */
  readLine(): string | null {
    const parts: Buffer[] = [];
    for (let part; parts.at(-1)?.at(-1) !== 10 && (part = ask<Buffer | null>('channelRead', this.name, ALL, true));)
      parts.push(part);
    return parts.length > 0
      ? Buffer.concat(parts)
          .toString()
          .replace(/\r?\n$/, '')
      : null;
  }

  write(data: string | Uint8Array): void {
    for (const chunk of chunksOf(bytesOf(data))) ask('channelWrite', this.name, chunk);
  }

  close(): void {
    ask('channelClose', this.name);
  }

  async *[Symbol.asyncIterator](): AsyncGenerator<Buffer> {
    for (let chunk; (chunk = await askAsync<Buffer | null>('channelRead', this.name, ALL, false));) yield chunk;
  }
}

export function channel(name: string): Channel {
  return new Channel(name);
}
