// Node's native TLS stream over a stream in memory. Both call back at once and need no event loop. What they say is
// queued as data, and the guest's handle acts on it when the native code has returned.
import { setImmediate } from 'node:timers';
import type { Outcome, TlsEvent } from '../../../../src/wire/tls.js';
import { bytes, integer, type Tools } from '../library/table.js';
import { callChecked, count, data, dataOrNull, flag, int32, invalidState, optional, text } from './checks.js';
import type { Methods, Native } from './checks.js';
import { Context } from './context.js';
import { describe, outcomeOf } from './describe.js';

/** Runs the guest's `ALPNCallback` or `pskCallback`, whose answer OpenSSL needs at once. */
export type AskGuest = (question: string, args?: unknown) => unknown;

/** Each name follows a byte with its length. */
function protocols(value: unknown): Buffer {
  const list = data(value);
  for (let at = 0; at < list.length; at += list[at] + 1) integer(list[at], 1, list.length - at - 1);
  return list;
}

/** These change nothing, so they may be called from within a callback. */
const QUERIES: Methods = {
  exportKeyingMaterial: [count, text, optional(data)],
  getALPNNegotiatedProtocol: [],
  getCertificate: [],
  getCipher: [],
  getEphemeralKeyInfo: [],
  getFinished: [],
  getPeerCertificate: [flag],
  getPeerFinished: [],
  getPeerX509Certificate: [],
  getProtocol: [],
  getServername: [],
  getSession: [],
  getSharedSigalgs: [],
  getTLSTicket: [],
  getX509Certificate: [],
  hasPeerCertificate: [],
  isSessionReused: [],
  verifyError: [],
};

const METHODS: Methods = {
  ...QUERIES,
  certCbDone: [],
  clientHelloDone: [],
  enableALPNCb: [],
  enableCertCb: [],
  enableKeylogCallback: [],
  enablePskCallback: [],
  enableSessionCallbacks: [],
  endParser: [],
  loadSession: [dataOrNull],
  newSessionDone: [],
  renegotiate: [],
  requestOCSP: [],
  setALPNProtocols: [protocols],
  setKeyCert: [(state) => Context.of(state as object).complete(true)],
  setMaxSendFragment: [int32],
  setOCSPResponse: [dataOrNull],
  setPskIdentityHint: [text],
  setServername: [text],
  setSession: [dataOrNull],
  setVerifyMode: [flag, flag],
  start: [],
};

const CALLBACKS =
  'oncertcb onclienthello onerror onhandshakedone onhandshakestart onkeylog onnewsession onocspresponse'.split(' ');

/** The callback that each of these answers, once. */
const ANSWERS = new Map([
  ['certCbDone', 'oncertcb'],
  ['clientHelloDone', 'onclienthello'],
  ['endParser', 'onclienthello'],
  ['newSessionDone', 'onnewsession'],
]);

interface Bindings {
  js_stream: { JSStream: new () => Native };
  tls_wrap: { wrap(...args: unknown[]): Native; TLSWrap: { prototype: object } };
  stream_wrap: Record<'WriteWrap' | 'ShutdownWrap', new () => { error?: string }> &
    Record<'kReadBytesOrError' | 'kArrayBufferOffset', number> & { streamBaseState: Int32Array };
  symbols: { onpskexchange: symbol };
}
const bindingOf = <Name extends keyof Bindings>(tools: Tools, name: Name): Bindings[Name] =>
  tools.binding(name) as never;

export const connectionMethods = (tools: Tools): string[] =>
  Object.keys(METHODS).filter((name) => name in bindingOf(tools, 'tls_wrap').TLSWrap.prototype);

export class Connection {
  readonly #streams: Bindings['stream_wrap'];
  readonly #wire: Native;
  readonly #tls: Native;
  readonly #isServer: boolean;
  readonly #unanswered = new Set<string>();
  /** Completes what the TLS stream has asked of the wire. */
  readonly #completions: (() => void)[] = [];
  /** The bytes of each `cipher` and `plain` event. */
  readonly #payloads: Uint8Array[][] = [];
  #events: TlsEvent[] = [];
  #hasStarted = false;
  #isWriting = false;
  /** Stays set if an interruption cuts a step short, after which OpenSSL's state cannot be relied on. */
  #isBusy = false;
  #asksGuest = false;
  #mayDefer = false;
  #awaitedTurns = 0;

