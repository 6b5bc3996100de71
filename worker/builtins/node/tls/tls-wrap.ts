// Node's TLS handle. OpenSSL runs in the outer realm; this carries bytes between it and the handle underneath.
import type { Described, TlsEvent } from '../../../../src/wire/tls.js';
import { callLibrary, reportError, Timeout, unsupported } from '../../../runtime/api.js';
import { internalBinding } from '../../internal/node-library/index.js';
import type { Exports } from '../../internal/node-library/library.js';
import type { Request } from '../net/stream-wrap.js';
import { CipherWriter } from './cipher-writer.js';
import { callEngine, crossing, forward, METHODS, resultOf, revive } from './engine.js';
import { EventQueue } from './event-queue.js';
import { JSStream } from './js-stream.js';
import { SecureContext } from './secure-context.js';
import { EOF, listenTo, StreamBase, uv, type Handle, type WriteRequest } from './stream-base.js';

/** A large write is encrypted as the peer takes it. With its overhead, a slice fits one message to the supervisor. */
const SLICE_BYTES = 60 * 16_384;
const MAX_POLL_MS = 100;
const { owner_symbol: OWNER, onpskexchange: ON_PSK } = internalBinding('symbols') as Record<string, symbol>;

/** The object itself is the key to its connection in the outer realm. */
export class TLSWrap extends StreamBase {
  declare sni_context: unknown;
  readonly #parent: Handle;
  readonly #writer: CipherWriter;
  readonly #queue = new EventQueue(() => this.#recover());
  #write: { request: WriteRequest; rest: Uint8Array } | undefined;
  /** The end of a handshake, while its listeners run. */
  #verifying: TlsEvent | undefined;
  #poll: Timeout | undefined;
  /** More than 0 after an interruption, if bytes may have been lost. */
  #stepsUnderWay = 0;
  #hasEnded = false;
  #isStopped = false;
  #isDestroyed = false;
  #identity: unknown;

  constructor(parent: Handle, context: SecureContext, isServer: boolean, hasEarlierWrites: boolean) {
    super();
    this.#parent = parent;
    this.#writer = new CipherWriter(parent);
    if (hasEarlierWrites) this.#writer.hold('earlier writes');
    callLibrary('tlsOpen', this, context, isServer, (question: string, args?: string) => this.#answer(question, args));
    listenTo(parent, (read) => this.#receive(read, parent instanceof JSStream ? 'together' : 'now'));
  }

  get #callbacks(): Exports & Record<symbol, Exports[string]> {
    return this as Exports;
  }

  /** Calls the native handle, and queues what it said meanwhile. */
  step(name: string, ...args: unknown[]): unknown {
    if (this.#isDestroyed) return undefined;
    return this.#queue.after(() => {
      this.#stepsUnderWay++;
      try {
        const outcome = callEngine('tlsRun', this, name, ...args);
        for (const event of outcome.events ?? []) this.#accept(event);
        if (outcome.isDeferred) this.#pollAfter(name === 'poll' ? (args[0] as number) * 2 : 1);
        if (outcome.events) this.#writer.flush();
        return resultOf(outcome);
      } finally {
        this.#stepsUnderWay--;
      }
    });
  }

