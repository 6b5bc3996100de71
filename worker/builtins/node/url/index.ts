import { resolve as resolvePath } from 'node:path';
import { expectType } from '../../../runtime/api.js';
import { nativeJson, pure } from '../../native-calls.js';
import { bindToUrl, URLSearchParams } from './search-params.js';
import { URL_COMPONENTS } from '../../../../src/wire/url-components.js';

type Components = Record<(typeof URL_COMPONENTS)[number], string>;

class URL {
  declare href: string;
  #components: Components;
  #params: URLSearchParams | undefined;

  static {
    for (const key of URL_COMPONENTS) {
      const get = function (this: URL): string {
        return this.#components[key];
      };
      const set = function (this: URL, value: string): void {
        this.#change(key, value);
        this.#syncParams();
      };
      Object.defineProperty(this.prototype, key, {
        get,
        set: key === 'origin' ? undefined : set,
        enumerable: true,
        configurable: true,
      });
    }
  }

  static parse(input: string, base?: string): URL | null {
    try {
      return new URL(input, base);
    } catch {
      return null;
    }
  }

  static canParse(input: string, base?: string): boolean {
    return URL.parse(input, base) !== null;
  }

  constructor(input: unknown, base?: unknown) {
    this.#components = nativeJson('parseUrl', `${input as string}`, base === undefined ? base : `${base as string}`);
  }

  #change(key: string, value: string): void {
    this.#components = nativeJson('changeUrl', this.#components.href, key, `${value}`);
  }

  #syncParams(): void {
    if (this.#params) bindToUrl(this.#params, this.#components.search, (query) => this.#change('search', query));
  }

  get searchParams(): URLSearchParams {
    if (!this.#params) {
      this.#params = new URLSearchParams();
      this.#syncParams();
    }
    return this.#params;
  }

  toString(): string {
    return this.#components.href;
  }

  toJSON(): string {
    return this.#components.href;
  }

  get [Symbol.toStringTag](): string {
    return 'URL';
  }

  [Symbol.for('nodejs.util.inspect.custom')](
    _depth: number,
    options: object,
    inspect: (value: unknown, options: object) => string,
  ): string {
    return `URL ${inspect(this.#components, options)}`;
  }
}

/** The result of the legacy parser. */
class Url {
  format(): string {
    return format(this);
  }

  resolve(relative: string): string {
    return resolve(this.format(), relative);
  }

  resolveObject(relative: string): Url {
    return parse(this.resolve(relative));
  }
}

function parse(text: string | Url, parseQuery = false, slashesDenoteHost = false): Url {
  if (text instanceof Url) return text;
  return Object.assign(
    new Url(),
    pure<object>('url', 'parse', expectType(text, 'string', 'url'), parseQuery, slashesDenoteHost),
  );
}

function format(url: object | string, options?: { auth?: boolean; fragment?: boolean; search?: boolean }): string {
  if (!(url instanceof URL)) return pure('url', 'format', url);
  const { auth = true, fragment = true, search = true } = options ?? {};
  return Object.assign(
    new URL(url),
    !auth && { username: '', password: '' },
    !fragment && { hash: '' },
    !search && { search: '' },
  ).href;
}

const resolve = (from: string, to: string): string => pure('url', 'resolve', from, to);
const POSIX = { windows: false };

export default {
  URL,
  URLSearchParams,
  Url,
  parse,
  format,
  resolve,
  domainToASCII: (domain: string) => pure('url', 'domainToASCII', `${domain}`),
  domainToUnicode: (domain: string) => pure('url', 'domainToUnicode', `${domain}`),
  fileURLToPath: (url: string | URL) =>
    pure('url', 'fileURLToPath', url instanceof URL ? url.href : expectType(url, 'string', 'path'), POSIX),
  pathToFileURL: (path: string) =>
    new URL(
      pure('url', 'pathToFileURL', resolvePath(path).replace(/\/?$/, path.endsWith('/') ? '/' : '') || '/', POSIX),
    ),
};
