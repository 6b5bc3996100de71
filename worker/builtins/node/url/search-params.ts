import { nativeJson } from '../../native-calls.js';

type Pair = [string, string];
const text = (value: unknown): string => `${value as string}`.toWellFormed();
const escape = (value: string): string =>
  encodeURIComponent(value).replace(/%20|[!'()~]/g, (found) =>
    found === '%20' ? '+' : `%${found.charCodeAt(0).toString(16).toUpperCase()}`,
  );

export let bindToUrl: (params: URLSearchParams, query: string, changed: (query: string) => void) => void;

export class URLSearchParams {
  #pairs: Pair[];
  #changed: ((query: string) => void) | undefined;

  static {
    bindToUrl = (params, query, changed) => {
      params.#pairs = nativeJson('parseQuery', query);
      params.#changed = changed;
    };
  }

  constructor(init: unknown = '') {
    if (Object(init) !== init) this.#pairs = init ? nativeJson('parseQuery', text(init)) : [];
    else {
      const pairs =
        Symbol.iterator in (init as object) ? [...(init as Iterable<Pair>)] : Object.entries(init as object);
      this.#pairs = pairs.map(([...pair]) => {
        if (pair.length !== 2) throw new TypeError('Each query pair must be an iterable [name, value] tuple');
        return pair.map(text) as Pair;
      });
    }
  }

  #update(pairs: Pair[]): void {
    this.#pairs = pairs;
    this.#changed?.(this.toString());
  }

  #matches(name: unknown, value?: unknown): (pair: Pair) => boolean {
    return (pair) => pair[0] === text(name) && (value === undefined || pair[1] === text(value));
  }

  get size(): number {
    return this.#pairs.length;
  }

  append(name: string, value: string): void {
    this.#pairs.push([text(name), text(value)]);
    this.#update(this.#pairs);
  }

  delete(name: string, value?: string): void {
    this.#update(this.#pairs.filter((pair) => !this.#matches(name, value)(pair)));
  }

  get(name: string): string | null {
    return this.#pairs.find(this.#matches(name))?.[1] ?? null;
  }

  getAll(name: string): string[] {
    return this.#pairs.filter(this.#matches(name)).map((pair) => pair[1]);
  }

  has(name: string, value?: string): boolean {
    return this.#pairs.some(this.#matches(name, value));
  }

  set(name: string, value: string): void {
    const first = this.#pairs.find(this.#matches(name));
    if (!first) return this.append(name, value);
    first[1] = text(value);
    this.#update(this.#pairs.filter((pair) => pair === first || pair[0] !== first[0]));
  }

  sort(): void {
    this.#update(this.#pairs.sort((a, b) => (a[0] < b[0] ? -1 : Number(a[0] > b[0]))));
  }

  forEach(callback: (value: string, name: string, params: this) => void, self?: unknown): void {
    for (const [name, value] of this) callback.call(self, value, name, this);
  }

  *entries(): Generator<Pair> {
    for (let index = 0; index < this.#pairs.length; index++) yield [...this.#pairs[index]];
  }

  *keys(): Generator<string> {
    for (const pair of this) yield pair[0];
  }

  *values(): Generator<string> {
    for (const pair of this) yield pair[1];
  }

  [Symbol.iterator](): Generator<Pair> {
    return this.entries();
  }

  toString(): string {
    return this.#pairs.map((pair) => pair.map(escape).join('=')).join('&');
  }

  get [Symbol.toStringTag](): string {
    return 'URLSearchParams';
  }

  [Symbol.for('nodejs.util.inspect.custom')](): string {
    return `URLSearchParams { ${this.#pairs.map(([name, value]) => `'${name}' => '${value}'`).join(', ')} }`;
  }
}
