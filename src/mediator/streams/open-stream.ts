// The streams behind sockets and programs.
import type { Socket } from 'node:net';
import type { Readable, Writable } from 'node:stream';
import { Refusal } from '../../access/refusal.js';
import { CHUNK_BYTES, SEND_WINDOW_BYTES, SEND_WINDOW_WRITES } from '../../wire/requests.js';
import { Later, NO_REPLY, type Guest } from '../guest.js';
import type { Resource, ResourceKind } from '../resources.js';
import { readSome, writeAll } from './io.js';
import { SocketReader, type Receiver } from './socket-reader.js';

/** How long a closed socket may take to send what the guest was told it had written. */
const LINGER_MS = 10_000;

export class OpenStream implements Resource {
  readonly kind: ResourceKind;
  readable: Readable | undefined;
  writable: Writable | undefined;
  /** Throws unless the policy, as it is now, allows this stream. Gives whether reading it taints. */
  check: () => boolean = () => false;
  isClosed = false;
  readonly busy = { read: false, write: false };
  #reader: SocketReader | undefined;

  constructor(kind: ResourceKind, readable?: Readable, writable?: Writable) {
    this.kind = kind;
    this.use(readable, writable);
  }

  use(readable: Readable | undefined, writable: Writable | undefined): void {
    this.readable = readable ?? this.readable;
    this.writable = writable ?? this.writable;
    // The guest meets an error at its next read or write.
    for (const stream of [readable, writable]) stream?.on('error', () => {});
    if (this.isClosed) this.close();
  }

  read(mostBytes: number, receiver: Receiver): void {
    if (this.kind === 'socket') (this.#reader ??= new SocketReader(this.readable as Socket, mostBytes)).read(receiver);
    else
      readSome(this.readable!, mostBytes).then(
        (bytes) => receiver(undefined, bytes),
        (error: Error) => receiver(error, null),
      );
  }

  close(): void {
    this.isClosed = true;
    this.readable?.destroy();
    this.writable?.destroy();
  }
}

export function chunkBytes({ limits }: Guest): number {
  return Math.min(CHUNK_BYTES, Math.floor(limits.messageBytes / 2));
}

/** One read and one write at a time: that is the backpressure. */
function claim(stream: OpenStream, act: 'read' | 'write'): void {
  if (stream.busy[act] || !(act === 'read' ? stream.readable : stream.writable))
    throw new Refusal('EBADF', `cannot ${act} now`);
  stream.busy[act] = true;
}

async function writing(stream: OpenStream, work: () => Promise<void>): Promise<void> {
  claim(stream, 'write');
  try {
    await work();
  } finally {
    stream.busy.write = false;
  }
}

export function streamRead(guest: Guest, id: number): Later {
  const stream = guest.resources.get(id, OpenStream);
  const taints = stream.check();
  return new Later((settle) => {
    claim(stream, 'read');
    stream.read(chunkBytes(guest), (error, bytes) => {
      stream.busy.read = false;
      try {
        // The policy may have been narrowed while the read waited.
        if (bytes && (stream.check() || taints)) guest.authority.taint.set(true);
      } catch (refusal) {
        return settle(refusal);
      }
      settle(error, bytes);
    });
  });
}

export function streamWrite(guest: Guest, id: number, bytes: Uint8Array): Promise<void> {
  const stream = guest.resources.get(id, OpenStream);
  stream.check();
  return writing(stream, async () => {
    const writable = stream.writable!;
    await writeAll(writable, bytes);
    if (!queuesMoreThan(SEND_WINDOW_WRITES, writable)) return;
    // The stream asks for a pause by its bytes alone. An empty write is called back once all before it have gone.
    await new Promise((resolve) => writable.write(new Uint8Array(), resolve));
    if (writable.errored) throw writable.errored;
  });
}

function queuesMoreThan(writes: number, writable: Writable & { writableBuffer?: unknown[] }): boolean {
  return writable.writableLength > writes && (writable.writableBuffer?.length ?? 0) > writes;
}

/** A write that is not answered. If it fails, so does the stream, and the guest learns of it as it reads. */
export function streamSend(guest: Guest, id: number, bytes: Uint8Array): typeof NO_REPLY {
  const stream = guest.resources.get(id, OpenStream);
  const { writable } = stream;
  try {
    stream.check();
    if (!writable || stream.busy.write) throw new Refusal('EBADF', 'cannot write now');
    const isFull = writable.writableLength + bytes.length > writable.writableHighWaterMark + SEND_WINDOW_BYTES;
    if (isFull || queuesMoreThan(2 * SEND_WINDOW_WRITES, writable))
      throw new Refusal('ENOBUFS', 'too much was sent without waiting');
    // A view would keep its whole frame alive, so it is copied. Not into Buffer's pool, for the same reason.
    if (bytes.length > 0) writable.write(bytes.length < bytes.buffer.byteLength ? new Uint8Array(bytes) : bytes);
  } catch (error) {
    writable?.destroy(error as Error);
  }
  return NO_REPLY;
}

/** Answers once all that was written has gone out, so that closing next loses nothing. */
export function streamEnd(guest: Guest, id: number): Promise<void> {
  const stream = guest.resources.get(id, OpenStream);
  return writing(stream, async () => {
    const writable = stream.writable!;
    if (writable.destroyed || writable.writableEnded) return;
    await new Promise((resolve) => writable.once('close', resolve).end(resolve));
  });
}

export function streamClose(guest: Guest, id: number): void {
  const { resources } = guest;
  const [, stream] = resources.ofKind('socket').find(([open]) => open === id) ?? [];
  if (!(stream instanceof OpenStream) || stream.busy.write || !stream.writable?.writableLength)
    return resources.close(id);
  // The socket keeps its place meanwhile, so that lingering ones are bounded too.
  stream.busy.write = true;
  const close = (): void => (clearTimeout(timer), resources.close(id));
  const timer = setTimeout(close, LINGER_MS).unref();
  stream.writable.once('close', close).end(close);
}

export function stdinRead(guest: Guest, most: number): Uint8Array | null | Promise<Uint8Array | null> {
  return guest.stdin.read(Math.max(1, Math.min(most, chunkBytes(guest))));
}
