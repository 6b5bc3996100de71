// Finds the file behind a command's name. It reads manifests, as pnpm and Windows have scripts in .bin and no symlinks.
import { closeSync, openSync, readdirSync, readFileSync, readSync, realpathSync, statSync } from 'node:fs';
import { basename, dirname, join, resolve } from 'node:path';
import { ancestors } from '../../common/ancestors.js';
import { isRecord } from '../../common/is-record.js';
import { segmentsWithin } from '../../common/path-segments.js';
import { toUtf8 } from '../../common/text.js';
import { UsageError } from '../arguments/usage-error.js';

const MAX_MANIFEST_BYTES = 2 ** 20;
const NAME = /^(@[\w~-][\w.~-]*\/)?[\w~-][\w.~:-]*$/;

function quietly<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch {
    return undefined;
  }
}

const isFile = (path: string): boolean => !!quietly(() => statSync(path).isFile());

function manifestOf(dir: string): Record<string, unknown> {
  const path = join(dir, 'package.json');
  const isSmall = isFile(path) && statSync(path).size <= MAX_MANIFEST_BYTES;
  const json = isSmall && quietly((): unknown => JSON.parse(toUtf8(readFileSync(path)).toString()));
  return isRecord(json) ? json : {};
}

function binsOf(dir: string): Map<string, string> {
  const { name, bin } = manifestOf(dir);
  const entries = isRecord(bin) ? Object.entries(bin) : typeof name === 'string' ? [[name, bin] as const] : [];
  return new Map(
    entries.flatMap(([command, file]) => {
      const path = typeof file === 'string' && resolve(dir, file);
      return path && segmentsWithin(dir, path) ? [[basename(command), path] as const] : [];
    }),
  );
}

/** Those that the folder's own manifest asks for come first, as an installer links those. */
function* packagesIn(folder: string, command: string): Generator<string> {
  const { dependencies, devDependencies } = manifestOf(dirname(folder));
  const declared = [dependencies, devDependencies].filter(isRecord).flatMap(Object.keys);
  yield* [...declared, command].filter((name) => NAME.test(name));
  const namesIn = (dir: string): string[] => quietly(() => readdirSync(dir)) ?? [];
  for (const name of namesIn(folder))
    yield* name.startsWith('@') ? namesIn(join(folder, name)).map((inner) => `${name}/${inner}`) : [name];
}

function installedBin(folder: string, command: string): string | undefined {
  const linked = quietly(() => realpathSync(join(folder, '.bin', command)));
  if (linked && basename(dirname(linked)) !== '.bin') return linked;
  for (const name of packagesIn(folder, command)) {
    const file = binsOf(join(folder, name)).get(command);
    if (file) return file;
  }
  return undefined;
}

/** As for npx, a package's name stands for its one bin. */
function soleBin(dir: string, name: string): string | undefined {
  const bins = binsOf(dir);
  if (new Set(bins.values()).size <= 1 || bins.has(basename(name)))
    return bins.get(basename(name)) ?? [...bins.values()][0];
  throw new UsageError(`the package "${name}" has several commands; name one of ${[...bins.keys()].join(', ')}`);
}

function firstOf(dirs: string[], find: (dir: string) => string | undefined): string | undefined {
  for (const dir of dirs) {
    const found = find(dir);
    if (found) return found;
  }
  return undefined;
}

function binNamed(name: string, dirs: string[]): string | undefined {
  const own = dirs.find((dir) => isFile(join(dir, 'package.json')));
  return (
    firstOf(dirs, (dir) => installedBin(join(dir, 'node_modules'), name)) ??
    (own && binsOf(own).get(name)) ??
    firstOf(dirs, (dir) => soleBin(join(dir, 'node_modules', name), name))
  );
}

function isJavaScript(file: string): boolean {
  const [start, fd] = [Buffer.alloc(256), openSync(file, 'r')];
  try {
    const text = start.subarray(0, readSync(fd, start)).toString('latin1');
    return /\.[cm]?[jt]s$/.test(file) || (text.startsWith('#!') ? /^.*\bnode/.test(text) : !text.includes('\0'));
  } finally {
    closeSync(fd);
  }
}

/** The real path of the file or folder to run, or else the name of a module. A command wins over a folder of its name. */
export function findBin(target: string): string {
  const isInBin = basename(dirname(target)) === '.bin';
  const name = isInBin ? basename(target).replace(/\.(cmd|ps1)$/i, '') : target;
  const dirs = [...ancestors(isInBin ? resolve(target, '../../..') : process.cwd())];
  const bin = NAME.test(name) && (isInBin || !(name.includes('.') && isFile(name))) ? binNamed(name, dirs) : undefined;
  const found = quietly(() => realpathSync(bin ?? target));
  if (found && isFile(found) && !isJavaScript(found))
    throw new UsageError(`"${target}" is not JavaScript; run it confined, with safe-interp exec`);
  if (found) return found;
  if (bin)
    throw new UsageError(`cannot run "${target}": its file ${bin} is missing; build or install its package again`);
  const packageName = target.split('/', target.startsWith('@') ? 2 : 1).join('/');
  if (NAME.test(packageName) && dirs.some((dir) => isFile(join(dir, 'node_modules', packageName, 'package.json'))))
    return target;
  throw new UsageError(
    `cannot run "${target}": no installed command or package has that name, and no file. Nothing is downloaded, so install it first`,
  );
}
