// To a guest, `/` is the folder above the project. Tools search it for configuration, and stop at any error but ENOENT.
import { statSync, type Stats } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { ancestors } from '../../common/ancestors.js';
import { isDotted } from '../../common/path-segments.js';
import { readJsonObject } from '../packages/manifest.js';
import { isPlainName } from '../paths/file-names.js';
import { Root } from '../paths/walk.js';
import { PLAIN_MANIFEST_FIELDS } from './lists.js';
import type { Project } from './project.js';

const MAX_STEPS = 32;

/**
 * The real paths that a guest's path with no token may stand for, nearest first, as `..` stops at `/`. None is in the
 * project, and none leads to its packages by way of a folder's name, which the guest could otherwise guess.
 */
export function placesAbove(project: Project, path: string): string[] {
  const steps = path.split('/').filter((step) => step !== '' && step !== '.');
  const isPlain = steps.length > 0 && steps.length <= MAX_STEPS && steps.every((step) => isPlainName(step));
  if (!isPlain || !path.startsWith('/') || steps[0].startsWith('$p')) return [];
  return [...ancestors(dirname(project.root.real))]
    .map((folder) => join(folder, ...steps))
    .filter((place) => !(steps[0] === 'node_modules' ? project.holds(place) : project.covers(place)));
}

function statsOf(path: string): Stats | undefined {
  try {
    return statSync(path, { throwIfNoEntry: false });
  } catch {
    return undefined;
  }
}

/** Nearly every tool looks into each package.json above, and nearly none of those holds settings. */
function holdsSettings(manifest: string): boolean {
  try {
    const json = readJsonObject(new Root(dirname(manifest)), ['package.json']) ?? {};
    return Object.keys(json).some((key) => !PLAIN_MANIFEST_FIELDS.has(key));
  } catch {
    return false;
  }
}

/** What plain Node would have read for such a path, if that matters. It is for the user's eyes alone. */
export function readAbove(project: Project, path: string): string | undefined {
  const places = placesAbove(project, path);
  return places.find((place, index) => {
    const [stats, name] = [statsOf(place), basename(place)];
    if (stats?.isFile()) return name !== 'package.json' || holdsSettings(place);
    // Tools probe for these on their way up, and JavaScript's realpath for every folder on a path.
    const isProbed = isDotted(name) || name === 'node_modules' || (index > 0 && path.lastIndexOf('/') === 0);
    return !!stats && !isProbed && !path.startsWith('/node_modules/');
  });
}

/** The place that a write to such a path was most likely meant for. */
export function writtenAbove(project: Project, path: string): string {
  const places = placesAbove(project, path);
  const below = path.slice(`${path}/`.indexOf('/', 1));
  return places.find((place) => statsOf(place.slice(0, place.length - below.length))) ?? places[0] ?? path;
}
