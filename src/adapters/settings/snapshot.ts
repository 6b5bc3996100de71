// A plugin's copy of the bundler's settings.
import { isRecord } from '../../common/is-record.js';
import { isOrdinary, isPlain, mark, type Callable, type Loose } from '../../common/plugin-protocol.js';
import { printable } from '../../common/terminal.js';
import { logToHost } from '../logs.js';
import { MAX_PATH_LENGTH } from '../paths.js';
import type { Sandbox } from '../sandbox.js';
import { COPY, type Special } from '../values.js';

const words = (text: string): Set<string> => new Set(text.trim().split(/\s+/));

/** Functions that only answer a question about a name. Any other would act with the bundler's rights. */
const QUESTIONS = words(`
  external assetsInclude fsDenyGlob entryFileNames chunkFileNames assetFileNames sourcemapFileNames sanitizeFileName
  fileName globals paths interop banner footer intro outro sourcemapIgnoreList moduleSideEffects moduleContext
`);
const LOG_HANDLERS = words('onwarn onLog');
/** These hold keys, tokens or passwords. */
const SECRETS = words('https proxy headers webSocketToken devtools');
/** Large, and the bundler's own business. */
const LEFT_OUT = words('packageCache cache fsCache');
/** These look like paths, and are none. */
const URLS = words('base rawBase decodedBase publicPath BASE_URL');
const PUBLIC_VARIABLES = words('MODE DEV PROD SSR BASE_URL');

export class Snapshots {
  /** An adapter adds the functions that it lends behind a check. */
  readonly lenders: Record<string, (fn: Callable) => Callable> = {};
  readonly #sandbox: Sandbox<unknown>;
  /** The same one each time, so that two copies of a setting compare equal. */
  readonly #functions = new WeakMap<Callable, Callable>();

  constructor(sandbox: Sandbox<unknown>) {
    this.#sandbox = sandbox;
  }

  /** The copy of a setting that has this name. */
  of<T>(value: T, key = '', holder: object = {}): T {
    const holders = new WeakMap<object, string>();
    const special: Special = (each, name, within) => {
      if (within === undefined && each === value) [name, within] = [key, holder];
      if (typeof each === 'object' && each !== null) holders.set(each, name);
      return this.#convert(each, name, within, holders.get(within as object) ?? '');
    };
    return this.#sandbox.values.toGuest(value, special);
  }

  #convert(value: unknown, key: string, holder: unknown, holderKey: string): unknown {
    if (typeof value === 'function') return this.#lend(value as Callable, key, holder);
    if (holderKey === 'env' && !PUBLIC_VARIABLES.has(key)) return mark('withheld', `the variable ${key}`);
    if (typeof value === 'string' && URLS.has(key) && !value.includes(this.#sandbox.cwd + '/')) return value;
    if (!value) return COPY;
    if (SECRETS.has(key) && value !== true) return mark('withheld', `the setting ${key}`);
    if (LEFT_OUT.has(key) && typeof value === 'object') return value instanceof Map ? new Map() : undefined;
    if (key === 'fs' && typeof (value as Loose).readFile === 'function') return undefined;
    if (key === 'plugins' && typeof value === 'object') return this.plugins(value);
    if (/^(logger|customLogger)$/.test(key) && isOrdinary(value)) return this.#logger(value);
    // An instance, such as an HTTP server, leads to all sorts of things.
    const isInstance = isOrdinary(value) && !isPlain(value) && holder !== undefined && key !== '';
    return isInstance ? this.#sandbox.values.foreign(value, {}) : COPY;
  }

  /** Other plugins are seen by name only. */
  plugins(list: unknown): unknown {
    if (Array.isArray(list)) return list.map((each) => this.plugins(each));
    const { name, version, enforce } = Object(list) as Loose;
    const fields = Object.entries({ name, version, enforce }).filter(([, value]) => typeof value === 'string');
    for (const [key, value] of Object.entries(Object(list) as Loose))
      if (Object(value) === value) fields.push([key, mark('withheld', `${key} of the plugin ${String(name)}`)]);
    return this.#sandbox.values.foreign(list, Object.fromEntries(fields));
  }

  #logger(logger: Loose): Loose {
    const methods = ['info', 'warn', 'warnOnce', 'error', 'clearScreen'].map((name) => {
      const method = logger[name] as Callable;
      const print = (message: unknown, options: unknown): void => {
        const { values, paths } = this.#sandbox;
        const [text] = values.originalOf(message) ?? [printable(paths.toHost(String(message)))];
        const own = name === 'clearScreen' ? undefined : { timestamp: isRecord(options) && !!options.timestamp };
        if (own) method.call(logger, text, values.originalOf(options)?.[0] ?? own);
      };
      return [name, method && this.#remember(method, () => print)];
    });
    return { ...Object.fromEntries(methods), hasWarned: logger.hasWarned } as Loose;
  }

  #remember(fn: Callable, make: () => (...args: never[]) => unknown): Callable {
    if (!this.#functions.has(fn)) this.#functions.set(fn, this.#sandbox.values.lend(make()));
    return this.#functions.get(fn)!;
  }

  /** A handler of warnings, which gets no text that could drive a terminal, and no closed file to show. */
  lendLogHandler(fn: Callable, holder?: unknown): Callable {
    const { values } = this.#sandbox;
    const toHost = (arg: unknown): unknown => {
      const [original] = values.originalOf(arg) ?? [];
      if (original || typeof arg === 'function') return original ?? values.toHost(arg);
      return typeof arg === 'string' ? printable(values.toHost(arg)) : logToHost(arg, this.#sandbox);
    };
    return this.#remember(
      fn,
      () =>
        (...args: unknown[]) =>
          void fn.apply(holder, args.map(toHost)),
    );
  }

  #lend(fn: Callable, key: string, holder: unknown): Callable {
    const { values } = this.#sandbox;
    if (LOG_HANDLERS.has(key)) return this.lendLogHandler(fn, holder);
    return this.#remember(fn, () => (...args: unknown[]) => {
      if (Object.hasOwn(this.lenders, key)) return this.lenders[key](fn.bind(holder))(...args);
      if (!QUESTIONS.has(key)) throw this.#sandbox.unsupported(`it calls ${key}, a function of the bundler's`);
      if (args.some((arg) => typeof arg === 'string' && arg.length > MAX_PATH_LENGTH))
        throw new RangeError(`${key} takes no name of over ${MAX_PATH_LENGTH} characters`);
      return values.toGuest(fn.apply(holder, values.toHost(args)));
    });
  }
}
