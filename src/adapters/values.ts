// Copies values between the bundler and a plugin, converting every path in them.
import { isDeepStrictEqual } from 'node:util';
import {
  isOrdinary,
  isOwnMark,
  mark,
  markOf,
  put,
  type Callable,
  type Loose,
  type Mark,
} from '../common/plugin-protocol.js';
import { admitLists } from './gate/lists.js';
import type { Paths } from './paths.js';

/** Gives what to use in a value's place, or `COPY`. */
export type Special = (value: unknown, key: string, holder: unknown, next: (value: unknown) => unknown) => unknown;
export const COPY = Symbol('copy');
const copyAll: Special = () => COPY;

interface Conversion {
  text(text: string): string;
  regExp(regExp: RegExp): RegExp;
  error(error: Error): unknown;
  special: Special;
}

function copy(root: unknown, conversion: Conversion): unknown {
  const seen = new Map<unknown, unknown>();
  function visit(value: unknown, key = '', holder?: unknown): unknown {
    const special = conversion.special(value, key, holder, visit);
    if (special !== COPY) return special;
    if (typeof value === 'string') return conversion.text(value);
    if (typeof value === 'symbol' || typeof value === 'function') return undefined;
    if (typeof value !== 'object' || value === null) return value;
    if (seen.has(value)) return seen.get(value);
    const remember = <T>(made: T): T => (seen.set(value, made), made);
    if (Array.isArray(value) || isOrdinary(value)) {
      const made = remember(Array.isArray(value) ? [] : {});
      // Whoever gets an array loops over its length, however few items it has.
      if (Array.isArray(value) && value.length > 1e6 && value.length > Object.keys(value).length)
        throw new RangeError('an array with over a million places may have no holes');
      for (const name of Object.keys(value))
        put(made, conversion.text(name), visit((value as Loose)[name], name, value));
      return made;
    }
    if (value instanceof Set || value instanceof Map) {
      const made = remember(value instanceof Set ? new Set() : new Map());
      for (const [name, each] of value.entries())
        if (made instanceof Set) made.add(visit(each));
        else made.set(visit(name), visit(each));
      return made;
    }
    if (value instanceof Promise) {
      const fail = (error: unknown): Promise<never> => Promise.reject(visit(error));
      const converted = value.then((settled) => copy(admitLists(settled), conversion), fail);
      converted.catch(() => {});
      return remember(converted);
    }
    if (value instanceof RegExp) return conversion.regExp(value);
    if (value instanceof Error) return conversion.error(value);
    if (value instanceof URL) return new URL(conversion.text(value.href));
    return ArrayBuffer.isView(value) || value instanceof ArrayBuffer || value instanceof Date ? value : undefined;
  }
  return visit(root);
}

const ERROR_FIELDS = [
  'name',
  'code',
  'plugin',
  'pluginCode',
  'hook',
  'id',
  'loc',
  'pos',
  'frame',
  'errors',
  'warnings',
];

export class Values {
  readonly paths: Paths;
  /**
   * An adapter adds the kinds of mark that only it has. None may give an object that the plugin is not to see whole, as
   * it could store that in a module's `meta` and read it back.
   */
  readonly revivers: Partial<Record<Mark[0], (...parts: never[]) => unknown>> = {
    kept: (number: number, given: unknown) => {
      const made = this.toHost(given);
      const standIn = Object(made) === made ? (made as object) : {};
      this.#marks.set(standIn, mark('kept', Number(number)));
      return standIn;
    },
  };
  readonly #callSync: (fn: Callable, args: unknown[]) => unknown;
  readonly #marks = new WeakMap<object, Loose>();
  readonly #foreign = new Map<number, unknown>();
  readonly #foreignNumbers = new Map<unknown, number>();
  readonly #lent = new WeakSet<Callable>();
  /** The arguments of the plugin's functions that are running now: each as the plugin got it, and the original. */
  readonly #passed: [unknown, unknown][] = [];
  #lastForeign = 0;

  constructor(paths: Paths, callSync: (fn: Callable, args: unknown[]) => unknown) {
    this.paths = paths;
    this.#callSync = callSync;
  }

