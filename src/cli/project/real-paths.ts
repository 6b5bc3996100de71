// A guest knows only token paths, and its user only real ones. This translates text between the two.
import { isUtf8 } from 'node:buffer';
import { existsSync, realpathSync } from 'node:fs';
import { basename, dirname, isAbsolute, posix, relative, resolve, sep } from 'node:path';
import { pathToFileURL } from 'node:url';
import { ancestors } from '../../common/ancestors.js';
import { segmentsWithin } from '../../common/path-segments.js';
import type { GuestFiles } from '../../tooling.js';

/** A real path may be far longer than its token, so a guest could have the host make a vast text from a small one. */
const MAX_GROWTH = 2 ** 26;
/** The longest beginning of a path that waits for its rest in the next piece of output. */
const MAX_HELD = 96;
const INLINE_MAP = /(sourceMappingURL=data:application\/json;(?:charset=utf-?8;)?base64,)([\w+/]+=*)/gi;
/** A tool reads its cache again, and must find its own names there. */
const CACHE = /(^|[\\/])\.[\w.-]*cache([\\/]|$)/;

/** Windows takes these too, and they need no escape in JSON. */
const withSlashes = (path: string): string => path.replaceAll(sep, '/');

export class RealPaths {
  readonly #files: GuestFiles;
  readonly #name: string;
  readonly #root: string;
  readonly #pattern: RegExp;
  /** The real folder that each token stands for. */
  readonly #dirs = new Map<string, string>();

  /** `name` is the project's, with which every token to translate begins. */
  constructor(files: GuestFiles, root: string, name: string) {
    [this.#files, this.#root, this.#name] = [files, root, name];
    for (const [real, guest] of files.folders) {
      const [, token, inner] = guest.split('/');
      this.#dirs.set(token.slice(1), inner === undefined ? real : dirname(real));
    }
    this.#pattern = new RegExp(String.raw`(file://|\.\.)?(/?)(?:\$|%24)(p_${name}(?:_\d+)?)`, 'g');
  }

  /** `top` is the granted folder from within which the text's relative paths start. */
  toReal(text: string, top = this.#root): string {
    if (!text.includes(this.#name)) return text;
    let [translated, end] = ['', 0];
    for (const { 0: whole, 1: lead = '', 2: slash, 3: token, index } of text.matchAll(this.#pattern)) {
      const dir = this.#dirs.get(token);
      if (dir === undefined) continue;
      translated += text.slice(end, index) + this.#spell(dir, lead, !!slash, top);
      end = index + whole.length;
      if (translated.length - end > MAX_GROWTH) break;
    }
    return translated + text.slice(end);
  }

  #spell(dir: string, lead: string, hasSlash: boolean, top: string): string {
    if (!hasSlash) return lead + basename(dir);
    // The guest's `/` holds all granted folders side by side.
    if (lead === '..') return posix.join('..', withSlashes(relative(dirname(top), dir)));
    return lead ? pathToFileURL(dir).href : withSlashes(dir);
  }

  /** Where a token may have begun that the text's end cuts short. Its length if nowhere. */
  unfinishedAt(text: string): number {
    const tail = text.slice(-MAX_HELD);
    const [whole, rest = ''] = /(?:file:\/\/|\.\.)?\/?(?:(?:\$|%24)(\w*)|%2?)?$/.exec(tail)!;
    const token = `p_${this.#name}`;
    return token.startsWith(rest) || rest.startsWith(token) ? text.length - whole.length : text.length;
  }

  /** For a file that the guest wrote. Gives nothing if it is to stay as it is. */
  inFile(bytes: Buffer, real: string): Buffer | undefined {
    const top = this.#files.folders.find(([dir]) => segmentsWithin(dir, real))?.[0] ?? this.#root;
    const mayChange = bytes.includes(this.#name) || bytes.includes('sourceMappingURL=data:');
    if (!mayChange || CACHE.test(relative(top, real)) || bytes.includes(0) || !isUtf8(bytes)) return undefined;
    const text = bytes.toString();
    let growth = 0;
    const translated = this.toReal(text, top).replace(INLINE_MAP, (whole, start: string, encoded: string) => {
      const map = Buffer.from(encoded, 'base64').toString();
      const changed = growth > MAX_GROWTH ? map : this.toReal(map, top);
      growth += changed.length - map.length;
      return changed === map ? whole : start + Buffer.from(changed).toString('base64');
    });
    return translated === text ? undefined : Buffer.from(translated);
  }

  /** Finds real paths as a whole argument, after `=`, in lists and JSON, and in file URLs. */
  toGuest(argument: string): string {
    const [, flag = '', value] = /^(-[\w.-]+=)?(.*)$/s.exec(argument)!;
    // The guest's paths are POSIX ones.
    if (sep !== '/' && !isAbsolute(value) && existsSync(value)) return flag + withSlashes(value);
    const whole = isAbsolute(value) && this.#guestPath(value);
    let text = whole ? flag + whole + (/[\\/]$/.test(value) ? '/' : '') : argument;
    for (const [real, guest] of this.#files.folders.sort(([a], [b]) => b.length - a.length)) {
      const spellings = [withSlashes(real), pathToFileURL(real).pathname].map(escapeRegExp).join('|');
      text = text.replace(new RegExp(`(?<=^|[=:,;"'!\\s]|file://)(?:${spellings})(?=$|[/:,;"'])`, 'g'), () => guest);
    }
    return text;
  }

  /** The shell's spelling of the working folder may pass through a symlink. */
  #guestPath(path: string): string | undefined {
    const absolute = resolve(path);
    const direct = this.#files.toGuest(absolute);
    const known = direct ? undefined : [...ancestors(absolute)].find((dir) => existsSync(dir));
    return direct ?? (known && this.#files.toGuest(resolve(realpathSync.native(known), relative(known, absolute))));
  }
}

const escapeRegExp = (text: string): string => text.replace(/[$()*+.?[\\\]^{|}]/g, '\\$&');
