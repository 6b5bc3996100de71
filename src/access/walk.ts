import { lstatSync, readlinkSync, realpathSync, type Stats } from 'node:fs';
import { join, resolve, sep } from 'node:path';
import { errorCode } from '../errors.js';
import { denied, missing, Refusal } from './refusal.js';
import { segmentsWithin } from './tokens.js';

export type SymlinkMode = 'inside' | 'ignore' | 'refuse';

/** A granted folder. It may itself be a symlink, which is followed once: what it points to later changes nothing. */
export class Root {
  readonly dir: string;
  #real: string | undefined;

  constructor(dir: string) {
    this.dir = dir;
    void this.real;
  }

  /** The path as given, for as long as the folder does not exist. */
  get real(): string {
    try {
      return (this.#real ??= realpathSync.native(this.dir));
    } catch {
      return this.dir;
    }
  }

  segmentsOf(path: string): string[] | undefined {
    return segmentsWithin(this.dir, path) ?? segmentsWithin(this.real, path);
  }
}

export interface Place {
  /** Holds no symlink, except as its last step where that was asked for. */
  real: string;
  segments: string[];
  /** Undefined when the last step does not exist. */
  stats: Stats | undefined;
}

export interface WalkOptions {
  symlinks?: SymlinkMode;
  /** False for an operation on a link itself. */
  followLast?: boolean;
  /** The grant's rule for names. It is applied to the path as asked for, and again after each link. */
  admits(segments: string[]): boolean;
}

const MAX_LINKS = 40;

/** Follows a path down from a root. Nothing outside the root is looked at, so not even its existence shows. */
export function walk(
  root: Root,
  asked: string[],
  { symlinks = 'inside', followLast = true, admits }: WalkOptions,
): Place {
  let segments = asked;
  for (let links = 0; links <= MAX_LINKS; links++) {
    if (!admits(segments))
      throw denied(`"${join(root.dir, ...asked)}": ${links ? 'a symlink leads to a file' : 'is'} outside the grant`);
    let real = root.real;
    let stats = segments.length === 0 ? lstat(real) : undefined;
    let step = 0;
    for (; step < segments.length; step++) {
      const parent = real;
      const isLast = step === segments.length - 1;
      real = real.endsWith(sep) ? real + segments[step] : real + sep + segments[step];
      stats = lstat(real);
      if (!stats && !isLast) throw missing();
      if (!stats?.isSymbolicLink()) continue;
      if (symlinks === 'ignore') throw missing(`"${real}": is a symlink, which this grant ignores`);
      if (symlinks === 'refuse') throw denied(`"${real}": is a symlink, which this grant refuses`);
      if (isLast && !followLast) continue;
      const target = root.segmentsOf(resolve(parent, readlinkSync(real)));
      if (!target) throw denied(`"${real}": a symlink that leads out of "${root.dir}"`);
      segments = [...target, ...segments.slice(step + 1)];
      step = -1;
      break;
    }
    if (step >= 0) return { real, segments, stats };
  }
  throw new Refusal(
    'ELOOP',
    'too many symbolic links encountered',
    `"${join(root.dir, ...asked)}": a loop of symlinks`,
  );
}

function lstat(path: string): Stats | undefined {
  try {
    return lstatSync(path, { throwIfNoEntry: false });
  } catch (error) {
    if (errorCode(error) === 'EACCES') throw denied(`"${path}": the host may not read it`);
    throw error;
  }
}