  /** Functions are left out, unless `special` lends them: one of the bundler's would act with its rights. */
  toGuest<T>(value: T, special = copyAll): T {
    if (typeof value === 'string' && special === copyAll) return this.paths.toGuest(value) as T;
    if (special === copyAll && (value == null || typeof value === 'boolean')) return value;
    return copy(value, {
      text: (text) => this.paths.toGuest(text),
      regExp: (regExp) => this.paths.convertRegExp(regExp, 'guest'),
      error: (error) => this.errorToGuest(error),
      special: (each, ...rest) => this.#marks.get(each as object) ?? (isOwnMark(each) ? each : special(each, ...rest)),
    }) as T;
  }

  errorToGuest(error: unknown): Error {
    const { message = String(error), ...rest } = Object(error) as Loose;
    const fields = Object.fromEntries(ERROR_FIELDS.filter((key) => key in rest).map((key) => [key, rest[key]]));
    const Type = [SyntaxError, TypeError, RangeError].find((each) => error instanceof each) ?? Error;
    const made = new Type(this.paths.messageToGuest(String(message)));
    return Object.assign(made, this.toGuest(fields));
  }

  toHost<T>(value: T, special = copyAll): T {
    if (typeof value === 'string' && special === copyAll) return this.paths.toHost(value) as T;
    return copy(value, {
      text: (text) => this.paths.toHost(text),
      regExp: (regExp) => this.paths.convertRegExp(regExp, 'host'),
      error: (error) => new Error(this.paths.toHost(error.message)),
      special: (each, ...rest) => {
        const given = special(each, ...rest);
        if (given !== COPY) return given;
        if (typeof each === 'function') return this.adopt(each as Callable);
        const parts = markOf(each);
        if (!parts) return COPY;
        return Object.hasOwn(this.revivers, parts[0])
          ? this.revivers[parts[0]]!(...(parts.slice(1) as never[]))
          : undefined;
      },
    }) as T;
  }

  /** From now on, this object crosses as that mark. */
  setMark(object: object, ...parts: Mark): void {
    this.#marks.set(object, mark(...parts));
  }

  markFor(value: unknown): Loose | undefined {
    return this.#marks.get(value as object);
  }

  /** Sends a value so that the same one comes back. The plugin sees only `fields`. */
  foreign(value: unknown, fields: unknown): unknown {
    if (Object(value) !== value && typeof value !== 'symbol') return this.toGuest(value);
    const known = this.#marks.get(value as object);
    if (known) return known;
    if (!this.#foreignNumbers.has(value)) {
      this.#foreignNumbers.set(value, ++this.#lastForeign);
      this.#foreign.set(this.#lastForeign, value);
    }
    return mark('foreign', this.#foreignNumbers.get(value)!, (fields ?? {}) as Loose);
  }

  foreignOf(number: unknown): unknown {
    return this.#foreign.get(number as number);
  }

  dropForeign(): void {
    this.#foreign.clear();
    this.#foreignNumbers.clear();
  }

  /** Makes a function for the plugin to call. It takes and gives the plugin's values; its errors are converted. */
  lend(fn: (...args: never[]) => unknown): Callable {
    const hide = (error: unknown): never => {
      throw this.errorToGuest(error);
    };
    const lent: Callable = (...args) => {
      try {
        const result = fn(...(admitLists(args) as never[]));
        return result instanceof Promise ? result.catch(hide) : result;
      } catch (error) {
        return hide(error);
      }
    };
    this.#lent.add(lent);
    return lent;
  }

  /** Calls a function that came from the plugin, synchronously. `sent` are the plugin's copies of `args`. */
  callBack(fn: Callable, args: unknown[], sent: unknown[]): unknown {
    this.#passed.push(...sent.map((each, at): [unknown, unknown] => [each, args[at]]));
    try {
      return this.#lent.has(fn) ? fn(...sent) : this.#callSync(fn, sent);
    } finally {
      this.#passed.length -= sent.length;
    }
  }

  /** The bundler's own value, if the plugin passes on unchanged what one of its functions was just given. */
  originalOf(given: unknown): [unknown] | undefined {
    const found = this.#passed.findLast(([sent]) => isDeepStrictEqual(sent, given));
    return found && [found[1]];
  }

  adopt(fn: Callable): Callable {
    return (...args) => this.toHost(this.callBack(fn, args, this.toGuest(args)));
  }
}
