// Which of the dependencies that a package declares it is given. Its package.json is untrusted, so the
// decision rests on where the folders lie, and no field of its own can widen it.
import { existsSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { ancestors } from '../../common/ancestors.js';
import { isInNodeModules, isInstallFolder, isLocalCopy, realDirectory } from './installation.js';
import { readJsonObject } from './manifest.js';
import { isRecord } from '../../common/is-record.js';
import { isDotted, segmentsWithin } from '../../common/path-segments.js';
import { Root } from '../paths/walk.js';

export interface Dependency {
  name: string;
  /** The package that declares it. */
  owner: { name: string; root: Root };
  /** The node_modules folder that it was found in. */
  folder: string;
  /** Its real folder. */
  dir: string;
  manifest: Record<string, unknown> | undefined;
  /** The folder of the nearest granted package that holds `folder`. */
  holder: string | undefined;
}

const HOST_CODE = "the host's own code, which a package cannot grant to itself";
const ODD_LINK = 'a symlink that no installer would make';

/** Why a dependency is withheld, if it is. `cwd` is the host's real folder. */
export function objectionTo(dependency: Dependency, cwd: string): string | undefined {
  const { name, owner, folder, dir, holder } = dependency;
  if (segmentsWithin(dir, owner.root.real)) return HOST_CODE;
  const isOwn = isHostCode(dependency, cwd);
  if (isOwn && isInNodeModules(owner.root.real) && !isLocalCopy(owner.root.real)) return HOST_CODE;
  // A link inside a granted package may be its author's work.
  if (holder && dir !== join(folder, name)) return isInstallersLink(dependency, holder) ? undefined : ODD_LINK;
  return !isOwn || holder || isLocalCopy(owner.root.real) || isMemberOf(dirname(folder), owner) ? undefined : HOST_CODE;
}

function isHostCode({ owner, dir, manifest }: Dependency, cwd: string): boolean {
  if (!isInstallFolder(dir) || isLocalCopy(dir) || segmentsWithin(dir, cwd)) return true;
  // No registry takes a private package, so unless it came bundled it is a copy of a local folder.
  return manifest?.private === true && !segmentsWithin(bundleRoot(owner.root.real), dir);
}

/** The outermost installed package that holds this one. */
function bundleRoot(dir: string): string {
  return [...ancestors(dir)].findLast(isInstallFolder) ?? dir;
}

function isInstallersLink({ name, dir, manifest }: Dependency, holder: string): boolean {
  if (!manifest || segmentsWithin(dir, holder)) return false;
  for (const ancestor of ancestors(holder)) {
    const steps = segmentsWithin(ancestor, dir);
    if (!steps) continue;
    if (steps[0] === 'node_modules' && isInstallFolder(dir)) return true;
    const isMember = manifest.name === name && !steps.some(isDotted) && !isInNodeModules(holder);
    if (isMember && (ancestor === holder || isWorkspaceRoot(ancestor))) return true;
  }
  return false;
}

function isWorkspaceRoot(dir: string): boolean {
  return existsSync(join(dir, 'pnpm-workspace.yaml')) || workspacePatterns(dir).length > 0;
}

function workspacePatterns(dir: string): string[] {
  const field = readJsonObject(new Root(dir), ['package.json'])?.workspaces;
  const patterns = isRecord(field) ? field.packages : field;
  return Array.isArray(patterns) ? patterns.filter((pattern) => typeof pattern === 'string') : [];
}

/** Whether a project links to this package or has it as a workspace, unlike a folder that was only unpacked in it. */
function isMemberOf(project: string, { name, root }: Dependency['owner']): boolean {
  if (realDirectory(join(project, 'node_modules', name)) === root.real) return true;
  const steps = segmentsWithin(project, root.real) ?? [];
  return workspacePatterns(project).some((pattern) => {
    const wanted = pattern.split('/').filter((step) => step !== '' && step !== '.');
    const fits = wanted.every((step, index) => step === steps[index] || step === '*' || step === '**');
    return fits && (wanted.length === steps.length || wanted.at(-1) === '**');
  });
}
