// Keeps track of which modules hold a plugin's words, and so of which imports are the user's own.
import { closeSync, constants, existsSync, fstatSync, openSync, readFileSync } from 'node:fs';
import { isAbsolute, join } from 'node:path';
import { withoutQuery } from '../paths.js';

const MAX_TEXT_BYTES = 32 * 2 ** 20;
const LEADS_TO_IMPORT = /(?:\b(?:from|import|require|src|href)|@(?:use|forward))\s*[(=]?\s*$/;

export const fileOf = (id: string): string => withoutQuery(id.replace(/^\0+/, ''));

/** The text of a regular file, or none. */
export function textOf(file: string): string {
  let fd: number | undefined;
  try {
    fd = openSync(file, constants.O_RDONLY | constants.O_NONBLOCK);
    const stats = fstatSync(fd);
    return stats.isFile() && stats.size <= MAX_TEXT_BYTES ? readFileSync(fd, 'utf8') : '';
  } catch {
    return '';
  } finally {
    if (fd !== undefined) closeSync(fd);
  }
}

function imports(text: string, source: string): boolean {
  for (const quote of `"'\``) {
    const literal = quote + source + quote;
    for (let at = text.indexOf(literal); at >= 0; at = text.indexOf(literal, at + 1))
      if (LEADS_TO_IMPORT.test(text.slice(Math.max(0, at - 40), at))) return true;
  }
  return text.includes(`url(${source})`);
}

export class Authorship {
  readonly #owns: (file: string) => boolean;
  /** The files that the plugin has written for or named as an importer, each with the text that it was given first. */
  readonly #touched = new Map<string, string>();
  readonly #usersEntries = new Set<string>();
  readonly #pluginsEntries = new Set<string>();
  readonly #aliases: (string | RegExp)[] = [];
  #isSteered = false;
  #hasAnswered = false;

  constructor(owns: (file: string) => boolean) {
    this.#owns = owns;
  }

  /** Until it has, all that the bundler does is the user's doing. */
  get hasSpoken(): boolean {
    return this.#isSteered || this.#hasAnswered || this.#touched.size + this.#pluginsEntries.size > 0;
  }

  noteCode(id: string, before = ''): void {
    if (!this.#touched.has(fileOf(id))) this.#touched.set(fileOf(id), this.holdsItsWords(id) ? '' : before);
  }

  /** The plugin has had the bundler resolve something. */
  noteRequest(source: string, importer: string | undefined): void {
    this.noteAnswer();
    if (importer) this.noteCode(importer);
    else if (!this.#usersEntries.has(source)) this.#pluginsEntries.add(source);
  }

  noteAnswer(): void {
    this.#hasAnswered = true;
  }

  /** A setting that adds imports to every module, or leads them elsewhere. */
  noteSteering(alias?: string | RegExp): void {
    this.#isSteered = true;
    if (alias !== undefined) this.#aliases.push(alias);
  }

  noteEntries(sources: string[]): void {
    for (const source of sources) if (!this.#pluginsEntries.has(source)) this.#usersEntries.add(source);
  }

  /** Whether the plugin may have written some of this module's text. One that is no file may come from any text. */
  holdsItsWords(id: string): boolean {
    const file = fileOf(id);
    if (this.#touched.has(file)) return true;
    return isAbsolute(file) && !file.includes('\0') && existsSync(file) ? this.#owns(file) : this.hasSpoken;
  }

  /** Whether the plugin may have a say in what the bundler does for this module. */
  influences(id: string): boolean {
    return this.#isSteered || this.holdsItsWords(id);
  }

  /** Whether the plugin wrote the package.json that says which file this folder stands for. */
  ownsFolder(dir: string): boolean {
    const manifest = join(dir, 'package.json');
    return existsSync(manifest) && this.#owns(manifest);
  }

  /** Whether an alias of the plugin's may lead it elsewhere. */
  #isAliased(source: string): boolean {
    return this.#aliases.some((alias) =>
      typeof alias === 'string' ? source.startsWith(alias) : source.search(alias) >= 0,
    );
  }

  isUsersImport(source: string, importer: string | undefined): boolean {
    if (this.#isAliased(source)) return false;
    if (!importer) return this.#usersEntries.has(source) || (this.#pluginsEntries.size === 0 && !this.#isSteered);
    if (!this.influences(importer)) return true;
    const file = fileOf(importer);
    if (!isAbsolute(file) || file.includes('\0') || this.#owns(file)) return false;
    return imports(this.#touched.get(file) ?? '', source) || imports(textOf(file), source);
  }
}
