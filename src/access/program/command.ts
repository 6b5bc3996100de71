// Finds a command as npx would, among the files that the program will see. Nothing is downloaded.
import { accessSync, constants, statSync } from 'node:fs';
import { basename, dirname, isAbsolute, join, resolve, delimiter } from 'node:path';
import { ancestors } from '../../common/ancestors.js';
import type { FileView } from '../../common/file-view.js';
import { isRecord } from '../../common/is-record.js';
import { InterpError } from '../../errors.js';
import { isPackageName, searchFolders } from '../packages/installation.js';
import { readJsonObject } from '../packages/manifest.js';
import { Root } from '../paths/walk.js';
import { Refusal } from '../refusal.js';

const SYSTEM_PATH = ['/usr/local/bin', '/usr/bin', '/bin'];

const hostPath = (): string[] => (process.env.PATH ?? '').split(delimiter).filter((dir) => isAbsolute(dir));

/**
 * The project's bins lead, as under `npm run`. The host's order follows, so that an activated environment keeps its
 * place, but `node` is the one that runs the host. With no view, all is seen.
 */
export function searchPath(cwd: string, nodePath: string, view: FileView | undefined): string[] {
  const isSeen = (dir: string): boolean => !view || view.shows(new Root(dir).real);
  const bins = searchFolders(cwd).map((dir) => join(dir, '.bin'));
  const nodeDir = dirname(nodePath);
  const dirs = [...hostPath(), ...SYSTEM_PATH, nodeDir].filter((dir) => dir === nodeDir || isSeen(dir));
  const firstNode = dirs.findIndex((dir) => dir === nodeDir || isFile(join(dir, basename(nodePath)), constants.X_OK));
  return [...new Set([...bins.filter(isSeen), ...dirs.toSpliced(firstNode, 0, nodeDir)])];
}

/** What the host's PATH gives for a command, if the program cannot see that. */
export function unseenOnPath(command: string, view: FileView): string | undefined {
  const file = hostPath()
    .map((dir) => join(dir, command))
    .find((each) => isFile(each, constants.X_OK));
  const real = file && new Root(file).real;
  return real && !view.shows(real) ? real : undefined;
}

function isFile(path: string, mode: number): boolean {
  try {
    accessSync(path, mode);
    return statSync(path).isFile();
  } catch {
    return false;
  }
}

/** The bins of the package in a folder, by name. */
function binsOf(dir: string): Record<string, unknown> {
  try {
    const { name, bin } = readJsonObject(new Root(dir), ['package.json']) ?? {};
    return isRecord(bin) ? bin : typeof name === 'string' && bin ? { [basename(name)]: bin } : {};
  } catch (error) {
    if (error instanceof Refusal) return {};
    throw error;
  }
}

/** Besides the PATH, npx takes a bin of the package that it runs in, and a package's name for that package's one bin. */
function* packageBins(command: string, cwd: string): Generator<string> {
  const own = [...ancestors(cwd)].find((dir) => isFile(join(dir, 'package.json'), constants.R_OK));
  const file = own && binsOf(own)[command];
  if (typeof file === 'string') yield resolve(own!, file);
  if (!isPackageName(command)) return;
  for (const dir of searchFolders(cwd).map((each) => join(each, command))) {
    const bins = binsOf(dir);
    const files = new Set(Object.values(bins));
    const chosen = files.size === 1 ? [...files][0] : bins[basename(command)];
    if (typeof chosen === 'string') yield resolve(dir, chosen);
  }
}

/** Gives the path to execute. */
export function locateCommand(command: string, cwd: string, path: string[], view: FileView | undefined): string {
  const names = process.platform === 'win32' ? [command, `${command}.exe`] : [command];
  const within = (dirs: string[]): string[] => dirs.flatMap((dir) => names.map((name) => resolve(cwd, dir, name)));
  const isPath = /[\\/]/.test(command);
  function* candidates(): Generator<string> {
    yield* within(isPath ? [cwd] : path);
    yield* packageBins(command, cwd);
    if (!isPath) yield* within(hostPath());
  }
  let unseen: string | undefined;
  for (const file of candidates()) {
    if (!isFile(file, constants.X_OK)) continue;
    const { real } = new Root(file);
    if (!view) return file;
    if (view.shows(real))
      return view.shows(dirname(file)) || view.links.has(file) || view.links.has(dirname(file)) ? file : real;
    unseen ??= real;
  }
  throw new InterpError(
    'ERR_NOT_FOUND',
    unseen
      ? `run "${unseen}": it is outside the project and the system's folders; to allow it, add { dir: ${JSON.stringify(dirname(unseen))}, access: "read" } to policy.fs`
      : `could not find the command "${command}": it is not an executable file${isPath ? '' : ", one of the project's bins, or on the PATH. Nothing is downloaded, so install it first"}`,
  );
}
