import { basename, dirname, join, sep } from 'node:path';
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
  /** With a project, every folder inside one that has a token is named by its place there. */
  #projectName: string | undefined;
  readonly #holders = new Set<string>();
  /** The depths at which some folder is nested, deepest first. */
  #depths: number[] = [];

  for(dir: string): string {
    const known = this.#byDir.get(dir) ?? (this.#projectName ? this.toGuest(dir)?.slice(1) : undefined);
    if (known === undefined) return this.#add(dir, this.#next());
    return this.#byDir.has(dir) ? known : this.#add(dir, known);
  }

  /** Call before the folder is given a number. */
  name(dir: string, name: string): void {
    const token = namedToken(name);
    if ((this.#byToken.get(token) ?? dir) !== dir)
      throw invalidOption(`policy.fs: two folders have the name "${name}"; give each its own`);
    if (this.#projectName && this.toGuest(dir)) this.#byToken.set(token, dir);
    else this.#add(dir, token);
  }

  nameProject(dir: string, name: string): void {
    this.name(dir, name);
    this.#projectName = name;
  }

  /** For a file or folder whose last name matters. The token alone then stands for nothing. */
  forWithin(dir: string): void {
    if (this.toGuest(dir)) return;
    const token = this.#next();
    this.#holders.add(token);
    this.#add(dir, `${token}/${basename(dir)}`);
  }

  /** Whether `forWithin` made this token. */
  isHolder(token: string): boolean {
    return this.#holders.has(token);
  }

  /** Tools would take a numbered token for a glob. */
  #next(): string {
    const number = this.#numbered++;
    const token = this.#projectName ? namedToken(`${this.#projectName}_${number}`) : numberedToken(number);
    return this.#byToken.has(token) ? this.#next() : token;
  }

  /** Another real name of a folder, by way of a symlink. */
  alias(dir: string, real: string): void {
    const token = this.for(real);
    if (!this.#byDir.has(dir)) this.#byDir.set(dir, token);
  }

  /** Names a folder by its place in another, so that its files have one name whichever way they are reached. */
  nest(dir: string, outer: string, segments: string[]): void {
    if (this.#byDir.has(dir) || segments.length === 0) return;
    this.#add(dir, [this.for(outer), ...segments].join('/'));
  }

  #add(dir: string, token: string): string {
    this.#byDir.set(dir, token);
    if (!this.#projectName || !this.#byToken.has(token)) this.#byToken.set(token, dir);
    const depth = token.split('/').length - 1;
    if (depth > 0 && !this.#depths.includes(depth)) this.#depths = [...this.#depths, depth].sort((a, b) => b - a);
    return token;
  }

  /** The token path of an absolute, normalized one, by the nearest folder around it that has a token. */
  toGuest(real: string): string | undefined {
    for (let dir = real; ; dir = dirname(dir)) {
      const token = this.#byDir.get(dir);
      if (token !== undefined) return ['', token, ...real.slice(dir.length).split(sep).filter(Boolean)].join('/');
      if (dirname(dir) === dir) return undefined;
    }
  }

  toReal(path: string): string | undefined {
    const parsed = this.parse(path);
    return parsed && join(parsed.dir, ...parsed.segments);
  }

  /** Takes `TOKEN/a` and `/TOKEN/a`. Returns undefined for any other path, or one that holds `..`. */
  parse(path: string): TokenPath | undefined {
    const leading = path.length <= MAX_PATH_LENGTH ? leadingToken(path) : undefined;
    if (!leading) return undefined;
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
    const dir = this.#byToken.get(leading.token);
    return dir === undefined ? undefined : { token: leading.token, dir, segments };
  }
}
