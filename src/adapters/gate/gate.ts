// Decides what the bundler may read and write on a plugin's say: what the plugin's own policy allows, and the files that
// the user's own code imports. docs/build-tools.md gives the argument for why every route leads here.
import { existsSync, readdirSync, realpathSync, statSync } from 'node:fs';
import { dirname, isAbsolute, join, parse, relative, resolve, sep } from 'node:path';
import { ancestors } from '../../common/ancestors.js';
import { now } from '../../common/clock.js';
import { segmentsWithin } from '../../common/path-segments.js';
import { oneLine } from '../../common/terminal.js';
import type { GuestFiles } from '../../tooling.js';
import { MAX_PATH_LENGTH, withoutQuery, type Paths } from '../paths.js';
import { Authorship } from './authorship.js';

/** A plugin asked the bundler for a file or a setting that the plugin may not use. */
export class OutOfBounds extends Error {
  readonly code = 'EACCES';

  constructor(what: string) {
    super(`permission denied: ${what}`);
  }
}

const CLOSED = 'is outside the project, or a dotfile';
/** What Vite sends to every browser. */
const VITE_CLIENT = /[\\/]node_modules[\\/]vite[\\/]dist[\\/]client[\\/]\w+\.mjs$/;
const [REMEMBERED_MS, MAX_REMEMBERED] = [2000, 10_000];
const MAX_EMPTIED = 100_000;

const openGates = new Set<Gate>();
const withoutPrefix = (id: string): string => id.replace(/^\0+/, '').replace(/^(file:\/\/|\/@fs(?=\/))/, '');
const quoted = (text: string): string => JSON.stringify(text.slice(0, 300));

/** The real path, with links resolved as far as the path exists. */
export function realOf(path: string): string {
  const existing = [...ancestors(path)].find((each) => existsSync(each))!;
  return join(realpathSync.native(existing), relative(existing, path));
}

function decoded(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}

