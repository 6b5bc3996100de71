// Converts between the bundler's paths and a plugin's. The two directions are inverses, so that no text which a plugin
// makes comes back to it with a real path in it.
import { existsSync } from 'node:fs';
import { dirname, isAbsolute, sep } from 'node:path';
import { pathToFileURL } from 'node:url';
import { segmentsWithin } from '../common/path-segments.js';

const MAX_OUTSIDE_FOLDERS = 1000;
const [MAX_KNOWN, MAX_KNOWN_LENGTH] = [20_000, 300];
export const MAX_PATH_LENGTH = 4096;
/** Source code may spell a token by itself, and mean no path. The plugin sees it with a dot over the p. */
const LITERAL = ['/$p_', '/$\u1e57_'] as const;
const INLINE_MAP = /(?<=sourceMappingURL=data:application\/json;(?:charset=utf-8;)?base64,)[\w+/]+=*/g;
/** What must be around a short path such as /app, to tell it from a part of "./app" or "/application". */
const [BEFORE, AFTER] = [String.raw`(?:(?<=\\u0000|\\0|file://|/@fs)|(?<![\w.~/@-]))`, String.raw`(?![\w.~@-])`];

export const withoutQuery = (id: string): string => id.replace(/[?#].*/s, '');
const escapeRegExp = (text: string): string => text.replace(/[.*+?^${}()|[\]\\/]/g, '\\$&');
const isShort = (real: string): boolean => dirname(dirname(real)) === dirname(real);
const inUrl = (real: string): string => pathToFileURL(real).pathname;

interface Direction {
  pattern: RegExp;
  replacements: Map<string, string>;
  /** A text with none of these holds no path. */
  hints: string[];
  /** Ids that were converted before. A build names each many times. */
  known: Map<string, string>;
}

function directionOf(pairs: [from: string, to: string, isBounded: boolean][], hintOf: (from: string) => string) {
  const longestFirst = pairs.sort(([first], [second]) => second.length - first.length);
  const sources = longestFirst.map(([from, , isBounded]) =>
    isBounded ? BEFORE + escapeRegExp(from) + AFTER : escapeRegExp(from),
  );
  return {
    pattern: new RegExp(sources.join('|') || '(?!)', 'g'),
    replacements: new Map(pairs.map(([from, to]) => [from, to])),
    hints: [...new Set(pairs.map(([from]) => hintOf(from)))],
    known: new Map<string, string>(),
  };
}

function remember({ known }: Direction, text: string, converted: string): string {
  if (known.size >= MAX_KNOWN) known.clear();
  // Copies, as a part of a long text would keep all of it alive.
  if (text.length <= MAX_KNOWN_LENGTH) known.set(...structuredClone<[string, string]>([text, converted]));
  return converted;
}

const recall = ({ known }: Direction, text: string): string | undefined =>
  text.length <= MAX_KNOWN_LENGTH ? known.get(text) : undefined;

export class Paths {
  /** Real folders, each with the plugin's name for it. A folder's first entry is its real path. */
  #folders: [real: string, guest: string][] = [];
  readonly #outside: [real: string, guest: string][] = [];
  #inward!: Direction;
  #outward!: Direction;

  constructor() {
    this.#compile();
  }

  setFolders(folders: [real: string, guest: string][]): void {
    this.#folders = folders;
    this.#compile();
  }

  #compile(): void {
    const all = [...this.#folders, ...this.#outside];
    const spellings = all.flatMap(([real, guest]): [string, string, boolean][] =>
      [...new Set([real, inUrl(real)])].map((each) => [each, guest, isShort(real)]),
    );
    this.#inward = directionOf(spellings, (real) => real.split('/', 3).join('/'));
    const canonical = all.filter(([, guest]) => !all.some(([, other]) => guest.startsWith(`${other}/`)));
    const tokens = canonical
      .toReversed()
      .map(([real, guest]): [string, string, boolean] => [guest, real, isShort(real)]);
    this.#outward = directionOf(tokens, () => '/$');
  }

  /** Converts the paths in a text. If the whole text is a path outside the plugin's folders, it becomes `/$outsideN/…`. */
  toGuest(text: string): string {
    const known = recall(this.#inward, text);
    if (known !== undefined) return known;
    const start = text.startsWith('\0') ? 1 : 0;
    const mayBePath = text.length < MAX_PATH_LENGTH && isAbsolute(text.slice(start, start + 3));
    const found = mayBePath ? this.#folderOf(withoutQuery(text.slice(start))) : undefined;
    const converted = found
      ? text.slice(0, start) + found[1] + this.#convert(text.slice(start + found[0].length), this.#inward)
      : this.#convert(/[\n"'`]/.test(text) ? text.replaceAll(...LITERAL) : text, this.#inward);
    // A path that was not found may come to exist.
    return found || !mayBePath ? remember(this.#inward, text, converted) : converted;
  }

  #folderOf(path: string): [string, string] | undefined {
    const holds = ([real]: [string, string]): boolean => path === real || path.startsWith(real + sep);
    const deepest = (list: [string, string][]): [string, string] | undefined =>
      list.filter(holds).sort(([first], [second]) => second.length - first.length)[0];
    const known = deepest(this.#folders) ?? deepest(this.#outside);
    // A URL such as /lib/a.js looks like a path too.
    if (known || isShort(path) || !existsSync(isShort(dirname(path)) ? path : dirname(path))) return known;
    if (this.#outside.length >= MAX_OUTSIDE_FOLDERS) return [dirname(path), '/$outside'];
    // The path from node_modules on is kept, as plugins' filters match it.
    const cut = path.indexOf(`${sep}node_modules${sep}`);
    this.#outside.push([cut > 0 ? path.slice(0, cut) : dirname(path), `/$outside${this.#outside.length}`]);
    this.#compile();
    return this.#outside.at(-1);
  }

  toHost(text: string): string {
    const convert = (): string => this.#convert(text, this.#outward).replaceAll(LITERAL[1], () => LITERAL[0]);
    return recall(this.#outward, text) ?? remember(this.#outward, text, convert());
  }

  #convert(text: string, direction: Direction): string {
    const inMaps = !text.includes('sourceMappingURL=data:')
      ? text
      : text.replace(INLINE_MAP, (encoded) => {
          const map = Buffer.from(encoded, 'base64').toString();
          const converted = this.#replace(map, direction);
          return converted === map ? encoded : Buffer.from(converted).toString('base64');
        });
    return this.#replace(inMaps, direction);
  }

  #replace(text: string, { pattern, replacements, hints }: Direction): string {
    if (!hints.some((hint) => text.includes(hint))) return text;
    return text.replace(pattern, (found, at: number) => {
      const to = replacements.get(found)!;
      return pattern === this.#outward.pattern && text.endsWith('file://', at) ? inUrl(to) : to;
    });
  }

  /** For an error's message, which may name any path and hold a stack. */
  messageToGuest(message: string): string {
    const lines = message.slice(0, 100_000).replace(/^(?:\S{5}| )* {3}at .*\n?/gm, '');
    return this.toGuest(lines.replace(/(?<![\w.$])\/[^\s"'`:()]{2,1000}/g, (path) => this.toGuest(path)));
  }

  /** Converts the folders that a regular expression spells out. */
  convertRegExp(regExp: RegExp, to: 'guest' | 'host'): RegExp {
    let { source } = regExp;
    for (const pair of this.#folders) {
      const [from, into] = to === 'guest' ? pair : pair.toReversed();
      if (!source.includes(/\w+/.exec(from)?.[0] ?? '')) continue;
      const spelled = from.replace(/\W/g, (character) => String.raw`\\?${escapeRegExp(character)}`);
      source = source.replace(new RegExp(spelled + String.raw`(?![\w-])`, 'g'), () => escapeRegExp(into));
    }
    return source === regExp.source ? regExp : new RegExp(source, regExp.flags);
  }

  /** Whether a plugin's id starts with one of the names that it was given. */
  isToken(guestId: string): boolean {
    return [...this.#folders, ...this.#outside].some(([, guest]) => segmentsWithin(guest, guestId));
  }
}
