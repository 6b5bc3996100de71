// Decides which files a confined program sees: the system's, the project's, and its policy's folders.
import { existsSync, lstatSync, mkdirSync, statSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { FileView } from '../../common/file-view.js';
import { segmentsWithin } from '../../common/path-segments.js';
import { InterpError } from '../../errors.js';
import { Root } from '../paths/walk.js';
import { CACHE_FOLDERS, USUAL_CACHE_FOLDERS } from '../project/lists.js';
import { isSecret, readsAsEmpty } from '../project/names.js';
import { byDotfiles, byProject, scan, type Finding } from '../project/scan.js';
import { refusePlantedLink, type FolderRule } from './folder-rules.js';
import { MadePaths } from './made-paths.js';
import { keepLink, showForReading, showSystem } from './system-files.js';

export interface Project {
  root: string;
  writes: boolean;
}

export interface Wanted {
  cwd: string;
  project: Project | undefined;
  rules: FolderRule[];
  nodeFiles: string[];
  /** Further files to read, such as a command that the host named. */
  programs: string[];
  /** The paths of the machine's Unix sockets. A read-only folder does not keep a program from connecting to one. */
  sockets: string[];
}

/** Each entry is a mount, and bubblewrap takes time in proportion to the square of their number. */
const MAX_ENTRIES = 2000;
/** In a workspace with more packages, cache folders are made only around the working folder. */
const MAX_CACHE_PLACES = 64;

const isInside = (dir: string, path: string): boolean => !!segmentsWithin(dir, path);
const isFolder = (path: string): boolean => !!lstatSync(path, { throwIfNoEntry: false })?.isDirectory();

export class ProgramFiles {
  readonly view = new FileView();
  /** All in the project that is not plainly open, whether or not a rule then opened it. */
  findings: Finding[] = [];
  readonly made = new MadePaths();
  readonly #wanted: Wanted;

  constructor(wanted: Wanted) {
    this.#wanted = wanted;
  }

  /** Yields often. It makes the paths to write that do not exist yet, so release `made` afterwards. */
  *decide(): Generator<void, void> {
    const { project, rules, nodeFiles, programs, sockets } = this.#wanted;
    const { view } = this;
    showSystem(view, nodeFiles);
    if (project) {
      for (const rule of rules) refusePlantedLink(rule, project.root);
      const writes = project.writes || rules.some((rule) => rule.writes && isInside(rule.real, project.root));
      view.set({ path: project.root, access: writes ? 'write' : 'read', isFolder: true });
      this.findings = yield* scan(project.root, byProject(project.root));
    }
    // A rule opens what it names, and not what is closed or protected further down.
    const found = this.findings.filter(({ type }) => type !== 'link');
    const steps = [...found, ...rules].sort((a, b) => pathOf(a).length - pathOf(b).length);
    for (const step of steps) {
      if ('real' in step) yield* this.#applyRule(step);
      else this.#applyFinding(step);
      yield;
    }
    if (project) yield* this.#closeOtherNames(project);
    if (project) this.#openPackageFolders(project);
    for (const path of programs) showForReading(view, path);
    for (const path of sockets) if (view.shows(path) && !view.has(path)) this.#close(path, false);
    if (view.entries.length > MAX_ENTRIES) {
      throw new InterpError(
        'ERR_CONFINEMENT',
        `more than ${MAX_ENTRIES} files and folders would have to be closed or protected one by one; ` +
          'remove stray dotfiles, or turn the project off and list folders in policy.fs',
      );
    }
  }

  #close(path: string, isFolder: boolean, name = basename(path)): void {
    this.view.set({ path, access: 'none', isFolder, readsAsEmpty: !isFolder && readsAsEmpty(name) });
  }

  #applyFinding({ path, standing, type }: Finding): void {
    const around = this.view.at(path)?.access;
    if (standing === 'closed' && around !== 'none') this.#close(path, type === 'folder');
    else if (around === 'write') this.view.set({ path, access: 'read', isFolder: type === 'folder' });
  }

  *#applyRule(rule: FolderRule): Generator<void, void> {
    const { view } = this;
    const { real: path } = rule;
    this.made.share(path);
    if (!existsSync(path)) {
      if (!rule.writes) return;
      this.made.make(path);
    }
    const around = view.at(path);
    const stats = statSync(path);
    if (stats.isSocket())
      throw new InterpError(
        'ERR_CONFINEMENT',
        `policy.fs: ${path} is a socket, which a confined program cannot be given`,
      );
    const isReadable = rule.reads || (view.shows(path) && !around!.isWriteOnly) || this.#isReadByRule(path);
    const access = rule.writes || around?.access === 'write' ? 'write' : 'read';
    const isNew = !view.shows(path);
    if (isNew || around!.access !== access || around!.isWriteOnly)
      view.set({ path, access, isFolder: stats.isDirectory(), isWriteOnly: !isReadable });
    keepLink(view, rule.dir, path);
    if (!stats.isDirectory()) {
      if (isReadable) return;
      throw new InterpError(
        'ERR_CONFINEMENT',
        `policy.fs: a confined program that may write the file ${path} can read it too; give it access: "readwrite"`,
      );
    }
    const closeAll = (findings: Pick<Finding, 'path' | 'type'>[]): void => {
      for (const { path, type } of findings)
        if (type !== 'link' && !view.has(path)) this.#close(path, type === 'folder', '');
    };
    // A mount cannot be write-only, so what is there already is closed.
    if (!isReadable) closeAll(yield* scan(path, () => 'closed'));
    else if (!rule.dotfiles) closeAll(yield* scan(path, byDotfiles));
  }

  #isReadByRule(path: string): boolean {
    return this.#wanted.rules.some(({ reads, real }) => reads && real === path);
  }

  /** A secret may be a symlink to a file with a plain name, or have a hard link with one. */
  *#closeOtherNames({ root }: Project): Generator<void, void> {
    const { view } = this;
    const linked = new Map<string, string>();
    const identity = ({ dev, ino }: { dev: bigint; ino: bigint }): string => `${dev}:${ino}`;
    for (const { path, standing, type } of this.findings) {
      if (standing !== 'closed' || !isSecret(basename(path))) continue;
      const real = type === 'link' ? new Root(path).real : path;
      const stats = lstatSync(real, { bigint: true, throwIfNoEntry: false });
      const isOpened = this.#wanted.rules.some((rule) => rule.real === real);
      if (!stats?.isFile() || isOpened) continue;
      if (view.shows(real)) this.#close(real, false, basename(path));
      if (stats.nlink > 1) linked.set(identity(stats), basename(path));
      yield;
    }
    if (linked.size === 0) return;
    yield* scan(root, byProject(root), (path) => {
      const stats = lstatSync(path, { bigint: true, throwIfNoEntry: false });
      const name = stats && linked.get(identity(stats));
      if (name && !view.has(path)) this.#close(path, false, name);
    });
  }

  #openPackageFolders({ root }: Project): void {
    const { view } = this;
    const installed = this.findings.filter(({ path }) => basename(path) === 'node_modules');
    for (const { path: found, type } of installed) {
      // Checkouts often share one installation through a link.
      const path = type === 'link' ? new Root(found).real : found;
      if (basename(path) !== 'node_modules' || !isFolder(path)) continue;
      if (!isInside(root, path)) showForReading(view, path);
      if (view.at(path)?.access !== 'read') continue;
      const isNear = installed.length <= MAX_CACHE_PLACES || isInside(dirname(found), this.#wanted.cwd);
      for (const name of CACHE_FOLDERS) {
        const cache = join(path, name);
        if (isNear && USUAL_CACHE_FOLDERS.includes(name)) ignoringErrors(() => mkdirSync(cache));
        if (isFolder(cache) && !view.has(cache)) view.set({ path: cache, access: 'write', isFolder: true });
      }
    }
  }
}

const pathOf = (step: Finding | FolderRule): string => ('real' in step ? step.real : step.path);

function ignoringErrors(act: () => unknown): void {
  try {
    act();
  } catch {
    // It is there already, or the disk is read-only.
  }
}
