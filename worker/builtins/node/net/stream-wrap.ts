// libuv's stream, over one that the supervisor holds.
import { Buffer } from 'node:buffer';
import type { Settler } from '../../../../src/wire/handles.js';
import { SEND_WINDOW_BYTES, SEND_WINDOW_WRITES, type SocketInfo } from '../../../../src/wire/requests.js';
import { askAsync, nextTick, task, tell, Timeout } from '../../../runtime/api.js';
import { chunksOf } from '../../chunks.js';
import type { Exports } from '../../internal/node-library/library.js';
import { RemoteStream } from '../../remote-stream.js';
import { statusOf, uv, whenAnswered } from './status.js';

export interface Request {
  oncomplete(status: number, ...more: unknown[]): void;
}

/** Node 24 and later pass none, and take one back if the write is not done at once. */
type WriteRequest = Request | null;

const SLOTS = {
  kReadBytesOrError: 0,
  kArrayBufferOffset: 1,
  kBytesWritten: 2,
  kLastWriteWasAsync: 3,
  kLastWriteErr: 4,
};
const state = new Int32Array(5);
let lastAsyncId = 0;

class WriteWrap {
  writeStatus = null;
}

export class LibuvStreamWrap {
  declare onread: (buffer?: ArrayBufferLike) => Uint8Array | undefined;
  reading = false;
  bytesRead = 0;
  bytesWritten = 0;
  writeQueueSize = 0;
  readonly fd = -1;
  /** The supervisor's number for the stream, once there is one. */
  protected id: number | undefined;
  protected isClosed = false;
  #asyncId = ++lastAsyncId;
  /** Private, as it can make any request. */
  #remote: RemoteStream | undefined;
  #context = task.context;
  #owner = task.owner;
  #isRefed = true;
  #wantsData = false;
  #isReadPending = false;
  #hasEnded = false;
  /** What was read and not yet handed on: bytes, or the status that ends the stream. */
  #unread: Uint8Array | number | undefined;
  #userBuffer: Uint8Array | undefined;
  /** Bytes sent since the supervisor last said that it had room. */
  #unconfirmed = 0;
  /** The last write or shutdown that is still under way. The supervisor takes one at a time. */
  #lastWrite: Promise<void> | undefined;

