// Node's protocol between a socket and its handle, for handles that have no stream in the supervisor.
import 'node:net';
import { internalBinding } from '../../internal/node-library/index.js';
import type { LibuvStreamWrap, Request } from '../net/stream-wrap.js';

export type WriteRequest = Request & { error?: string };
export type Handle = LibuvStreamWrap;

const streams = internalBinding('stream_wrap');
const state = streams.streamBaseState as Int32Array;
const Base = streams.LibuvStreamWrap as typeof LibuvStreamWrap;

export const EOF = internalBinding('uv').UV_EOF as number;
export const uv = (name: string): number => internalBinding('uv')[`UV_${name}`] as number;

/** `tls` takes only a handle with this mark. `http` would parse from such a one in C++, unless it seems to be taken. */
Object.assign(Base.prototype, { isStreamBase: true, _consumed: true });

/** Takes over what a handle reads: bytes, or the status that ends the stream. */
export function listenTo(handle: Handle, listener: (read: Uint8Array | number) => void): void {
  handle.onread = (buffer) => {
    const length = state[streams.kReadBytesOrError as number];
    if (length < 0) listener(length);
    else if (buffer) listener(new Uint8Array(buffer, state[streams.kArrayBufferOffset as number], length));
    return undefined;
  };
}

/** Gives the status if the write is over at once. Otherwise `oncomplete` gets it. */
export function writeTo(handle: Handle, bytes: Uint8Array, oncomplete: Request['oncomplete']): number | undefined {
  const status = handle.writeBuffer({ oncomplete }, bytes) as number;
  return status !== 0 || !state[streams.kLastWriteWasAsync as number] ? status : undefined;
}

export abstract class StreamBase extends Base {
  #userBuffer: Uint8Array | undefined;

  /** Gives a status. If that is 0, the request is completed later, never from within. */
  protected abstract startWrite(request: WriteRequest, bytes: Uint8Array): number;

  override writeBuffer(given: WriteRequest | null, bytes: Uint8Array): number | object {
    const request = given ?? (new streams.WriteWrap() as WriteRequest);
    this.bytesWritten += bytes.length;
    const status = this.startWrite(request, bytes);
    state[streams.kBytesWritten as number] = bytes.length;
    state[streams.kLastWriteWasAsync as number] = status === 0 ? 1 : 0;
    return given || status !== 0 ? status : request;
  }

  override useUserBuffer(buffer: Uint8Array): void {
    this.#userBuffer = buffer;
  }

  protected emitRead(read: Uint8Array | number): void {
    if (typeof read === 'number') return void this.#callOnRead(read, 0);
    this.bytesRead += read.length;
    if (!this.#userBuffer) return void this.#callOnRead(read.length, read.byteOffset, read.buffer);
    for (let at = 0; at < read.length;) {
      const part = read.subarray(at, (at += this.#userBuffer.length || Infinity));
      this.#userBuffer.set(part);
      this.#userBuffer = this.#callOnRead(part.length, 0) ?? this.#userBuffer;
    }
  }

  #callOnRead(length: number, offset: number, buffer?: ArrayBufferLike): Uint8Array | undefined {
    state[streams.kReadBytesOrError as number] = length;
    state[streams.kArrayBufferOffset as number] = offset;
    return this.onread(buffer);
  }
}
