// Every program that is started by name is found here, and never in a place where a plugin could have put it.
import {
  accessSync,
  closeSync,
  constants,
  lstatSync,
  openSync,
  readlinkSync,
  readSync,
  realpathSync,
  statSync,
} from 'node:fs';
import { delimiter, dirname, isAbsolute, join, parse, resolve } from 'node:path';
import { folded, isGuestFolder, isGuestWritable } from './guest-writable.js';
import { throwIfShortage } from './shortage.js';

const isWindows = process.platform === 'win32';
const SEPARATOR = isWindows ? /[\\/]/ : /\//;
const MAX_LINKS = 40;

/** Where package managers keep packages, and the links and shims for their `bin` entries. */
const PACKAGE_FOLDER = /[\\/](node_modules|\.bin|\.?pnpm|\.?yarn|yarn--[\d.-]+|xfs-[\da-f]{8}|\.bun|\.deno)$/i;
/** Variables that name more such folders. */
const BIN_VARIABLES = ['BERRY_BIN_FOLDER', 'PNPM_HOME', 'npm_config_global_bin_dir'];

/** Each folder, link and file that the kernel passes on its way to an absolute path. */
export function stepsTo(path: string): string[] {
  let current = parse(path).root;
  const steps = [current];
  const left = path.slice(current.length).split(SEPARATOR);
  for (let links = 0; left.length > 0;) {
    const next = join(current, left.shift()!);
    steps.push(next);
    // Windows has a short name for each file too.
    if (!lstatSync(next).isSymbolicLink()) steps.push((current = isWindows ? realpathSync.native(next) : next));
    else {
      if (++links > MAX_LINKS) throw new Error(`too many links in ${path}`);
      const target = readlinkSync(next);
      const { root } = parse(target);
      left.unshift(...target.slice(root.length).split(SEPARATOR));
      current = root || current;
    }
  }
  return steps;
}

function isTrusted(path: string): boolean {
  const binFolders = BIN_VARIABLES.flatMap((name) => (process.env[name] ? folded(resolve(process.env[name])) : []));
  const steps = stepsTo(path);
  return (
    !steps.map(folded).some((step) => PACKAGE_FOLDER.test(step) || binFolders.includes(step)) && !isGuestWritable(steps)
  );
}

function isExecutable(path: string): boolean {
  // Windows would run any other kind of file through a shell, which looks in the working folder.
  if (isWindows && !/\.(exe|com)$/i.test(path)) return false;
  if (!statSync(path, { throwIfNoEntry: false })?.isFile()) return false;
  accessSync(path, constants.X_OK);
  return true;
}

function passes(path: string, ...tests: ((path: string) => boolean)[]): boolean {
  try {
    return tests.every((test) => test(path));
  } catch (error) {
    throwIfShortage(error);
    return false;
  }
}

/** On Windows `\tools` counts as absolute, though it depends on the working drive. */
const isFixed = (dir: string): boolean => isAbsolute(dir) && (!isWindows || parse(dir).root.length > 1);
const pathEntries = (): string[] => (process.env.PATH ?? '/usr/bin:/bin').split(delimiter).filter(isFixed);

/** The PATH without the folders that a plugin could fill. */
export function trustedPath(): string {
  return pathEntries()
    .filter((dir) => passes(dir, isTrusted, (each) => !isGuestFolder(each)))
    .join(delimiter);
}

/**
 * The absolute path of a program. A name is looked up on the PATH, each time, since a folder can lose its trust.
 * A path is the host's own choice, and is taken as it is.
 */
export function findProgram(command: string, cwd = '.'): string | undefined {
  if (!SEPARATOR.test(command)) return findPrograms(command).next().value;
  return fileNames(command)
    .map((name) => resolve(cwd, name))
    .find((path) => passes(path, isExecutable));
}

const fileNames = (command: string): string[] => (isWindows ? [command, `${command}.exe`] : [command]);

/** Every trusted program of this name on the PATH, in order. */
export function* findPrograms(command: string): Generator<string, undefined> {
  for (const path of pathEntries().flatMap((dir) => fileNames(command).map((name) => join(dir, name))))
    if (passes(path, isExecutable, isTrusted)) yield path;
}

/**
 * For a command that the host named in a policy. Failing all else it may be a global install, such as npm itself: a link
 * in a trusted folder that leads into a package. No project's dependency can make such a link.
 */
export function findCommand(command: string, cwd: string): string | undefined {
  const isGlobalInstall = (path: string): boolean => isTrusted(dirname(path)) && !isGuestWritable(stepsTo(path));
  const candidates = SEPARATOR.test(command) ? [] : pathEntries().map((dir) => join(dir, command));
  return findProgram(command, cwd) ?? candidates.find((path) => passes(path, isExecutable, isGlobalInstall));
}

/** For a script that starts with `#!/usr/bin/env`: the name that env would look up, and the arguments for it. */
export function envInterpreter(path: string): string[] | undefined {
  const start = Buffer.alloc(256);
  let fd: number | undefined;
  try {
    readSync((fd = openSync(path, 'r')), start);
  } catch (error) {
    // A binary may be executable and not readable.
    throwIfShortage(error);
  } finally {
    if (fd !== undefined) closeSync(fd);
  }
  const [, words] =
    /^#![ \t]*\S*\/env[ \t]+(?:-S[ \t]*)?(\w[\w.+-]*(?:[ \t][^\n'"\\$#]*)?)\n/.exec(start.toString()) ?? [];
  return words?.trim().split(/\s+/);
}
