import { errorMessage } from '../errors.js';
import { readSmall } from './open.js';
import { Refusal } from './refusal.js';
import { toUtf8 } from './text.js';
import { walk, type Root } from './walk.js';

/** A package.json is its author's word: any field may hold anything. */
export type Manifest = Record<string, unknown>;

export function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

/** Reads a JSON object that lies in a granted folder under its own name. Gives nothing if there is no such file. */
export function readJsonObject(root: Root, segments: string[]): Manifest | undefined {
  const name = segments.at(-1);
  let place;
  try {
    place = walk(root, segments, { admits: (steps) => steps.at(-1) === name && !steps.some(isDotted) });
  } catch {
    return undefined;
  }
  if (!place.stats?.isFile()) return undefined;
  try {
    const value = JSON.parse(toUtf8(readSmall(place)).toString()) as unknown;
    if (isRecord(value)) return value;
    throw new Error('it is not a JSON object');
  } catch (error) {
    throw new Refusal('ERR_INVALID_PACKAGE_CONFIG', `invalid ${name}`, `"${place.real}": ${errorMessage(error)}`);
  }
}

/** Whether a path passes through a dotfile. pnpm's store is named like one, but holds what node_modules would. */
export function hasDotfile(segments: string[]): boolean {
  return segments.some(
    (segment, index) => isDotted(segment) && !(segment === '.pnpm' && segments[index - 1] === 'node_modules'),
  );
}

export function isDotted(segment: string): boolean {
  return segment.startsWith('.');
}
