// `npm install --install-links` and Yarn copy a local folder into node_modules, where it looks like any other package.
// Only the manifest that asked for it tells them apart.
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { isRecord } from '../../common/is-record.js';
import { throwIfShortage } from '../../system/shortage.js';
import { Root } from '../paths/walk.js';
import { Refusal } from '../refusal.js';
import { isDirectory, isInNodeModules, isPackageName, realDirectory, searchFolders } from './installation.js';
import { readJsonObject } from './manifest.js';

const FIELDS = ['dependencies', 'devDependencies', 'optionalDependencies', 'peerDependencies'];
const LOCAL_FOLDER = /^((file|link|portal|workspace):|\.|~?[\\/]|[a-z]:[\\/])/i;
const TARBALL = /\.(tgz|tar|tar\.gz)$/i;
const MAX_NAMES = 10_000;

/** The real folders of what these projects, their workspaces and those folders in turn install from a local path. */
export function* findLocalCopies(projects: string[]): Generator<void, Set<string>> {
  const copies = new Set<string>();
  const pending = new Set(projects);
  let namesLeft = MAX_NAMES;
  for (const project of pending) {
    const manifest = readIfValid(project);
    const names = localNames(manifest).slice(0, namesLeft);
    namesLeft -= names.length;
    const folders = names.length > 0 ? searchFolders(project).filter(isDirectory) : [];
    for (const name of names) {
      const installed = folders.map((folder) => join(folder, name)).find(isDirectory);
      const dir = installed && realDirectory(installed);
      if (dir) for (const set of [copies, pending]) set.add(dir);
      yield;
    }
    if (manifest.workspaces && projects.includes(project)) {
      for (const dir of linkedFolders(join(project, 'node_modules'))) {
        if (dir && !isInNodeModules(dir)) pending.add(dir);
        yield;
      }
    }
    yield;
  }
  return copies;
}

/** No installer has acted on a manifest that is not valid. */
function readIfValid(dir: string): Record<string, unknown> {
  try {
    return readJsonObject(new Root(dir, dir), ['package.json']) ?? {};
  } catch (error) {
    if (error instanceof Refusal) return {};
    throw error;
  }
}

function localNames(manifest: Record<string, unknown>): string[] {
  const isLocal = (spec: unknown): boolean =>
    typeof spec === 'string' && LOCAL_FOLDER.test(spec) && !TARBALL.test(spec);
  const lists = FIELDS.map((field) => manifest[field]).filter(isRecord);
  return lists.flatMap((list) => Object.keys(list).filter((name) => isLocal(list[name]) && isPackageName(name)));
}

/** Where the links in a node_modules folder lead. npm and Yarn make one for each workspace. */
function* linkedFolders(folder: string, hasScopes = true): Generator<string | undefined> {
  let entries;
  try {
    entries = readdirSync(folder, { withFileTypes: true });
  } catch (error) {
    return throwIfShortage(error);
  }
  for (const entry of entries) {
    if (entry.isSymbolicLink()) yield realDirectory(join(folder, entry.name));
    else if (hasScopes && entry.name.startsWith('@')) yield* linkedFolders(join(folder, entry.name), false);
  }
}
