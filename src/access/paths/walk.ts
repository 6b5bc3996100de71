import { lstatSync, readlinkSync, realpathSync, type Stats } from 'node:fs';
import { basename, dirname, join, resolve, sep } from 'node:path';
import { errorCode } from '../../common/error-fields.js';
import { ancestors } from '../../common/ancestors.js';
import { denied, missing, Refusal } from '../refusal.js';
import { segmentsWithin } from '../../common/path-segments.js';
import { throwIfShortage } from '../../system/shortage.js';

export type SymlinkMode = 'inside' | 'ignore' | 'refuse';

/** A granted folder. It may itself be a symlink, which is followed once: what it points to later changes nothing. */
export class Root {
  readonly dir: string;
  #real: string;
  #isSettled: boolean;

  /** Pass `real` if it is known, to save a system call. */
  constructor(dir: string, real?: string) {
    this.dir = dir;
    const found = real ?? realOf(dir);
    this.#isSettled = found !== undefined;
    this.#real = found ?? futureRealOf(dir);
  }

  /** For a folder that does not exist yet, where it would be. */
  get real(): string {
    return this.#real;
  }

  /** Looks again for a folder that did not exist. */
  settle(): void {
    const found = this.#isSettled ? undefined : realOf(this.dir);
    if (found !== undefined) [this.#real, this.#isSettled] = [found, true];
  }

  segmentsOf(path: string): string[] | undefined {
    return segmentsWithin(this.dir, path) ?? segmentsWithin(this.real, path);
  }
}

function realOf(path: string): string | undefined {
  try {
    return realpathSync.native(path);
  } catch (error) {
    throwIfShortage(error);
    return undefined;
  }
}

function futureRealOf(path: string): string {
  for (const above of ancestors(dirname(path))) {
    const real = realOf(above);
    if (real !== undefined) return join(real, path.slice(above.length));
  }
  return path;
}

/** A look-up costs the system time for each folder on its path, so a walk's cost grows as the square of its depth. */
const MAX_COST = 150_000;
const COST_OF_A_CALL = 32;

/** Bounds the look-ups of a walk, or of several that serve one request. It allows a path about 500 folders deep. */
export class WalkBudget {
  #left = MAX_COST;
  readonly #charge: ((depth: number) => void) | undefined;

  /** `charge` passes each look-up on to a wider budget. */
  constructor(charge?: (depth: number) => void) {
    this.#charge = charge;
  }

  spend(depth: number): void {
    this.#charge?.(depth);
    if ((this.#left -= COST_OF_A_CALL + depth) >= 0) return;
    throw new Refusal('ENAMETOOLONG', 'name too long', 'a path passes through too many folders and symlinks');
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
  budget?: WalkBudget;
}

/** A symlink leads out of what one grant admits. Another may admit the target. */
export class LeadsOut extends Refusal {
  readonly target: string;

  constructor(detail: string, target: string) {
    super('EACCES', 'permission denied', detail);
    this.target = target;
  }
}

const MAX_LINKS = 40;
/** On these systems a file has several names: in another case, or by a short name such as `ENV~1` for `.env`. */
const HAS_ALIASES = process.platform === 'win32' || process.platform === 'darwin';

/** Follows a path down from a root. Nothing outside the root is looked at, so not even its existence shows. */
export function walk(
  root: Root,
  asked: string[],
  { symlinks = 'inside', followLast = true, admits, budget = new WalkBudget() }: WalkOptions,
): Place {
  root.settle();
  const rootDepth = root.real.split(sep).length;
  let segments = asked;
  for (let links = 0; links <= MAX_LINKS; links++) {
    if (!admits(segments)) {
      const detail = `"${join(root.dir, ...asked)}": ${links ? 'a symlink leads to a file' : 'is'} outside the grant`;
      throw links ? new LeadsOut(detail, join(root.real, ...segments)) : denied(detail);
    }
    let real = root.real;
    let stats = segments.length === 0 ? lstat(real) : undefined;
    let step = 0;
    for (; step < segments.length; step++) {
      const parent = real;
      const isLast = step === segments.length - 1;
      real = real.endsWith(sep) ? real + segments[step] : real + sep + segments[step];
      budget.spend(rootDepth + step);
      stats = lstat(real);
      if (!stats && !isLast) throw missing();
      if (!stats?.isSymbolicLink()) continue;
      if (symlinks === 'ignore') throw missing(`"${real}": is a symlink, which this grant ignores`);
      if (symlinks === 'refuse') throw denied(`"${real}": is a symlink, which this grant refuses`);
      if (isLast && !followLast) continue;
      const text = readlinkSync(real);
      budget.spend(text.length);
      const target = root.segmentsOf(resolve(parent, text));
      if (!target) {
        const detail = `"${real}": a symlink that leads out of "${root.dir}"`;
        throw new LeadsOut(detail, resolve(parent, text, ...segments.slice(step + 1)));
      }
      segments = [...target, ...segments.slice(step + 1)];
      step = -1;
      break;
    }
    if (step < 0) continue;
    const stored = HAS_ALIASES && segments.length > 0 ? storedSpelling(real, stats) : real;
    if (stored === real) return { real, segments, stats };
    // Apply the rules for names again, to the names as they are spelt on disk.
    const respelled = root.segmentsOf(stored);
    if (!respelled) throw denied(`"${real}": changed while it was being checked`);
    segments = respelled;
  }
  throw new Refusal(
    'ELOOP',
    'too many symbolic links encountered',
    `"${join(root.dir, ...asked)}": a loop of symlinks`,
  );
}

function storedSpelling(real: string, stats: Stats | undefined): string {
  if (stats && !stats.isSymbolicLink()) return realpathSync.native(real);
  // realpath returns the target's name, not the symlink's own, so a symlink's short name cannot be expanded.
  if (stats && /~\d/.test(basename(real))) throw denied(`"${real}": may be the short name of a symlink`);
  return join(realpathSync.native(dirname(real)), basename(real));
}

let looked: Map<string, Stats | undefined> | undefined;

/**
 * Within `work`, which must be synchronous and change no file, each path is looked at only once. That is no weaker than
 * one walk: a file is checked again when it is opened.
 */
export function withStillDisk<T>(work: () => T): T {
  if (looked) return work();
  looked = new Map();
  try {
    return work();
  } finally {
    looked = undefined;
  }
}

function lstat(path: string): Stats | undefined {
  if (looked?.has(path)) return looked.get(path);
  try {
    const stats = lstatSync(path, { throwIfNoEntry: false });
    looked?.set(path, stats);
    return stats;
  } catch (error) {
    if (errorCode(error) === 'EACCES') throw denied(`"${path}": the host may not read it`);
    throw error;
  }
}
