// Converts paths between the bundler's and a plugin's view, and decides which files a plugin may have the bundler use.
import { existsSync, realpathSync } from 'node:fs';
import { dirname, isAbsolute, join, relative, resolve, sep } from 'node:path';
import { ancestors } from '../common/ancestors.js';
import { hasDotfile, segmentsWithin } from '../common/path-segments.js';

/** A plugin asked the bundler for a file or a setting that the plugin may not use. */
export class OutOfBounds extends Error {
  readonly code = 'EACCES';

  constructor(what: string) {
    super(`permission denied: ${what}`);
  }
}

const OUTSIDE = /\/\$outside(\d+)(?=\/)/g;
const withoutQuery = (id: string): string => id.replace(/[?#].*/s, '');
const escapeRegExp = (text: string): string => text.replace(/[.*+?^${}()|[\]\\]/g, '\\$&');

/** The real path, with symlinks resolved as far as the path exists. */
function realOf(path: string): string {
  const existing = [...ancestors(path)].find((each) => existsSync(each))!;
  return join(realpathSync.native(existing), relative(existing, path));
}

/** A deep copy with every string, keys included, passed through `convert`. Other kinds of object stay as they are. */
function mapStrings(
  value: unknown,
  convert: (text: string) => string,
  wrap: (fn: (...args: unknown[]) => unknown) => unknown,
  seen: Map<unknown, unknown>,
): unknown {
  if (typeof value === 'string') return convert(value);
  if (typeof value === 'function') return wrap(value as () => unknown);
  if (
    typeof value !== 'object' ||
    value === null ||
    ArrayBuffer.isView(value) ||
    value instanceof RegExp ||
    value instanceof Date
  )
    return value;
  if (seen.has(value)) return seen.get(value);
  const next = (each: unknown): unknown => mapStrings(each, convert, wrap, seen);
  if (value instanceof Promise) return observed(value.then(next, (error) => Promise.reject(next(error))));
  const copy =
    value instanceof Map
      ? new Map()
      : value instanceof Set
        ? new Set()
        : value instanceof Error
          ? new Error(convert(value.message))
          : Array.isArray(value)
            ? []
            : {};
  seen.set(value, copy);
  if (value instanceof Map) for (const [key, each] of value) (copy as Map<unknown, unknown>).set(next(key), next(each));
  if (value instanceof Set) for (const each of value) (copy as Set<unknown>).add(next(each));
  for (const [key, each] of Object.entries(value)) {
    Object.defineProperty(copy, convert(key), {
      value: next(each),
      enumerable: true,
      writable: true,
      configurable: true,
    });
  }
  return copy;
}

function observed<T>(promise: Promise<T>): Promise<T> {
  promise.catch(() => {});
  return promise;
}

export class Project {
  readonly root: string;
  /** The path that the plugin sees in place of the root. Empty until its interpreter has started. */
  guestRoot = '';
  #tokens: string[] = [];
  readonly #rootPattern: RegExp;
  readonly #outside: string[] = [];
  /** Ids that the bundler itself came up with. A plugin may hand those back, wherever they lie. */
  readonly #known = new Set<string>();

  constructor(dir: string) {
    this.root = realpathSync.native(dir);
    if (dirname(this.root) === this.root)
      throw new Error('the project cannot be the root of the file system; set the cwd option');
    const spellings = [...new Set([this.root, resolve(dir)])].map(escapeRegExp).join('|');
    // Only as a whole path: a root of /app must leave "./app" and "/application" alone.
    this.#rootPattern = new RegExp(
      `(?:(?<=\\\\u0000|\\\\0|file://)|(?<![\\w.~/@-]))(?:${spellings})(?![\\w.~@-])`,
      'g',
    );
  }

  /** Takes the tokens that the plugin's interpreter gave to the root and, for a plugin given by path, to its folder. */
  setTokens(rootToken: string, pluginToken = rootToken): void {
    this.guestRoot = `/${rootToken}`;
    this.#tokens = [rootToken, pluginToken].map((path) => path.split('/')[0]);
  }

  /** Converts the id of a module in the build, and remembers that the plugin may hand it back. */
  idToGuest(id: string): string {
    this.#known.add(withoutQuery(id.replace(/^\0/, '')));
    return this.pathToGuest(id);
  }

  /** Converts a text that may be a path. A folder outside the project becomes `/$outsideN`, which hides where it is. */
  pathToGuest(id: string): string {
    const [, mark, path] = /^(\0?)(.*)$/s.exec(id)!;
    const converted = this.toGuest(id);
    if (converted !== id || !isAbsolute(path) || !existsSync(dirname(withoutQuery(path)))) return converted;
    // Keep the path from node_modules on, as plugins' filters match it.
    const cut = path.indexOf(`${sep}node_modules${sep}`);
    const dir = cut > 0 ? path.slice(0, cut) : dirname(withoutQuery(path));
    if (dir !== sep && !this.#outside.includes(dir)) this.#outside.push(dir);
    return mark + this.#hideOutside(path);
  }

  #hideOutside(text: string): string {
    if (this.#outside.length === 0) return text;
    const start = text.startsWith('\0') ? 1 : 0;
    const index = this.#outside.findIndex((dir) => text.startsWith(dir + sep, start));
    return index < 0
      ? text
      : `${text.slice(0, start)}/$outside${index}${text.slice(start + this.#outside[index].length)}`;
  }

  toGuest<T>(value: T): T {
    const convert = (text: string): string => this.#hideOutside(text.replace(this.#rootPattern, () => this.guestRoot));
    const wrap =
      (fn: (...args: unknown[]) => unknown) =>
      (...args: unknown[]): unknown => {
        try {
          return this.toGuest(fn(...this.toHost(args)));
        } catch (error) {
          throw this.toGuest(error);
        }
      };
    return mapStrings(value, convert, wrap, new Map()) as T;
  }

  toHost<T>(value: T): T {
    const convert = (text: string): string =>
      (this.guestRoot ? text.replaceAll(this.guestRoot, () => this.root) : text).replace(
        OUTSIDE,
        (found, index: string) => this.#outside[Number(index)] ?? found,
      );
    const wrap =
      (fn: (...args: unknown[]) => unknown) =>
      (...args: unknown[]) =>
        this.toHost(fn(...this.toGuest(args)));
    return mapStrings(value, convert, wrap, new Map()) as T;
  }

  /** Whether a real path is inside the project and no dotfile, by its name and by where its links lead. */
  isOpen(path: string): boolean {
    const isInside = (candidate: string): boolean => {
      const segments = segmentsWithin(this.root, candidate);
      return !!segments && !hasDotfile(segments);
    };
    // `..` after a link leads elsewhere than its text says.
    return (
      !path.includes('\0') &&
      !path.split(/[\\/]/).includes('..') &&
      isInside(realOf(path)) &&
      !hasDotfile(segmentsWithin(this.root, path) ?? [])
    );
  }

  /** Whether the bundler, given this id, can read only files that `isOpen` allows or that it found itself. */
  isHarmless(id: string): boolean {
    const path = id.replace(/^\0+/, '').replace(/^(file:\/\/|\/@fs(?=\/))/, '');
    return [...new Set([path, withoutQuery(path)])].every((each) => {
      if (this.#known.has(each) || (isAbsolute(each) && this.isOpen(each))) return true;
      if (each !== withoutQuery(each) && !each.includes('..')) return true;
      // A virtual id. The bundler may take it as a path from the root or the working folder, so check both.
      const readings = [join(this.root, each), isAbsolute(each) ? join(sep, each.split(/[\\/]/)[1]) : resolve(each)];
      return (
        !each.split(/[\\/]/).includes('..') &&
        readings.every((reading) => this.isOpen(reading) || !existsSync(reading)) &&
        !hasDotfile(each.split(/[\\/]/).filter((step) => step !== '.'))
      );
    });
  }

  /** Checks an id from the plugin, and converts it for the bundler. */
  admitId(guestId: unknown, what: string): string {
    if (typeof guestId !== 'string') throw new TypeError(`${what} must be a string`);
    const id = this.toHost(guestId);
    // Refuse an id that holds the real root, or a plugin could confirm a guess at where the project is.
    const isGuess = this.toGuest(guestId) !== guestId;
    if (isGuess || !this.isHarmless(id))
      throw new OutOfBounds(`${what} ${JSON.stringify(guestId)} is outside the project, or a dotfile`);
    return id;
  }

  /** Checks an output folder: not the root, where the configuration lies, nor among the installed packages. */
  admitOutput(guestPath: unknown, what: string): void {
    const path = resolve(this.root, this.admitId(guestPath, what));
    const segments = segmentsWithin(this.root, realOf(path));
    if (!this.isOpen(path) || !segments?.length || segments.includes('node_modules')) {
      throw new OutOfBounds(`${what} ${JSON.stringify(guestPath)} must be a folder of its own inside the project`);
    }
  }

  /** Checks that a name stays under the output folder. One that starts with a token is a path, not a name. */
  admitFileName(name: unknown, what: string): void {
    const steps = typeof name === 'string' ? name.split(/[\\/]/) : [''];
    if (
      steps[0] === '' ||
      /^[a-z]:/i.test(steps[0]) ||
      hasDotfile(steps.filter((step) => step !== '.')) ||
      ['$outside', ...this.#tokens].some((token) => steps[0].includes(token))
    ) {
      throw new OutOfBounds(`${what} ${JSON.stringify(name)} is outside the output folder, or a dotfile`);
    }
  }
}
