// Turns the arguments of `sandboxed` into those of an interpreter.
import { existsSync, realpathSync, statSync } from 'node:fs';
import { dirname, isAbsolute, join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { ancestors } from '../common/ancestors.js';
import { packageNameOf } from '../common/package-name.js';
import { segmentsWithin } from '../common/path-segments.js';
import type { InterpOptions, SupervisorOptions } from '../index.js';
import { findProject, withProjectRoot } from '../tooling.js';
import { realOf } from './gate/gate.js';

export interface SandboxOptions extends InterpOptions, Pick<SupervisorOptions, 'log' | 'confinement'> {}

export interface Plan {
  cwd: string;
  /** As the user spells it, perhaps through a link. */
  givenCwd: string;
  /** The plugin's package, or the real path of its file or folder. */
  module: string;
  exportName: string | undefined;
  supervisor: SupervisorOptions;
  interp: InterpOptions;
  /** Applied once the adapter's own code is in. */
  deny: string[];
}

/**
 * Plugins keep notes in Vite's cache folder. Its subfolders, where Vite keeps code, stay closed to writing,
 * and no link may pass for one.
 */
function cacheRule(cwd: string, root: string): NonNullable<NonNullable<InterpOptions['policy']>['fs']> {
  const dir = [...ancestors(cwd)].find((each) => existsSync(join(each, 'package.json')));
  const cache = dir && segmentsWithin(root, dir) && join(dir, 'node_modules', '.vite');
  // A link may lead anywhere.
  if (!cache || realOf(cache) !== cache) return [];
  return [{ dir: cache, access: 'readwrite', subdirs: false, symlinks: 'refuse', maxBytes: 16 * 2 ** 20 }];
}

export function planOf(plugin: string, options: SandboxOptions, workingFolder: string, usesCache: boolean): Plan {
  if (typeof plugin !== 'string' || plugin === '')
    throw new TypeError('sandboxed() takes the name or the path of a plugin, not the plugin itself');
  const { log, confinement, deny = [], accessPath = [], packages = [], policy, ...rest } = options;
  const given = options.cwd ?? workingFolder;
  const givenCwd = resolve((given as unknown) instanceof URL ? fileURLToPath(given) : given);
  const cwd = realpathSync.native(givenCwd);
  if (dirname(cwd) === cwd) throw new Error('the project cannot be the root of the file system; set the cwd option');
  const root = options.cwd === undefined ? findProject(cwd) : cwd;
  const [, name, exportName] = /^(.*?)(?:#([\w$]+))?$/s.exec(plugin)!;
  const path = isAbsolute(name) || name.startsWith('.') ? resolve(cwd, name) : undefined;
  const isFile = path !== undefined && !statSync(path, { throwIfNoEntry: false })?.isDirectory();
  const cache = usesCache ? cacheRule(cwd, root) : [];
  const interp = {
    ...rest,
    cwd,
    accessPath: [...(isFile ? [dirname(path)] : []), ...accessPath],
    packages: isFile ? packages : [path ?? packageNameOf(name), ...packages],
    policy: { ...policy, fs: [...cache, ...(policy?.fs ?? [])] },
  };
  const module = path ?? name;
  return {
    cwd,
    givenCwd,
    module,
    exportName,
    supervisor: { log, confinement },
    interp: withProjectRoot(interp, root),
    deny,
  };
}
