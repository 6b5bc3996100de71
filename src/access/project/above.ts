// To a guest, `/` is the folder above the project. Tools search it for configuration, and stop at any error but ENOENT.
import { existsSync, statSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { ancestors } from '../../common/ancestors.js';
import { isPlainName } from '../paths/file-names.js';
import type { Project } from './project.js';

const MAX_STEPS = 32;

/** The real paths that a guest's path may stand for, if it has no token. None is in the project, whose name is secret. */
export function placesAbove(project: Project, path: string): string[] {
  const steps = path.split('/').filter((step) => step !== '' && step !== '.');
  const isPlain = steps.length > 0 && steps.length <= MAX_STEPS && steps.every((step) => isPlainName(step));
  if (!isPlain || !path.startsWith('/')) return [];
  const above = [...ancestors(dirname(project.root.real))];
  // A single name may be what a search finds further up. Anything longer is a path from `..`.
  const folders = steps.length === 1 || steps[0] === 'node_modules' ? above : above.slice(0, 1);
  return folders.map((folder) => join(folder, ...steps)).filter((place) => !project.holds(place));
}

/** The file that plain Node would have found for such a path. It is for the user's eyes alone. */
export function fileMeant(project: Project, path: string): string | undefined {
  const places = placesAbove(project, path);
  try {
    return [...places, ...(places.length > 0 ? [path] : [])].find(
      (place) => existsSync(place) && statSync(place).isFile(),
    );
  } catch {
    return undefined;
  }
}
