// undici needs timers, a clock and WebAssembly, and `fetch` must work where the operator mask denies them. A guest can
// reach into undici, so what it gets in their place must give the guest nothing that the mask denies.
import { callLibrary, now, Timeout, unguardedWasm } from '../../../runtime/api.js';
import { mayUse } from '../../may-use.js';

type Callback = (...args: unknown[]) => void;

interface Timer {
  ref(): Timer;
  unref(): Timer;
  refresh(): Timer;
  close(): Timer;
}

/** Hides the `Timeout`, whose constructor does not ask the mask. */
function hide(timeout: Timeout): Timer {
  const timer: Timer = {
    ref: () => (timeout.ref(), timer),
    unref: () => (timeout.unref(), timer),
    refresh: () => (timeout.refresh(), timer),
    close: () => (timeout.close(), timer),
  };
  return timer;
}

/** Without timers, nothing times out. */
function setTimeout(callback: Callback, ms: number, ...args: unknown[]): Timer {
  const delay = mayUse('timers') && ms < 2 ** 31 ? (ms >= 1 ? ms : 1) : 2 ** 31 - 1;
  return hide(new Timeout(() => mayUse('timers') && callback(...args), delay, [], false));
}

const clear = (timer?: Timer | null): void => void timer?.close?.();

/** Compiles undici's parser as the child's binary has it, whatever bytes are passed. */
function Module(bytes: BufferSource): WebAssembly.Module {
  const parser = callLibrary('undiciParser') as BufferSource | undefined;
  return parser ? new unguardedWasm.Module(parser) : new WebAssembly.Module(bytes);
}

/** undici awaits a module, and a guest can make any object a thenable, so the one to run is not taken from undici. */
let compiled: WebAssembly.Module | undefined;
const compile = (bytes: BufferSource): object => ((compiled ??= Module(bytes)), {});
const instantiate = (_module: unknown, imports: object): object => ({
  exports: new unguardedWasm.Instance(compiled!, imports).exports,
});

export const performance = { now: (): number => (mayUse('clock') ? now() : 0), markResourceTiming(): void {} };

let seed = 1;

/** For the boundary of a form, which only has to be unlikely in its parts. */
export const withoutRandomness = (): number => (seed = (seed * 48_271) % 0x7fffffff);

export const MASKED_GLOBALS = {
  Math: Object.create(Math, {
    random: { value: (): number => (mayUse('random') ? Math.random() : withoutRandomness() / 2 ** 31) },
  }) as Math,
  setTimeout,
  setImmediate: (callback: Callback, ...args: unknown[]) => hide(new Timeout(() => callback(...args), 0, [], false)),
  clearTimeout: clear,
  clearImmediate: clear,
  performance,
  Date: class {
    static now = (): number => (mayUse('clock') ? Date.now() : 0);
    static [Symbol.hasInstance] = (value: unknown): boolean => value instanceof Date;

    constructor(...args: []) {
      return new Date(...args);
    }
  },
  WebAssembly: {
    compile: async (bytes: BufferSource) => compile(bytes),
    instantiate: async (module: unknown, imports: object) => instantiate(module, imports),
    Module: function (bytes: BufferSource) {
      return compile(bytes);
    },
    Instance: function (module: unknown, imports: object) {
      return instantiate(module, imports);
    },
  },
};