  #pollAfter(ms: number): void {
    const poll = (): void => {
      this.#poll = undefined;
      this.step('poll', ms);
    };
    this.#poll ??= new Timeout(poll, Math.min(ms, MAX_POLL_MS), [], false);
  }

  #take(length: number): Uint8Array {
    const bytes = new Uint8Array(length);
    callLibrary('tlsTake', this, bytes);
    return bytes;
  }

  #report(job: () => unknown): void {
    this.#queue.add(() => this.#isStopped || job());
  }

  #accept(event: TlsEvent): void {
    switch (event[0]) {
      case 'cipher':
        return this.#writer.add(this.#take(event[1]));
      case 'plain': {
        const bytes = this.#take(event[1]);
        return this.#report(() => this.emitRead(bytes));
      }
      case 'end':
        this.#hasEnded = true;
        return this.#report(() => this.emitRead(EOF));
      case 'servername':
        return this.#report(() => Reflect.set(this.#callbacks[OWNER] as object, 'servername', event[1]));
      case 'written':
        return this.#queue.add(() => this.#afterSlice(event[1], event[2] ?? undefined));
      case 'callback':
        if (event[1] === 'onhandshakedone') return this.#acceptHandshake(event);
        return this.#report(() => this.#callbacks[event[1]]?.(...(revive(event[2]) as unknown[])));
    }
  }

  /** OpenSSL goes on to encrypt what was written early. That must not leave before the certificate has been judged. */
  #acceptHandshake(event: TlsEvent): void {
    this.#writer.hold(event);
    this.#report(() => {
      this.#verifying = event;
      try {
        this.#callbacks.onhandshakedone();
      } finally {
        this.#verifying = undefined;
        this.#writer.release(event);
      }
    });
  }

  #answer(question: string, described: string | undefined): unknown {
    try {
      if (question === 'identity') return this.#identity;
      const args = revive(JSON.parse(described!) as Described) as unknown[];
      if (question === 'protocol') return this.#callbacks.ALPNCallback(...args);
      const key = this.#callbacks[ON_PSK](...args) as Exports | undefined;
      this.#identity = key?.identity;
      return crossing(key?.psk ?? key);
    } catch (error) {
      return reportError(error);
    }
  }

  #receive(read: Uint8Array | number, start: 'now' | 'together'): void {
    if (this.#hasEnded) return;
    this.#queue.after(() => {
      if (read === EOF) this.step('receiveEnd');
      else if (typeof read === 'number') this.#report(() => this.emitRead(read));
      else this.step('receive', read);
    }, start);
  }

  /** For what the socket had read before it was wrapped. */
  receive(bytes: Uint8Array): void {
    this.#receive(bytes, 'together');
  }

  protected startWrite(request: WriteRequest, bytes: Uint8Array): number {
    if (this.#isDestroyed) return uv('EPROTO');
    this.#write = { request, rest: bytes };
    // A listener of `secureConnect` may write and then destroy. No write is waiting, or this one would not have come.
    this.#writer.release(this.#verifying);
    this.#writeSlice();
    return 0;
  }

  #writeSlice(): void {
    const write = this.#write!;
    const slice = write.rest.subarray(0, SLICE_BYTES);
    this.writeQueueSize = write.rest.length;
    write.rest = write.rest.subarray(SLICE_BYTES);
    this.step('write', slice);
  }

  #afterSlice(failure: number, reason: string | undefined): void {
    if (failure !== 0) return this.#finishWrite(failure, reason);
    this.#writer.whenSent((status) => {
      if (status === 0 && this.#write?.rest.length) this.#writeSlice();
      else this.#queue.after(() => this.#queue.add(() => this.#finishWrite(status)));
    });
  }

  #finishWrite(status: number, reason?: string): void {
    const request = this.#write?.request;
    this.#write = undefined;
    this.writeQueueSize = 0;
    if (request && reason !== undefined) request.error = reason;
    request?.oncomplete(status);
  }

  override shutdown(request: Request): number {
    this.step('shutdown');
    this.#writer.whenSent(() => {
      const status = this.#parent.shutdown(request);
      if (status !== 0) this.#queue.after(() => this.#queue.add(() => request.oncomplete(status)));
    });
    return 0;
  }

  override readStart(): number {
    return this.#hasEnded ? 0 : this.#parent.readStart();
  }

  override readStop(): number {
    return this.#parent.readStop();
  }

  override asyncReset(): void {
    super.asyncReset();
    this.#parent.asyncReset();
  }

  writesIssuedByPrevListenerDone(): void {
    this.#writer.release('earlier writes');
  }

  certCbDone(): void {
    const context = this.sni_context;
    if (context instanceof SecureContext || Object(context) !== context)
      this.step('certCbDone', context instanceof SecureContext ? context : undefined);
    else this.#callbacks.onerror(new TypeError('Invalid SNI context'));
  }

  enableTrace(): never {
    throw unsupported('the TLS trace', "listen for 'keylog' instead");
  }

  /** The socket is being destroyed, perhaps because the peer failed its check: nothing more goes in or out. */
  stop(): void {
    this.#isStopped = this.#hasEnded = true;
    this.#writer.stop();
  }

  destroySSL(): void {
    if (this.#isDestroyed) return;
    this.#isDestroyed = true;
    this.stop();
    this.#poll?.close();
    callLibrary('tlsClose', this);
    this.#finishWrite(uv('ECANCELED'), 'Canceled because of SSL destruction');
  }

  #recover(): void {
    if (this.#stepsUnderWay === 0 && !this.#verifying) return void (this.reading && this.readStart());
    this.stop();
    this.emitRead(uv('ECANCELED'));
  }
}
forward(TLSWrap, METHODS.connection, (self, name, args) => self.step(name, ...args));
