// A mount can protect only what exists. So after a program that could write, what it planted for other tools is disarmed.
import { chmodSync, existsSync, lstatSync, renameSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { errorMessage } from '../../common/error-fields.js';
import type { FileView } from '../../common/file-view.js';
import { isDotted } from '../../common/path-segments.js';
import { InterpError } from '../../errors.js';
import { isToolSetting } from '../project/names.js';
import { byProject, scan, type Finding } from '../project/scan.js';

const ENDING = '.quarantined';

/** Tells an entry from another that took its name. Only a symlink can be swapped: the others are mounts. */
function fingerprint({ path, type }: Finding): string {
  const stats = type === 'link' ? lstatSync(path, { bigint: true, throwIfNoEntry: false }) : undefined;
  return `${type} ${stats?.ino} ${stats?.mtimeNs} ${path}`;
}

/** Tools look for their settings beside a package.json. Deeper down, most dotfiles are a build's own output. */
function isObeyed({ path, standing, type }: Finding, root: string): boolean {
  const [dir, name] = [dirname(path), basename(path)];
  if (name.endsWith(ENDING) || name === 'node_modules') return false;
  // A folder with a plain name is closed only if it cannot be listed, and then it could hide anything.
  if (!isDotted(name)) return standing === 'closed' && type === 'folder';
  return isToolSetting(name) || dir === root || existsSync(join(dir, 'package.json'));
}

export class PlantedFiles {
  readonly #root: string;
  readonly #view: FileView;
  readonly #before: Set<string>;

  constructor(root: string, view: FileView, findings: Finding[]) {
    this.#root = root;
    this.#view = view;
    this.#before = new Set(findings.map(fingerprint));
  }

  /** Renames them, so that nothing is lost. Call it when no process is left. */
  *quarantine(onMoved: (from: string, to: string) => void): Generator<void, void> {
    const findings: Finding[] = [];
    try {
      yield* scan(this.#root, byProject(this.#root), undefined, findings);
    } catch (error) {
      throw new InterpError(
        'ERR_CONFINEMENT',
        `the program may have left settings for other tools, so check the project's dotfiles: ${errorMessage(error)}`,
        { cause: error },
      );
    } finally {
      // A program that makes the search fail must not keep what was found by then.
      yield* this.#moveAside(findings, onMoved);
    }
  }

  *#moveAside(findings: Finding[], onMoved: (from: string, to: string) => void): Generator<void, void> {
    for (const finding of findings) {
      const { path } = finding;
      yield;
      // If a rule names it, the host wanted it written. Where the program could not write, it is someone else's.
      if (this.#view.has(path) || this.#view.at(path)?.access !== 'write') continue;
      if (this.#before.has(fingerprint(finding)) || !isObeyed(finding, this.#root)) continue;
      if (!lstatSync(path, { throwIfNoEntry: false })) continue;
      const aside = join(
        dirname(path),
        `.${basename(path).replace(/^\./, '').slice(0, 50)}.${crypto.randomUUID().slice(0, 8)}${ENDING}`,
      );
      renameUnlocking(path, aside);
      onMoved(path, aside);
    }
  }
}

/** The program may have made the folder read-only, to keep its file there. */
function renameUnlocking(from: string, to: string): void {
  const { mode } = lstatSync(dirname(from));
  if ((mode & 0o300) !== 0o300) chmodSync(dirname(from), mode | 0o300);
  renameSync(from, to);
}
