import { Buffer } from 'node:buffer';
import type { Request } from '../net/stream-wrap.js';
import { EOF, StreamBase } from './stream-base.js';

/** The handle that Node puts over any duplex stream, so that TLS can run on it. */
export class JSStream extends StreamBase {
  declare onreadstart: () => number;
  declare onreadstop: () => number;
  declare onshutdown: (request: Request) => number;
  declare onwrite: (request: Request, chunks: Buffer[]) => number;

  override readStart(): number {
    return this.onreadstart();
  }

  override readStop(): number {
    return this.onreadstop();
  }

  override shutdown(request: Request): number {
    return this.onshutdown(request);
  }

  protected startWrite(request: Request, bytes: Uint8Array): number {
    return this.onwrite(request, [Buffer.from(bytes)]);
  }

  finishWrite(request: Request, status: number): void {
    request.oncomplete(status);
  }

  finishShutdown(request: Request, status: number): void {
    request.oncomplete(status);
  }

  readBuffer(bytes: Uint8Array): void {
    if (bytes.length > 0) this.emitRead(new Uint8Array(bytes));
  }

  emitEOF(): void {
    this.emitRead(EOF);
  }
}
