// How package managers lay packages out on disk.
import { existsSync, realpathSync, statSync } from 'node:fs';
import { basename, join, sep } from 'node:path';
import { ancestors } from '../../common/ancestors.js';
import { throwIfShortage } from '../../system/shortage.js';

const PACKAGE_NAME = /^(?:@[\w~-][\w.~-]*\/)?[\w~-][\w.~-]*$/;

export function isPackageName(name: string): boolean {
  return name.length <= 214 && PACKAGE_NAME.test(name);
}

export function isDirectory(path: string): boolean {
  try {
    return statSync(path, { throwIfNoEntry: false })?.isDirectory() ?? false;
  } catch (error) {
    throwIfShortage(error);
    return false;
  }
}

/** Tells a folder from all others, by whichever links it is reached. */
export function identityOf(dir: string): string | undefined {
  try {
    const stats = statSync(dir, { bigint: true, throwIfNoEntry: false });
    return stats?.isDirectory() ? `${stats.dev}:${stats.ino}` : undefined;
  } catch (error) {
    throwIfShortage(error);
    return undefined;
  }
}

/** Where a folder really is, if there is one. */
export function realDirectory(path: string): string | undefined {
  try {
    return isDirectory(path) ? realpathSync.native(path) : undefined;
  } catch (error) {
    throwIfShortage(error);
    return undefined;
  }
}

/** The node_modules folders that Node searches from a folder, nearest first. They need not exist. */
export function searchFolders(from: string): string[] {
  return [...ancestors(from)].filter((dir) => basename(dir) !== 'node_modules').map((dir) => join(dir, 'node_modules'));
}

export const stepsOf = (dir: string): string[] => dir.split(/[\\/]/);

export const isInNodeModules = (dir: string): boolean => stepsOf(dir).includes('node_modules');

/** Whether a real folder is one that a package manager unpacks a package into. The last form is Yarn's store. */
export function isInstallFolder(dir: string): boolean {
  const tail = `/${stepsOf(dir).slice(-4).join('/')}`;
  return /\/node_modules\/((@[^/]+\/)?[^/.@][^/]*|\.store\/[^/]+\/package)$/.test(tail);
}

/** pnpm copies a `file:` folder or an injected workspace package into its store, under a name that says so. */
export function isLocalCopy(dir: string): boolean {
  const steps = stepsOf(dir);
  const store = steps.lastIndexOf('.pnpm');
  const [entry = '', ...rest] = steps.slice(store + 1);
  const isEntry = store >= 0 && rest.lastIndexOf('node_modules') === 0;
  return isEntry && /^(@?[^@]+@)?file\+/.test(entry) && !/\.(tgz|tar)/.test(entry);
}

/** The folder that pnpm copied. Its name in the store spells the path from the project, and then any peers after a `_`. */
export function sourceOfLocalCopy(dir: string): string | undefined {
  if (!isLocalCopy(dir)) return undefined;
  const steps = stepsOf(dir);
  const store = steps.lastIndexOf('.pnpm');
  const project = steps.slice(0, store - 1).join(sep) + sep;
  const parts = steps[store + 1].replace(/^(@?[^@]+@)?file\+/, '').split('_');
  for (; parts.length > 0; parts.pop()) {
    const source = realDirectory(join(project, ...parts.join('_').split('+')));
    if (source) return source;
  }
  return undefined;
}

/** Why a package cannot be found from this folder, if Yarn's Plug'n'Play is the cause. */
export function plugAndPlayAdvice(from: string): string | undefined {
  const isUsed =
    process.versions.pnp ??
    [...ancestors(from)].some((dir) => ['.pnp.cjs', '.pnp.js'].some((name) => existsSync(join(dir, name))));
  return isUsed
    ? "the project uses Yarn's Plug'n'Play, which is not supported; set nodeLinker: node-modules in .yarnrc.yml and install again"
    : undefined;
}
