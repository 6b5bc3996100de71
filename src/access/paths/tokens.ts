import { isAbsolute, join, relative, sep } from 'node:path';
import { invalidOption } from '../../errors.js';
import { isPlainName } from './file-names.js';

export interface TokenPath {
  token: string;
  /** The real folder that the token stands for. */
  dir: string;
  segments: string[];
}

const TOKEN_PATH = /^\/?(\$p(?:\(:(?:0|[1-9]\d{0,8}):\)|_\w+))(?:\/|$)/;
const MAX_PATH_LENGTH = 4096;

export function isTokenPath(path: string): boolean {
  return TOKEN_PATH.test(path);
}

/** The steps from `dir` down to `path`, or undefined if it is not inside. */
export function segmentsWithin(dir: string, path: string): string[] | undefined {
  const steps = relative(dir, path);
  if (steps === '') return [];
  return steps === '..' || steps.startsWith(`..${sep}`) || isAbsolute(steps) ? undefined : steps.split(sep);
}

/** Names for real folders. A token keeps its meaning for good, and by itself grants nothing. */
export class Tokens {
  readonly #byDir = new Map<string, string>();
  readonly #byToken = new Map<string, string>();
  #numbered = 0;
  /** The depths at which some folder is nested, deepest first. */
  #depths: number[] = [];

  for(dir: string): string {
    return this.#byDir.get(dir) ?? this.#add(dir, `$p(:${this.#numbered++}:)`);
  }

  /** Call before the folder is given a number. */
  name(dir: string, name: string): void {
    const token = `$p_${name}`;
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

  /** Takes `$p(:0:)/a` and `/$p(:0:)/a`. Gives nothing for any other path, or one that steps upward. */
  parse(path: string): TokenPath | undefined {
    const match = path.length <= MAX_PATH_LENGTH ? TOKEN_PATH.exec(path) : null;
    const dir = match && this.#byToken.get(match[1]);
    if (!match || !dir) return undefined;
    const rest = path.slice(match[0].length);
    const segments = rest.split('/').filter((segment) => segment !== '' && segment !== '.');
    if (!segments.every((segment) => isPlainName(segment))) return undefined;
    const whole = [match[1], ...segments].join('/');
    let end = match[1].length;
    const ends = segments.map((segment) => (end += segment.length + 1));
    for (const depth of this.#depths) {
      if (depth > segments.length) continue;
      const token = whole.slice(0, ends[depth - 1]);
      const nested = this.#byToken.get(token);
      if (nested) return { token, dir: nested, segments: segments.slice(depth) };
    }
    return { token: match[1], dir, segments };
  }
}
