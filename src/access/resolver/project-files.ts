// The file system as one resolution sees it in a project, where packages are found as Node finds them.
import { existsSync } from 'node:fs';
import { basename, dirname, join, posix } from 'node:path';
import type { CodePlace } from '../grants.js';
import { isPackageName, searchFolders, stepsOf } from '../packages/installation.js';
import { Root } from '../paths/walk.js';
import { GrantedFiles, type Scope } from './granted-files.js';
import type { Manifest } from './manifests.js';

export class ProjectFiles extends GrantedFiles {
  /** A quick test with one system call. It follows any symlink, so a positive result must be confirmed by a walk. */
  #mayExist(real: string | undefined): boolean {
    if (real === undefined) return false;
    this.budget.spendOnLookups(1, stepsOf(real).length);
    return existsSync(real);
  }

  /** Most of the names that a search tries do not exist, and the project's rules cost far more than a look. */
  override file(path: string): CodePlace | undefined {
    const real = this.grants.tokens.toReal(path);
    return real === undefined || this.#mayExist(real) ? super.file(path) : undefined;
  }

  override manifestAt(dir: string): Manifest | undefined {
    const path = posix.join(dir, 'package.json');
    const real = this.grants.tokens.toReal(path) && this.file(path)?.real;
    if (!real) return undefined;
    const folder = new Root(dirname(real), dirname(real));
    return this.manifests.get(real) ?? this.manifests.read(real, folder, [], this.budget, basename(real));
  }

  override scopeOf(start: string): Scope | undefined {
    for (let dir = start || this.grants.workingFolder; dir.length > 1; dir = posix.dirname(dir)) {
      if (posix.basename(dir) === 'node_modules') break;
      this.budget.spend(dir.length / 64);
      const manifest = this.manifestAt(dir);
      if (manifest) return { dir, manifest };
    }
    return undefined;
  }

  override *packageFolders(name: string, dir: string): Generator<string> {
    const { tokens, packages } = this.grants;
    const project = this.grants.project!;
    const from = tokens.toReal(dir);
    const isOutside = from !== undefined && !project.covers(from);
    const listed = packages.listed(name);
    if (isOutside) yield* super.packageFolders(name, dir);
    else if (from === undefined && listed) yield this.dirOf(listed);
    const starts = from === undefined ? [project.cwd] : isOutside ? [from, project.cwd] : [from];
    for (const folder of isPackageName(name) ? starts.flatMap(searchFolders) : []) {
      const installed = join(folder, name);
      if (!this.#mayExist(installed)) continue;
      const granted = packages.reachedBy(installed);
      const path = granted ? this.dirOf(granted) : tokens.toGuest(installed);
      if (path) yield path;
    }
    const named = from === undefined ? packages.named(name) : listed;
    if (named) yield this.dirOf(named);
  }
}
