// Takes the web's and Node's standard objects apart into primitives, bytes and functions, and builds them from those.
// Both sides run this, each with its own classes. The parts may be lies, so each is checked before a constructor sees it.
import type { Duplex } from 'node:stream';
import type { StandardType } from './builtin-classes.js';
import type { Callable, Handles } from './handles.js';
import { watched } from './proxies.js';
import type { StandardCodec } from './side.js';
import { Signals } from './standard-signals.js';
import * as streams from './standard-streams.js';

export interface Platform {
  global<Name extends keyof typeof globalThis>(name: Name): (typeof globalThis)[Name];
  streams(): streams.Streams;
  /** Gives nothing if they cannot be had without waiting. */
  bytesOf(blob: Blob): Uint8Array | undefined;
}

/** The host of a URL takes time in proportion to the square of its length. */
const WEB_URL = /^(?:(?:https?|wss?|ftp):\/\/[^/\\]{1,4096}|file:\/\/[^/\\]{0,4096})\//;
const NO_BODY = [101, 103, 204, 205, 304];
const ENCODINGS = ['utf8', 'utf-8', 'utf16le', 'ucs2', 'latin1', 'binary', 'ascii', 'hex', 'base64', 'base64url'];

function isCheapUrl(href: string): boolean {
  const [, scheme] = /^([a-z][a-z\d+.-]*):/.exec(href.slice(0, 1024)) ?? [];
  return !!scheme && !/[^ -~]/.test(href) && (!/^(https?|wss?|ftp|file)$/.test(scheme) || WEB_URL.test(href));
}

/** A constructor copies these parts, so one that served many values would multiply a message's size. */
const copied = new WeakSet<object>();
const isFresh = (part: object): boolean => !copied.has(part) && !!copied.add(part);

/** Each Request that follows a signal listens to it, and Node warns of a leak when there are many. */
const MAX_FOLLOWERS = 100;
const followers = new WeakMap<AbortSignal, number>();
const mayFollow = (signal: AbortSignal): boolean =>
  followers.set(signal, (followers.get(signal) ?? 0) + 1).get(signal)! <= MAX_FOLLOWERS;

/** Hands out the parts in order, if they are of the expected type. */
class Parts {
  readonly #parts: unknown[];
  #next = 0;

  constructor(parts: unknown[]) {
    this.#parts = parts;
  }