  constructor(tools: Tools, context: Context, isServer: boolean, ask: AskGuest) {
    this.#isServer = isServer;
    this.#streams = bindingOf(tools, 'stream_wrap');
    this.#wire = Object.assign(new (bindingOf(tools, 'js_stream').JSStream)(), {
      isClosing: () => false,
      onreadstart: () => 0,
      onreadstop: () => 0,
      onshutdown: (request: object) => this.#completeLater('finishShutdown', request),
      onwrite: (request: object, chunks: Buffer[]) => {
        this.#queueCipher(chunks);
        return this.#completeLater('finishWrite', request);
      },
    });
    this.#tls = bindingOf(tools, 'tls_wrap').wrap(this.#wire, context.complete(isServer), isServer, false);
    for (const name of CALLBACKS) this.#tls[name] = (...args) => this.#queueCallback(name, args);
    Object.defineProperty(this.#tls, 'servername', { set: (name: string) => this.#events.push(['servername', name]) });
    Object.assign(this.#tls, {
      onread: (buffer?: ArrayBuffer) => this.#queuePlain(buffer),
      ALPNCallback: (offered: Buffer) => chooseProtocol(ask, offered),
      [bindingOf(tools, 'symbols').onpskexchange]: (...args: unknown[]) => sharedKey(ask, isServer, args),
    });
    this.#tls.readStart();
  }

  run(name: string, args: unknown[]): Outcome {
    if (Object.hasOwn(QUERIES, name)) return outcomeOf(() => this.#query(name, args));
    if (this.#isBusy) {
      // An ALPNCallback may choose the certificate.
      if (name === 'setKeyCert') return outcomeOf(() => callChecked(this.#tls, METHODS, name, args));
      throw invalidState('The TLS connection is in the middle of another step');
    }
    this.#isBusy = true;
    const outcome = outcomeOf(() => this.#step(name, args));
    while (this.#completions.length > 0) this.#completions.shift()!();
    outcome.events = this.#events;
    this.#events = [];
    if (this.#mayDefer && name !== 'poll') {
      this.#awaitedTurns++;
      setImmediate(() => this.#awaitedTurns--);
    }
    outcome.isDeferred = this.#awaitedTurns > 0 && this.#mayDefer;
    this.#isBusy = false;
    return outcome;
  }

  take(target: Buffer): void {
    let at = 0;
    for (const chunk of this.#payloads.shift() ?? []) {
      target.set(chunk, at);
      at += chunk.length;
    }
  }

  close(): void {
    // Otherwise OpenSSL may be on the stack, and the collector frees it.
    if (!this.#isBusy) this.#tls.destroySSL();
  }

  #query(name: string, args: unknown[]): unknown {
    const result = callChecked(this.#tls, QUERIES, name, args);
    if (!name.endsWith('X509Certificate') || !result) return result;
    const chain: unknown[] = [];
    for (let link = result as Native | undefined; link; link = link.getIssuerCert() as Native) chain.push(link.raw());
    return chain;
  }

  #step(name: string, args: unknown[]): unknown {
    switch (name) {
      case 'poll':
        return undefined;
      case 'receive':
        return this.#wire.readBuffer(this.#input(args[0]));
      case 'receiveEnd':
        return this.#wire.emitEOF();
      case 'write':
        return this.#write(this.#input(args[0]));
      case 'shutdown':
        return this.#tls.shutdown(Object.assign(new this.#streams.ShutdownWrap(), { oncomplete() {} }));
      case 'start':
      case 'setServername':
        if (this.#isServer || this.#hasStarted) throw invalidState(`${name} is for a client before its handshake`);
        this.#hasStarted = name === 'start';
        break;
      case 'enableALPNCb':
      case 'enablePskCallback':
        this.#asksGuest = true;
        break;
      case 'enableCertCb':
      case 'enableSessionCallbacks':
        // Later Nodes make these callbacks of a server from their event loop.
        this.#mayDefer = this.#isServer;
    }
    const question = ANSWERS.get(name);
    if (question && !this.#unanswered.delete(question)) return undefined;
    if (name === 'certCbDone' && args[0]) Reflect.set(this.#tls, 'sni_context', Context.of(args[0]).complete(true));
    return callChecked(this.#tls, METHODS, name, args);
  }

  /** Node goes on reading its input after a callback, in which the guest could have detached or shrunk its buffer. */
  #input(value: unknown): Buffer {
    return this.#asksGuest ? data(value) : bytes(value);
  }

  #write(plain: Buffer): void {
    if (this.#isWriting) throw invalidState('The TLS connection has a write under way');
    const request = new this.#streams.WriteWrap();
    const oncomplete = (status: number): void => {
      this.#isWriting = false;
      this.#events.push(['written', status, request.error]);
    };
    this.#isWriting = true;
    const status = this.#tls.writeBuffer(Object.assign(request, { oncomplete }), plain) as number;
    if (status !== 0) oncomplete(status);
  }

  #completeLater(method: string, request: object): number {
    this.#completions.push(() => this.#wire[method](request, 0));
    return 0;
  }

  #queueCipher(chunks: Buffer[]): void {
    const length = chunks.reduce((sum, chunk) => sum + chunk.length, 0);
    const last = this.#events.at(-1);
    if (last?.[0] === 'cipher') {
      last[1] += length;
      this.#payloads.at(-1)!.push(...chunks);
    } else if (length > 0) {
      this.#events.push(['cipher', length]);
      this.#payloads.push(chunks);
    }
  }

  #queuePlain(buffer: ArrayBuffer | undefined): void {
    const { streamBaseState, kReadBytesOrError, kArrayBufferOffset } = this.#streams;
    const length = streamBaseState[kReadBytesOrError];
    if (length < 0) this.#events.push(['end']);
    if (length <= 0) return;
    this.#events.push(['plain', length]);
    this.#payloads.push([new Uint8Array(buffer!, streamBaseState[kArrayBufferOffset], length)]);
  }

  #queueCallback(name: string, args: unknown[]): void {
    // This time only counts renegotiations, and must not serve as a fine clock.
    if (name === 'onhandshakestart' && typeof args[0] === 'number') args[0] = Math.ceil(args[0] / 1000) * 1000;
    if (name === 'onhandshakedone') this.#mayDefer = false;
    this.#unanswered.add(name);
    this.#events.push(['callback', name, describe(args)]);
  }
}

/** Gives the offset of the chosen protocol, at which Node reads without a check. */
function chooseProtocol(ask: AskGuest, offered: Buffer): number | undefined {
  const chosen = ask('protocol', describe([offered]));
  for (let at = 0; at < offered.length; at += offered[at] + 1) if (at === chosen) return at;
  return undefined;
}

function sharedKey(ask: AskGuest, isServer: boolean, args: unknown[]): unknown {
  const key = ask('key', describe(args));
  if (!Buffer.isBuffer(key)) return undefined;
  const psk = Buffer.from(key);
  if (isServer) return psk;
  const identity = ask('identity');
  return typeof identity === 'string' ? { psk, identity } : undefined;
}
