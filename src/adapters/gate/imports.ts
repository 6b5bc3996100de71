// The gate in front of the module graph: a closed file is loaded only if the user's own code imports it.
import { existsSync } from 'node:fs';
import { basename, dirname, join, resolve } from 'node:path';
import { ancestors } from '../../common/ancestors.js';
import { packageNameOf } from '../../common/package-name.js';
import { hasDotfile, segmentsWithin } from '../../common/path-segments.js';
import { inSlices } from '../../common/time-slices.js';
import { withoutQuery } from '../paths.js';
import { fileOf } from './authorship.js';
import { realOf, type Gate } from './gate.js';

interface Import {
  source: string;
  importer: string | undefined;
  /** Has the bundler resolve it again. Gives only a file to load: a plugin may call any other id external, unchecked. */
  resolve(): Promise<string | undefined>;
}

const CODE = /\.([cm]?[jt]sx?|json|css|vue|svelte)$/;
const MAX_IMPORTS = 200_000;
/** A resolver may itself be waiting for the module whose loading is being judged. */
const RESOLVE_MS = 2000;

const isBare = ({ source, importer }: Import): boolean => !!importer && !/^(\.\.?(\/|$)|\/)/.test(withoutQuery(source));

/** The path that an import spells out, or the folder of the package that it names. */
function placeOf(each: Import, base: string): string | undefined {
  const [path, dir] = [withoutQuery(each.source), each.importer ? dirname(fileOf(each.importer)) : base];
  if (path.includes('\0') || dir.includes('\0')) return undefined;
  if (!isBare(each)) return resolve(dir, path);
  const folders = [...ancestors(resolve(dir))].map((above) => join(above, 'node_modules', packageNameOf(path)));
  return folders.find((folder) => existsSync(folder));
}

/** Whether Node's own rules lead from the import to the file. That settles most cases without the bundler. */
function names(each: Import, file: string, base: string): boolean {
  const place = placeOf(each, base);
  if (place === undefined) return false;
  const named = realOf(place);
  if (isBare(each)) {
    const steps = segmentsWithin(named, file);
    return !!steps && !hasDotfile(steps) && CODE.test(file);
  }
  const stem = CODE.test(file) && file.replace(CODE, '');
  const isIndex = !!stem && basename(stem) === 'index' && dirname(stem) === named;
  return file === named || stem === named.replace(CODE, '') || isIndex;
}

export class ImportGate {
  readonly #gate: Gate;
  readonly #isFromModule: boolean;
  /** Those that have not been looked into, and the user's that have not been resolved again. */
  readonly #unjudged = new Map<string, Import>();
  readonly #users = new Map<string, Import>();
  #hasPluginsImports = false;
  #resolving: Promise<unknown> = Promise.resolve();

  /** `isFromModule`: the entries of this build, such as a worker's, were named by modules of another. */
  constructor(gate: Gate, isFromModule = false) {
    this.#gate = gate;
    this.#isFromModule = isFromModule;
  }

  note(source: string, importer: string | undefined, again: Import['resolve']): void {
    const key = `${importer}\0${source}`;
    if (this.#unjudged.size + this.#users.size > MAX_IMPORTS) return;
    // The plugin may name an entry later, after which that could not be told from the user's.
    if (importer) this.#unjudged.set(key, { source, importer, resolve: again });
    else if (!this.#isFromModule && this.#gate.authorship.isUsersImport(source, importer))
      this.#users.set(key, { source, importer, resolve: again });
  }

  /** The closed file that the id stands for, unless an import of the user's plainly names it. */
  closedFile(id: string): string | undefined | Promise<string | undefined> {
    const closed = this.#gate.closedFileLately(id);
    return closed && inSlices(this.#admitIfNamed(id, realOf(closed)));
  }

  /** An import of the plugin's package leads wherever its package.json says. */
  #isUsers(each: Import): boolean {
    const { authorship, base } = this.#gate;
    if (!authorship.isUsersImport(each.source, each.importer)) return false;
    const place = placeOf(each, base);
    return place === undefined || !authorship.ownsFolder(place);
  }

  *#admitIfNamed(id: string, file: string): Generator<void, string | undefined> {
    const { authorship, base } = this.#gate;
    for (const [key, each] of this.#unjudged) {
      this.#unjudged.delete(key);
      if (this.#isUsers(each)) this.#users.set(key, each);
      else this.#hasPluginsImports = true;
      yield;
    }
    let isNamed = !authorship.hasSpoken && !this.#hasPluginsImports && !this.#isFromModule;
    for (const each of [...this.#users.values()].reverse()) {
      if ((isNamed ||= names(each, file, base))) break;
      yield;
    }
    if (isNamed) this.#gate.admit(file);
    return this.#gate.closedFile(id);
  }

  async #resolveAgain(): Promise<void> {
    const admit = async (each: Import): Promise<void> => {
      const { resolve: again } = each;
      each.resolve = async () => undefined;
      const id = await again().catch(() => undefined);
      const closed = id && this.#gate.closedFile(id);
      if (closed) this.#gate.admit(closed);
    };
    this.#resolving = Promise.all([this.#resolving, ...[...this.#users.values()].map(admit)]);
    let timer: NodeJS.Timeout | undefined;
    await Promise.race([this.#resolving, new Promise((done) => (timer = setTimeout(done, RESOLVE_MS)))]);
    clearTimeout(timer);
  }

  /** Rejects if the bundler may not load this id. Gives no promise if the id is plainly open. */
  admit(id: string): Promise<void> | void {
    if (this.#gate.closedFile(id)) return this.#admitClosed(id);
  }

  async #admitClosed(id: string): Promise<void> {
    if (await this.closedFile(id)) await this.#resolveAgain();
    const closed = this.#gate.closedFile(id);
    if (closed) this.#gate.admitPath(closed, 'the imported file');
  }
}