  take<T>(fits: (part: unknown) => unknown): T {
    if (this.#next >= this.#parts.length || !fits(this.#parts[this.#next]))
      throw new TypeError('a part of the wrong type');
    return this.#parts[this.#next++] as T;
  }

  text = (): string => this.take((part) => typeof part === 'string');
  number = (): number => this.take((part) => typeof part === 'number');
  flag = (): boolean => this.take((part) => typeof part === 'boolean');
  step = (): Callable => this.take((part) => typeof part === 'function');
  bytes = (): Uint8Array<ArrayBuffer> => this.take((part) => part instanceof Uint8Array && isFresh(part.buffer));
  url = (): string => this.take((part) => typeof part === 'string' && isCheapUrl(part));

  get hasMore(): boolean {
    return this.#next < this.#parts.length;
  }
}

interface Codec<T> {
  /** A string is the reason why this one cannot cross. */
  describe(value: T, handles: Handles): unknown[] | string;
  build(parts: Parts, handles: Handles): T;
}

function withOwn<T extends object>(object: T, fields: Record<string, unknown>): T {
  for (const [key, value] of Object.entries(fields))
    if (Reflect.get(object, key) !== value) Object.defineProperty(object, key, { value, configurable: true });
  return object;
}

/** The streams of readable-stream 2 and 3, which many packages are built on, have no public getters for these. */
type StreamStates = Partial<Record<'_readableState' | '_writableState', { objectMode?: boolean; encoding?: string }>>;

function codecs(platform: Platform): Record<StandardType, Codec<object>> {
  const { global } = platform;
  const signals = new WeakMap<Handles, Signals>();
  const signalsOf = (handles: Handles): Signals =>
    signals.get(handles) ??
    signals.set(handles, new Signals(handles, () => new (global('AbortController'))())).get(handles)!;
  const instance = <T>(parts: Parts, name: keyof typeof globalThis): T =>
    parts.take((part) => part instanceof global(name));
  const headersOf = (parts: Parts): Headers => parts.take((part) => part instanceof global('Headers') && isFresh(part));
  const lent = ([step, abandon]: streams.Lent, handles: Handles): Callable => (
    handles.whenAbandoned(step, abandon),
    step
  );
  const url = (href: string, ...more: unknown[]): unknown[] | string =>
    isCheapUrl(href) ? [href, ...more] : 'a URL with so long a host';
  function blob(value: Blob, ...more: unknown[]): unknown[] | string {
    const bytes = platform.bytesOf(value);
    return bytes ? [bytes, value.type, ...more] : 'a Blob that reads from a file';
  }
  /** One that was read arrives as read. */
  const describeBody = ({ body, bodyUsed }: Request | Response): unknown => (bodyUsed ? true : body);
  function withBody<T extends Request | Response>(parts: Parts, make: (body: ReadableStream | string | null) => T): T {
    const body = parts.take<ReadableStream | true | null>(
      (part) => part === null || part === true || part instanceof global('ReadableStream'),
    );
    const message = make(body === true ? '' : body);
    if (body === true) message.arrayBuffer().catch(() => {});
    return message;
  }
  const nodeStream = (type: 'Readable' | 'Writable' | 'Duplex'): Codec<Duplex> => ({
    describe: (stream: Duplex & StreamStates, handles) => [
      (stream.readableObjectMode ?? stream._readableState?.objectMode) === true,
      (stream.writableObjectMode ?? stream._writableState?.objectMode) === true,
      (type !== 'Writable' && (stream.readableEncoding ?? stream._readableState?.encoding)) || '',
      lent(streams.lendNodeStream(stream, type !== 'Writable', type !== 'Readable'), handles),
    ],
    build(parts, handles) {
      const [readsObjects, writesObjects] = [parts.flag(), parts.flag()];
      const encoding =
        parts.take<BufferEncoding | ''>((part) => part === '' || ENCODINGS.includes(part as string)) || undefined;
      return streams.borrowNodeStream(
        platform.streams(),
        type,
        { readsObjects, writesObjects, encoding },
        watched(parts.step(), type, handles),
      ) as Duplex;
    },
  });
  const codec = <T extends object>(each: Codec<T>): Codec<object> => each as Codec<object>;

  return {
    URL: codec<URL>({ describe: ({ href }) => url(href), build: (parts) => new (global('URL'))(parts.url()) }),
    URLSearchParams: codec<URLSearchParams>({
      describe: (params) => [...params].flat(),
      build(parts) {
        const params = new (global('URLSearchParams'))();
        while (parts.hasMore) params.append(parts.text(), parts.text());
        return params;
      },
    }),
    Headers: codec<Headers>({
      describe: (headers) => [...headers].flat(),
      build(parts) {
        const headers = new (global('Headers'))();
        while (parts.hasMore) headers.append(parts.text(), parts.text());
        return headers;
      },
    }),
    Blob: codec<Blob>({
      describe: (value) => blob(value),
      build: (parts) => new (global('Blob'))([parts.bytes()], { type: parts.text() }),
    }),
    File: codec<File>({
      describe: (value) => blob(value, value.name, value.lastModified),
      build(parts) {
        const [bytes, type, name] = [parts.bytes(), parts.text(), parts.text()];
        return new (global('File'))([bytes], name, { type, lastModified: parts.number() });
      },
    }),
    FormData: codec<FormData>({
      // Node 20 holds a Blob in a wrapper of its own.
      describe: (form) =>
        [...form].flatMap(([name, value]) => [
          name,
          typeof value === 'string' || value instanceof global('Blob') ? value : fileOf(value),
        ]),
      build(parts) {
        const form = new (global('FormData'))();
        while (parts.hasMore)
          form.append(
            parts.text(),
            parts.take<string>((part) => typeof part === 'string' || part instanceof global('Blob')),
          );
        return form;
      },
    }),
    Request: codec<Request>({
      describe: (request) =>
        url(request.url, request.method, request.redirect, request.headers, describeBody(request), request.signal),
      build(parts) {
        const [href, method, redirect] = [parts.url(), parts.text(), parts.text() as Request['redirect']];
        const headers = headersOf(parts);
        return withBody(parts, (body) => {
          const signal = instance<AbortSignal>(parts, 'AbortSignal');
          const init = { method, redirect, headers, body, signal: mayFollow(signal) ? signal : null };
          // Its own signal would follow this one only for as long as the request itself is held.
          return withOwn(new (global('Request'))(href, { ...init, duplex: 'half' }), { signal });
        });
      },
    }),
    Response: codec<Response>({
      describe: (response) => {
        const { status, statusText, url, redirected, type, headers } = response;
        return [status, statusText, url, redirected, type, headers, describeBody(response)];
      },
      build(parts) {
        const [status, statusText] = [parts.take<number>((part) => Number.isInteger(part)), parts.text()];
        const fields = {
          status,
          url: parts.text(),
          redirected: parts.flag(),
          type: parts.text(),
          ok: status >= 200 && status < 300,
        };
        const init = {
          status: status >= 200 && status <= 599 ? status : 500,
          statusText,
          headers: headersOf(parts),
        };
        return withBody(parts, (body) =>
          withOwn(new (global('Response'))(NO_BODY.includes(status) ? null : body, init), fields),
        );
      },
    }),
    AbortSignal: codec<AbortSignal>({
      describe: (signal, handles) => (signal.aborted ? [0, signal.reason] : [signalsOf(handles).lend(signal)]),
      build(parts, handles) {
        const id = parts.take<number>((part) => Number.isSafeInteger(part) && (part as number) >= 0);
        return id === 0 ? global('AbortSignal').abort(parts.take(() => true)) : signalsOf(handles).borrow(id);
      },
    }),
    ReadableStream: codec<ReadableStream>({
      describe: (stream, handles) => [lent(streams.lendWebReadable(stream), handles)],
      build: (parts, handles) =>
        streams.borrowWebReadable(global('ReadableStream'), watched(parts.step(), 'Readable', handles)),
    }),
    WritableStream: codec<WritableStream>({
      describe: (stream, handles) => [lent(streams.lendWebWritable(stream), handles)],
      build: (parts, handles) =>
        streams.borrowWebWritable(global('WritableStream'), watched(parts.step(), 'Writable', handles)),
    }),
    TransformStream: codec<TransformStream>({
      describe: ({ readable, writable }) => [readable, writable],
      build: (parts) =>
        withOwn(new (global('TransformStream'))(), {
          readable: instance(parts, 'ReadableStream'),
          writable: instance(parts, 'WritableStream'),
        }),
    }),
    Readable: codec(nodeStream('Readable')),
    Writable: codec(nodeStream('Writable')),
    Duplex: codec(nodeStream('Duplex')),
  };

  function fileOf(wrapper: File): File {
    const { name, type, lastModified } = wrapper;
    return new (global('File'))([wrapper.slice()], name, { type, lastModified });
  }
}

export function standardCodec(platform: Platform): StandardCodec {
  const all = codecs(platform);
  return {
    describe: (type, value, handles) => all[type].describe(value, handles!),
    build(type, list, handles) {
      const parts = new Parts(list);
      const value = all[type].build(parts, handles!);
      if (parts.hasMore) throw new TypeError('too many parts');
      return value;
    },
  };
}
