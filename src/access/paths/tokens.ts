import { join } from 'node:path';
import { invalidOption } from '../../errors.js';
import { leadingToken, namedToken, numberedToken } from '../../wire/token-form.js';
import { isPlainName } from './file-names.js';

export interface TokenPath {
  token: string;
  /** The real folder that the token stands for. */
  dir: string;
  segments: string[];
}

const MAX_PATH_LENGTH = 4096;

/** Names for real folders. A token never changes its folder, and by itself grants nothing. */
export class Tokens {
  readonly #byDir = new Map<string, string>();
  readonly #byToken = new Map<string, string>();
  #numbered = 0;
  /** The depths at which some folder is nested, deepest first. */
  #depths: number[] = [];

  for(dir: string): string {
    return this.#byDir.get(dir) ?? this.#add(dir, numberedToken(this.#numbered++));
  }

  /** Call before the folder is given a number. */
  name(dir: string, name: string): void {
    const token = namedToken(name);
    if ((this.#byToken.get(token) ?? dir) !== dir)
      throw invalidOption(`policy.fs: two folders have the name "${name}"; give each its own`);
    this.#add(dir, token);
  }

  /** Names a folder by its place in another, so that its files have one name whichever way they are reached. */
  nest(dir: string, outer: string, segments: string[]): void {
    if (this.#byDir.has(dir) || segments.length === 0) return;
    this.#add(dir, [this.for(outer), ...segments].join('/'));
    if (!this.#depths.includes(segments.length))
      this.#depths = [...this.#depths, segments.length].sort((a, b) => b - a);
  }

  #add(dir: string, token: string): string {
    this.#byDir.set(dir, token);
    this.#byToken.set(token, dir);
    return token;
  }

  toReal(path: string): string | undefined {
    const parsed = this.parse(path);
    return parsed && join(parsed.dir, ...parsed.segments);
  }

  /** Takes `TOKEN/a` and `/TOKEN/a`. Returns undefined for any other path, or one that holds `..`. */
  parse(path: string): TokenPath | undefined {
    const leading = path.length <= MAX_PATH_LENGTH ? leadingToken(path) : undefined;
    const dir = leading && this.#byToken.get(leading.token);
    if (!leading || !dir) return undefined;
    const rest = path.slice(leading.restAt);
    const segments = rest.split('/').filter((segment) => segment !== '' && segment !== '.');
    if (!segments.every((segment) => isPlainName(segment))) return undefined;
    const whole = [leading.token, ...segments].join('/');
    let end = leading.token.length;
    const ends = segments.map((segment) => (end += segment.length + 1));
    for (const depth of this.#depths) {
      if (depth > segments.length) continue;
      const token = whole.slice(0, ends[depth - 1]);
      const nested = this.#byToken.get(token);
      if (nested) return { token, dir: nested, segments: segments.slice(depth) };
    }
    return { token: leading.token, dir, segments };
  }
}
