// What `run` grants for its target, and the way back from a token to the file.
import { readdirSync, readFileSync, realpathSync, statSync } from 'node:fs';
import { dirname, isAbsolute, join, posix, relative, resolve, sep } from 'node:path';
import { ancestors } from '../../common/ancestors.js';
import { packageNameOf } from '../../common/package-name.js';
import { toUtf8 } from '../../common/text.js';
import type { Interp, InterpOptions } from '../../index.js';
import { filesOf } from '../../tooling.js';
import type { FindSource } from '../output/report.js';
import { UsageError } from './usage-error.js';

const CODE = /(^|[\\/])[^.\\/][^\\/]*\.[cm]?[jt]s$/;
const MAX_SUBFOLDERS = 256;

/** The subfolders to grant, shallowest first: an access path does not cover them, and modules often lie there. */
function subfoldersOf(root: string): string[] {
  const folders = [root];
  for (let index = 0; index < folders.length && folders.length <= MAX_SUBFOLDERS; index++) {
    try {
      const entries = readdirSync(folders[index], { withFileTypes: true });
      for (const entry of entries) {
        if (entry.isDirectory() && !/^(\.|node_modules$)/.test(entry.name))
          folders.push(join(folders[index], entry.name));
      }
    } catch {
      // Skip a folder that the user cannot list.
    }
  }
  return folders.slice(1, MAX_SUBFOLDERS + 1);
}

export function grantTarget(
  target: string,
  options: InterpOptions & { accessPath: string[]; packages: string[] },
): { specifier: string; isModule: boolean; subfolders?: string[] } {
  const stats = statSync(target, { throwIfNoEntry: false });
  if (stats?.isDirectory()) {
    options.packages.unshift(resolve(target));
    return { specifier: resolve(target), isModule: true };
  }
  if (stats) {
    if (!stats.isFile()) throw new UsageError(`"${target}" is not a regular file`);
    const file = realpathSync(target);
    options.accessPath = [dirname(file), ...options.accessPath];
    options.autoPath &&= [dirname(file), ...options.autoPath];
    // The loader takes only the usual names. Any other file is run as a script.
    return { specifier: file, isModule: CODE.test(file), subfolders: subfoldersOf(dirname(file)) };
  }
  const name = /^[@\w]/.test(target) && packageNameOf(target);
  const isPackage =
    name &&
    [...ancestors(process.cwd())].some((dir) => statSync(join(dir, 'node_modules', name), { throwIfNoEntry: false }));
  if (!isPackage)
    throw new UsageError(`cannot run "${target}": no such file or folder, and no installed package of that name`);
  options.packages.unshift(name);
  return { specifier: target, isModule: true };
}

/** Turns an argument that is an absolute path within a grant into its token path. Others stay as they are. */
export function toGuestArgument(interp: Interp, argument: string): string {
  for (const dir of isAbsolute(argument) ? ancestors(resolve(argument)) : []) {
    try {
      return posix.join('/', interp.findInAccessPath(dir), ...relative(dir, argument).split(sep));
    } catch {
      // This folder has no token, so try its parent.
    }
  }
  return argument;
}

/** Finds the source for a stack frame. A guest can forge its stack, so only granted folders are read. */
export function sourceFinder(interp: Interp, { accessPath = [], packages = [] }: InterpOptions): FindSource {
  return (file) => {
    const path = file.replace(/^\//, '');
    for (const dir of [...accessPath, ...packages]) {
      try {
        const token = interp.findInAccessPath(dir);
        if (!path.startsWith(`${token}/`)) continue;
        const real = realpathSync(join(dir, path.slice(token.length)));
        const stats = statSync(real);
        if (
          !CODE.test(real) ||
          /(^|[\\/])\./.test(relative(realpathSync(dir), real)) ||
          !stats.isFile() ||
          stats.size > 2 ** 26
        )
          return undefined;
        return { name: relative('', real), text: toUtf8(readFileSync(real)).toString() };
      } catch {
        // A package given by name, or a file that is not there.
      }
    }
    return undefined;
  };
}

/** The same with a project, for the files that the guest may read. */
export function projectSourceFinder(interp: Interp): FindSource {
  const files = filesOf(interp);
  return (file) => {
    try {
      const real = files.toReal(file.replace(/^file:\/\//, ''));
      if (!real || files.refusal(real, 'read')) return undefined;
      const stats = statSync(real);
      if (!stats.isFile() || stats.size > 2 ** 26) return undefined;
      return { name: relative('', real), text: toUtf8(readFileSync(real)).toString() };
    } catch {
      return undefined;
    }
  };
}
