import { apply, define, defineProperty, promiseThen } from '../../src/wire/intrinsics.js';
import { hideFunctionConstructors } from './abilities.js';
import { installConsole } from './console.js';
import { nodePart, partUnlessLoading } from './statics.js';
import { queueMicrotask, Timeout, timers } from './timers.js';

/** A global that is made at first use, and can be replaced like any other. */
export function defineLazy(target: object, name: string, make: () => unknown, enumerable = false): void {
  const set = (value: unknown): void => define(target, name, value, enumerable);
  const get = (): unknown => {
    const value = make();
    if (value !== undefined) set(value);
    return value;
  };
  defineProperty(target, name, { __proto__: null, get, set, enumerable, configurable: true } as PropertyDescriptor);
}

const FROM_PARTS = {
  text: 'TextEncoder TextDecoder atob btoa',
  events: 'Event CustomEvent EventTarget AbortController AbortSignal DOMException',
  clone: 'structuredClone',
  performance: 'performance',
  'web-crypto': 'crypto CryptoKey',
  compression: 'CompressionStream DecompressionStream',
  'web-streams': 'ReadableStream WritableStream TransformStream TextEncoderStream TextDecoderStream',
  blob: 'Blob File',
  fetch: 'fetch Request Response Headers FormData',
};

/** How often the child is woken while V8 has something of the guest's in the background. */
const POLL_MS = 5;

/** The child sleeps on its pipe, where V8 cannot finish anything in the background. */
function settleBackgroundWork(): void {
  const { Module, Instance } = WebAssembly;
  const compile = async (bytes: BufferSource): Promise<WebAssembly.Module> => new Module(bytes);
  async function instantiate(source: BufferSource | WebAssembly.Module, imports?: object): Promise<unknown> {
    const module = source instanceof Module ? source : new Module(source as BufferSource);
    await undefined;
    const instance = new Instance(module, imports);
    return module === source ? instance : { module, instance };
  }
  // Node's own streaming forms are functions of the outer realm.
  const bodyOf = async (response: Promise<Response>): Promise<ArrayBuffer> => (await response).arrayBuffer();
  Object.assign(WebAssembly, {
    compile,
    instantiate,
    compileStreaming: async (response: Promise<Response>) => compile(await bodyOf(response)),
    instantiateStreaming: async (response: Promise<Response>, imports?: object) =>
      instantiate(await bodyOf(response), imports),
  });

  const { waitAsync } = Atomics;
  const pollingWait = (...args: unknown[]): unknown => {
    const wait = apply(waitAsync, Atomics, args) as ReturnType<typeof waitAsync>;
    if (wait.async) {
      const poll = new Timeout(() => {}, POLL_MS, [], true);
      if (!Number.isFinite(args[3])) poll.unref();
      const stop = (): unknown => poll.close();
      void promiseThen(wait.value, stop, stop);
    }
    return wait;
  };
  define(Atomics, 'waitAsync', pollingWait, false);
}

export function installGlobals(): void {
  // Room for the runtime's frames, which are not shown.
  Error.stackTraceLimit = 20;
  hideFunctionConstructors();
  installConsole();
  settleBackgroundWork();
  for (const [name, value] of Object.entries({ ...timers, queueMicrotask, global: globalThis })) {
    define(globalThis, name, value, false);
  }
  for (const name of ['dispose', 'asyncDispose']) {
    if (!(name in Symbol)) defineProperty(Symbol, name, { value: Symbol.for(`nodejs.${name}`) });
  }
  for (const [partName, names] of Object.entries(FROM_PARTS)) {
    for (const name of names.split(' ')) defineLazy(globalThis, name, () => partUnlessLoading(partName)?.[name]);
  }
  defineLazy(globalThis, 'Buffer', () => nodePart<typeof import('node:buffer')>('buffer').Buffer);
  defineLazy(globalThis, 'URL', () => nodePart<typeof import('node:url')>('url').URL);
  defineLazy(globalThis, 'URLSearchParams', () => nodePart<typeof import('node:url')>('url').URLSearchParams);
  defineLazy(globalThis, 'process', () => nodePart('process'));
}
