import { existsSync, realpathSync, statSync } from 'node:fs';
import { homedir } from 'node:os';
import { dirname, join } from 'node:path';
import { ancestors } from '../../common/ancestors.js';
import { segmentsWithin } from '../../common/path-segments.js';
import { invalidOption } from '../../errors.js';
import { readJsonObject } from '../packages/manifest.js';
import { Root } from '../paths/walk.js';
import { Refusal } from '../refusal.js';

const WORKSPACE_FILES = ['pnpm-workspace.yaml', 'lerna.json', 'rush.json'];
const STICKY = 0o1000;

function declaresWorkspaces(dir: string): boolean {
  if (WORKSPACE_FILES.some((name) => existsSync(join(dir, name)))) return true;
  try {
    return !!readJsonObject(new Root(dir, dir), ['package.json'])?.workspaces;
  } catch (error) {
    if (error instanceof Refusal) return false;
    throw error;
  }
}

function home(): string {
  try {
    return new Root(homedir()).real;
  } catch {
    // A container's user may have no entry in /etc/passwd.
    return '/';
  }
}

const isTooWide = (dir: string): boolean => dirname(dir) === dir || !!segmentsWithin(dir, home());

/** A real folder and those above it, short of the home folder and of shared ones such as /tmp. */
export function foldersAround(start: string): string[] {
  const folders: string[] = [];
  for (const dir of ancestors(start)) {
    if (dir !== start && (isTooWide(dir) || statSync(dir).mode & STICKY)) break;
    folders.push(dir);
  }
  return folders;
}

/** The real path of the workspace around a folder. A stray package.json in the home folder or /tmp makes no project. */
export function findProject(cwd: string): string {
  const start = realpathSync.native(cwd);
  if (isTooWide(start)) {
    throw invalidOption(
      `project: ${start} is the home folder or holds it, which is too much to open as a project; ` +
        "work in the project's own folder, or turn the project off and list folders in policy.fs",
    );
  }
  const candidates = foldersAround(start);
  return (
    candidates.find(declaresWorkspaces) ?? candidates.find((dir) => existsSync(join(dir, 'package.json'))) ?? start
  );
}