  protected attach(id: number): void {
    this.#remote = new RemoteStream((this.id = id));
    this.#remote.setRefed(this.#isRefed);
    if (this.#wantsData) this.readStart();
  }

  protected nextConnection(): Promise<SocketInfo | null> {
    return this.#remote!.ask('accept');
  }

  getAsyncId(): number {
    return this.#asyncId;
  }

  getProviderType(): number {
    return 0;
  }

  /** An agent calls this when it gives the socket to another request. */
  asyncReset(): void {
    this.#asyncId = ++lastAsyncId;
    this.#context = task.context;
  }

  useUserBuffer(buffer: Uint8Array): void {
    this.#userBuffer = buffer;
  }

  readStart(): number {
    this.#wantsData = true;
    if (this.#unread === undefined) this.#read();
    else nextTick(() => this.#deliver());
    return 0;
  }

  readStop(): number {
    this.#wantsData = false;
    return 0;
  }

  #read(): void {
    if (!this.#remote || this.isClosed || this.#isReadPending || this.#hasEnded) return;
    this.#isReadPending = true;
    this.#remote.readWith(this.#reader);
  }

  readonly #reader: Settler = {
    resolve: (bytes) => nextTick(this.#received, [bytes ?? uv('EOF')]),
    reject: (error) => nextTick(() => this.#received(statusOf(error))),
  };

  readonly #received = (unread: Uint8Array | number): void => {
    this.#isReadPending = false;
    this.#hasEnded = typeof unread === 'number';
    this.#unread = unread;
    this.#deliver();
  };

  #deliver(): void {
    const unread = this.#unread;
    if (unread === undefined || !this.#wantsData || this.isClosed) return;
    this.#unread = undefined;
    task.context = this.#context;
    task.owner = this.#owner;
    try {
      if (typeof unread === 'number') {
        state[SLOTS.kReadBytesOrError] = unread;
        this.onread();
      } else this.#deliverBytes(unread);
    } finally {
      if (this.#wantsData) this.readStart();
    }
  }

  #deliverBytes(bytes: Uint8Array): void {
    const target = this.#userBuffer;
    const length = Math.min(bytes.length, target?.length ?? Infinity);
    if (length < bytes.length) this.#unread = bytes.subarray(length);
    target?.set(bytes.subarray(0, length));
    this.bytesRead += length;
    state[SLOTS.kReadBytesOrError] = length;
    state[SLOTS.kArrayBufferOffset] = bytes.byteOffset;
    const next = this.onread(target ? undefined : bytes.buffer);
    if (target && next) this.#userBuffer = next;
  }

  writeBuffer(request: WriteRequest, bytes: Uint8Array): number | object {
    const remote = this.#remote;
    state[SLOTS.kBytesWritten] = bytes.length;
    state[SLOTS.kLastWriteWasAsync] = 0;
    if (!remote || this.isClosed) return uv('EBADF');
    this.bytesWritten += bytes.length;
    // What comes back on a socket that is kept alive belongs to the call that last wrote to it.
    this.#owner = task.owner;
    // As with a kernel's buffer, a small write is done at once. If it fails after all, the read that waits says so.
    const share = Math.max(bytes.length, SEND_WINDOW_BYTES / SEND_WINDOW_WRITES);
    const hasRoom = !this.#lastWrite && this.#unconfirmed + share <= SEND_WINDOW_BYTES;
    if (hasRoom && this.#wantsData && !this.#hasEnded) {
      this.#unconfirmed += share;
      for (const chunk of chunksOf(bytes)) tell('streamSend', remote.id, chunk);
      return 0;
    }
    const pending = request ?? (new WriteWrap() as unknown as Request);
    state[SLOTS.kLastWriteWasAsync] = 1;
    this.writeQueueSize += bytes.length;
    this.#inTurn(pending, async () => {
      for (const chunk of chunksOf(bytes)) {
        await remote.write(chunk);
        this.writeQueueSize -= chunk.length;
        this.#unconfirmed = 0;
      }
    });
    return request ? 0 : pending;
  }

  #inTurn(request: Request, work: () => Promise<void>): void {
    const done = (this.#lastWrite = this.#lastWrite?.then(work) ?? work());
    whenAnswered(done, (status) => {
      if (this.#lastWrite === done) this.#lastWrite = undefined;
      request.oncomplete(status && this.isClosed ? uv('ECANCELED') : status);
    });
  }

  writev(request: WriteRequest, chunks: unknown[], allBuffers: boolean): number | object {
    const parts = allBuffers ? (chunks as Uint8Array[]) : [];
    for (let index = 0; !allBuffers && index < chunks.length; index += 2) {
      const chunk = chunks[index] as string | Uint8Array;
      parts.push(typeof chunk === 'string' ? Buffer.from(chunk, chunks[index + 1] as BufferEncoding) : chunk);
    }
    return this.writeBuffer(request, Buffer.concat(parts));
  }

  writeUtf8String(request: WriteRequest, text: string): number | object {
    return this.writeBuffer(request, Buffer.from(text, 'utf8'));
  }

  writeLatin1String(request: WriteRequest, text: string): number | object {
    return this.writeBuffer(request, Buffer.from(text, 'latin1'));
  }

  writeAsciiString(request: WriteRequest, text: string): number | object {
    return this.writeLatin1String(request, text);
  }

  writeUcs2String(request: WriteRequest, text: string): number | object {
    return this.writeBuffer(request, Buffer.from(text, 'utf16le'));
  }

  shutdown(request: Request): number {
    const remote = this.#remote;
    if (!remote || this.isClosed) return uv('ENOTCONN');
    this.#inTurn(request, () => remote.end());
    return 0;
  }

  close(callback?: () => void): void {
    if (this.isClosed) return;
    this.isClosed = true;
    if (this.#remote) whenAnswered(askAsync('streamClose', this.#remote.id), () => callback?.());
    else if (callback) new Timeout(() => callback(), 0, [], false);
    this.#remote?.setRefed(false);
  }

  ref(): void {
    if (!this.isClosed) this.#remote?.setRefed(true);
    this.#isRefed = true;
  }

  unref(): void {
    this.#isRefed = false;
    this.#remote?.setRefed(false);
  }

  hasRef(): boolean {
    return this.#isRefed && !this.isClosed;
  }

  setBlocking(): number {
    return 0;
  }
}

export const streamWrap = (): Exports => ({
  ...SLOTS,
  streamBaseState: state,
  LibuvStreamWrap,
  WriteWrap,
  ShutdownWrap: class ShutdownWrap {},
});