export class Gate {
  readonly authorship = new Authorship((file) => this.#files.owns(file));
  /** The folder from which the bundler takes a relative path. */
  base = process.cwd();
  /** Vite's own cache, whose content was gated on its way in. */
  cacheDir: string | undefined;
  /** Whether the plugin has had a say in the name of any output file. */
  hasNamedOutput = false;
  readonly #paths: Paths;
  readonly #cwd: string;
  readonly #tell: (message: string) => void;
  /** Closed files that the user's own code imports. */
  readonly #admitted = new Set<string>();
  /** Ids that were found to stand for no closed file a moment ago. A build names each one many times. */
  readonly #harmless = new Set<string>();
  #rememberedUntil = 0;
  #files!: GuestFiles;

  constructor(paths: Paths, cwd: string, tell: (message: string) => void) {
    this.#paths = paths;
    this.#cwd = cwd;
    this.#tell = tell;
  }

  open(files: GuestFiles): void {
    this.#files = files;
    openGates.add(this);
  }

  close(): void {
    openGates.delete(this);
  }

  /** Whether the plugin could not read this path itself. */
  isClosed(path: string): boolean {
    if (!this.#files.refusal(path, 'read')) return false;
    const real = realOf(path);
    if (this.#admitted.has(real) || VITE_CLIENT.test(real) || !this.#files.refusal(real, 'read')) return false;
    if (this.cacheDir && segmentsWithin(this.cacheDir, real)) return false;
    // Another sandboxed plugin may bring files of its own packages into the build.
    const isPackage = real.includes(`${sep}node_modules${sep}`);
    return !(isPackage && [...openGates].some((gate) => gate.#files.owns(real) && !gate.#files.refusal(real, 'read')));
  }

  admit(file: string): void {
    this.#admitted.add(realOf(file));
  }

  /** A closed file that a bundler might take this id for. Bundlers differ, so every reading is tried. */
  closedFile(id: string): string | undefined {
    const path = withoutPrefix(id);
    const forms = new Set([path, withoutQuery(path)].flatMap((form) => [form, decoded(form)]));
    for (const form of forms) {
      if (form.length > MAX_PATH_LENGTH || form.includes('\0')) continue;
      const spellings = isAbsolute(form) ? [form] : [this.base, process.cwd()].map((dir) => dir + sep + form);
      // The kernel follows a link before it takes `..`, and `resolve` does not.
      const readings = spellings.flatMap((each) =>
        each.includes('..') && existsSync(each) ? [resolve(each), realpathSync.native(each)] : [resolve(each)],
      );
      const closed = readings.find((each) => existsSync(each) && this.isClosed(each) && !statSync(each).isDirectory());
      if (closed) return (this.#harmless.delete(id), closed);
    }
    return undefined;
  }

  /** The same, but it may go by an answer of a moment ago. Not for when the bundler is about to read the file. */
  closedFileLately(id: string): string | undefined {
    const time = now();
    if (time > this.#rememberedUntil || this.#harmless.size > MAX_REMEMBERED) {
      this.#harmless.clear();
      this.#rememberedUntil = time + REMEMBERED_MS;
    }
    if (this.#harmless.has(id)) return undefined;
    const closed = this.closedFile(id);
    // What a relative one stands for changes with `base`.
    if (!closed && id.length < MAX_PATH_LENGTH && isAbsolute(withoutPrefix(id))) this.#harmless.add(id);
    return closed;
  }

  /** The user is told the real path and the option that opens it. The error, which the plugin may see, has neither. */
  refuse(what: string, path: string, need: 'read' | 'write' = 'read'): OutOfBounds {
    this.explain(path, need);
    return new OutOfBounds(need === 'read' ? `${what} ${CLOSED}` : `${what} is not the plugin's to write`);
  }

  explain(path: string, need: 'read' | 'write' = 'read'): void {
    const why = this.#files.refusal(path, need);
    if (why) this.#tell(why);
    // From now on its folder is hidden in whatever the bundler says.
    this.#paths.toGuest(path);
  }

  /** Checks a real path that the bundler is about to use, whether or not it exists. */
  admitPath(path: string, what: string): void {
    if (this.isClosed(path)) throw this.refuse(`${what} ${quoted(this.#paths.toGuest(path))}`, path);
  }

  /** Converts an id of the plugin's. A real path is refused whether or not it exists, so that guessing tells nothing. */
  idToHost(guestId: unknown, what: string): string {
    if (typeof guestId !== 'string') throw new TypeError(`${what} must be a string`);
    const path = withoutQuery(withoutPrefix(guestId));
    const isReal = isAbsolute(path) && path.length > 1 && !this.#paths.isToken(path);
    // Vite takes such an id from its root.
    if (isReal && existsSync(join(sep, path.split(/[\\/]+/)[1])) && !existsSync(join(this.base, path)))
      throw this.refuse(`${what} ${quoted(guestId)}`, path);
    return this.#paths.toHost(guestId);
  }

  /** Checks and converts an id of the plugin's. */
  admitId(guestId: unknown, what: string): string {
    const id = this.idToHost(guestId, what);
    const closed = this.closedFileLately(id);
    if (closed) throw this.refuse(`${what} ${quoted(guestId as string)}`, closed);
    return id;
  }

  /** Checks the folder in which a pattern starts to match, if that is an absolute one. */
  admitGlob(pattern: string): void {
    const [start] = /^[^*?[{(\0]*/.exec(pattern)!;
    if (!isAbsolute(start)) return;
    if (/\.\.|\\\./.test(pattern.slice(start.lastIndexOf('/') + 1)))
      throw new OutOfBounds('its code has a glob that could lead anywhere');
    this.admitPath(resolve(start === pattern ? start : dirname(`${start}x`)), 'the folder of its glob');
  }

  /** The same for a file or a folder that the bundler is to watch or to search. */
  admitPlace(guestPath: unknown, what: string): string {
    const path = this.admitId(guestPath, what);
    const place = resolve(this.base, path);
    const isFolder = !place.includes('\0') && existsSync(place) && statSync(place).isDirectory();
    if (isFolder) this.admitPath(place, what);
    return path;
  }

  /** Checks a file or folder for the output, which the bundler may empty. `current` is the user's choice. */
  admitOutput(guestPath: unknown, what: string, current: unknown): string {
    const path = resolve(this.base, this.idToHost(guestPath, what));
    const real = realOf(path);
    const usersFolder = typeof current === 'string' ? realOf(resolve(this.base, current)) : undefined;
    const holdsProject = (dir: string): boolean => [this.#cwd, this.base].some((each) => segmentsWithin(dir, each));
    if (holdsProject(real))
      throw new OutOfBounds(`${what} ${quoted(guestPath as string)} must be a folder of its own inside the project`);
    if (usersFolder && !holdsProject(usersFolder) && segmentsWithin(usersFolder, real) && !this.isClosed(real))
      return path;
    const pending = [real];
    for (const each of pending) {
      if (pending.length > MAX_EMPTIED || this.#files.refusal(each, 'write'))
        throw this.refuse(`${what} ${quoted(guestPath as string)}`, each, 'write');
      if (statSync(each, { throwIfNoEntry: false })?.isDirectory())
        for (const name of readdirSync(each)) pending.push(join(each, name));
    }
    this.hasNamedOutput = true;
    return path;
  }

  /** Checks a name within the output folder: it stays inside, and is no name that the project closes. */
  admitFileName(name: unknown, what: string): string {
    const steps = typeof name === 'string' && name.length < MAX_PATH_LENGTH ? name.split(/[\\/]/) : [''];
    const isOutside = steps[0] === '' || /^[a-z]:|\$(p_|p\(|outside)/i.test(steps[0]) || steps.includes('..');
    // Judged as a name in a folder that does not exist, so that only the name counts.
    const isDotfile = (step: string): boolean =>
      step !== '.' && step.startsWith('.') && !!this.#files.refusal(join(this.#cwd, 'output name', step), 'read');
    if (isOutside || steps.some(isDotfile))
      throw new OutOfBounds(`${what} ${quoted(String(name))} is outside the output folder, or a dotfile`);
    // The bundler prints it, though it replaces the NUL of a virtual module's id.
    if (steps.some((step) => step.split('\0').some((part) => oneLine(part) !== part)))
      throw new OutOfBounds(`${what} ${quoted(name as string)} has a control character`);
    this.hasNamedOutput = true;
    return name as string;
  }

  /** An entry's output is named after the file that it resolves to. */
  noteEntry(source: string, id: string): void {
    if (parse(source).name !== parse(id).name) this.hasNamedOutput = true;
  }

  /** Checks the files that the bundler is about to write. `main` is the one that the user named, if any. */
  admitWrites(dir: string, names: string[], main: string | undefined): void {
    if (!this.hasNamedOutput) return;
    const realDir = realOf(resolve(this.base, dir));
    const isShared = [this.#cwd, this.base].some((each) => segmentsWithin(realDir, each));
    const stem = main && realOf(resolve(this.base, main)).replace(/\.\w+$/, '');
    for (const name of names) {
      const real = realOf(resolve(realDir, name));
      const isBesideMain = !!stem && dirname(real) === dirname(stem) && /^\.\w+(\.map)?$/.test(real.replace(stem, ''));
      if (segmentsWithin(realDir, real) && (!isShared || isBesideMain)) continue;
      if (this.#files.refusal(real, 'write')) throw this.refuse(`the output file ${quoted(name)}`, real, 'write');
    }
  }
}
