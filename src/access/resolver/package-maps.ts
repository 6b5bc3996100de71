// The `exports` and `imports` fields, as in PACKAGE_EXPORTS_RESOLVE and PACKAGE_IMPORTS_RESOLVE of
// https://nodejs.org/api/esm.html#resolution-algorithm-specification. The work is linear in the size of the field.
import { isRecord } from '../../common/is-record.js';
import { Refusal } from '../refusal.js';
import type { SearchBudget } from './search-budget.js';
import { invalidSpecifier, toUrl, urlIn } from './urls.js';

export interface MapContext {
  /** The token path of the package's folder. */
  dir: string;
  conditions: string[];
  /** Charged for each key and target, as each target of `imports` can lead through a whole `exports`. */
  budget: SearchBudget;
  /** For `imports`, whose targets may name other packages. */
  resolvePackage?(specifier: string): URL;
}

/** An invalid target. It is returned, not thrown, as an array may hold thousands that are each skipped. */
interface InvalidTarget {
  invalid: unknown;
}

/** `null`: the package hides it. `undefined`: no condition applies. */
type Outcome = URL | InvalidTarget | null | undefined;

const MAX_NESTING = 64;
const MAX_TARGET_LENGTH = 4096;

export function resolveExports(exports: unknown, subpath: string, context: MapContext): URL {
  const url = lookUp(subpathMap(exports, context), subpath, context);
  if (url) return url;
  const problem =
    subpath === '.' ? 'No "exports" main defined' : `Package subpath '${subpath}' is not defined by "exports"`;
  throw new Refusal('ERR_PACKAGE_PATH_NOT_EXPORTED', `${problem} in ${context.dir}/package.json`);
}

export function resolveImports(imports: unknown, specifier: string, context: MapContext): URL {
  if (specifier === '#' || specifier.endsWith('/'))
    throw invalidSpecifier(specifier, 'is not a valid name in "imports"');
  const url = isRecord(imports) && lookUp(imports, specifier, context);
  if (url) return url;
  throw new Refusal('ERR_PACKAGE_IMPORT_NOT_DEFINED', `Package import specifier "${specifier}" is not defined`);
}

/** Expands the short forms, which give only the main entry. */
function subpathMap(exports: unknown, context: MapContext): Record<string, unknown> {
  if (typeof exports === 'string' || Array.isArray(exports)) return { '.': exports };
  if (!isRecord(exports)) return {};
  const keys = Object.keys(exports);
  context.budget.spend(keys.length);
  const subpaths = keys.filter((key) => key.startsWith('.')).length;
  if (subpaths === keys.length) return exports;
  if (subpaths === 0) return { '.': exports };
  throw invalidConfig(context, '"exports" cannot mix keys that start with "." and keys that do not');
}

function lookUp(map: Record<string, unknown>, request: string, context: MapContext): URL | undefined {
  const isExact = Object.hasOwn(map, request) && !request.includes('*') && !request.endsWith('/');
  const key = isExact ? request : bestPattern(Object.keys(map), request);
  if (key === undefined) return undefined;
  const star = key.indexOf('*');
  const match = isExact ? undefined : request.slice(star, request.length - (key.length - star - 1));
  const outcome = resolveTarget(map[key], match, context, 0);
  if (!outcome || outcome instanceof URL) return outcome ?? undefined;
  const target = String(outcome.invalid).slice(0, 200);
  throw new Refusal('ERR_INVALID_PACKAGE_TARGET', `Invalid target "${target}" in ${context.dir}/package.json`);
}

/** The longest text before the star wins, and then the longest key. */
function bestPattern(keys: string[], request: string): string | undefined {
  let best: string | undefined;
  let bestStar = -1;
  for (const key of keys) {
    const star = key.indexOf('*');
    if (star < 0 || star < bestStar || key.length > request.length || star !== key.lastIndexOf('*')) continue;
    if (!request.startsWith(key.slice(0, star)) || !request.endsWith(key.slice(star + 1))) continue;
    if (star > bestStar || key.length > best!.length) [best, bestStar] = [key, star];
  }
  return best;
}

function resolveTarget(target: unknown, match: string | undefined, context: MapContext, depth: number): Outcome {
  if (depth > MAX_NESTING) throw invalidConfig(context, `conditions are nested more than ${MAX_NESTING} deep`);
  context.budget.spend(typeof target === 'string' ? 2 + Math.min(target.length, MAX_TARGET_LENGTH) / 16 : 1);
  if (typeof target === 'string') return resolveText(target, match, context);
  if (Array.isArray(target)) {
    let last: Outcome = target.length === 0 ? null : undefined;
    for (const item of target) {
      const outcome = resolveTarget(item, match, context, depth + 1);
      if (outcome instanceof URL) return outcome;
      if (outcome !== undefined) last = outcome;
    }
    return last;
  }
  if (!isRecord(target)) return target === null ? null : { invalid: target };
  const keys = Object.keys(target);
  context.budget.spend(keys.length);
  // Node rejects integer keys. They sort first in an object, so checking the first key is enough.
  if (/^(0|[1-9]\d{0,8})$/.test(keys[0] ?? '')) throw invalidConfig(context, 'a condition cannot be a number');
  for (const key of keys) {
    if (key !== 'default' && !context.conditions.includes(key)) continue;
    const outcome = resolveTarget(target[key], match, context, depth + 1);
    if (outcome !== undefined) return outcome;
  }
  return undefined;
}

function resolveText(target: string, match: string | undefined, context: MapContext): Outcome {
  if (target.length > MAX_TARGET_LENGTH) return { invalid: target };
  if (!target.startsWith('./')) {
    if (!context.resolvePackage || /^(\.\.)?\//.test(target) || URL.canParse(target)) return { invalid: target };
    try {
      return context.resolvePackage(substitute(target, match));
    } catch (error) {
      if (error instanceof Refusal && error.code === 'ERR_INVALID_PACKAGE_TARGET') return { invalid: target };
      throw error;
    }
  }
  if (hasForbiddenSegment(target.slice(2))) return { invalid: target };
  if (match !== undefined && hasForbiddenSegment(match))
    throw invalidSpecifier(match, `is not a valid match for a pattern in ${context.dir}/package.json`);
  const url = urlIn(context.dir, substitute(target, match));
  if (url.pathname.startsWith(toUrl(`${context.dir}/`).pathname)) return url;
  throw invalidSpecifier(target, `leads out of ${context.dir}`);
}

function substitute(target: string, match: string | undefined): string {
  if (match === undefined) return target;
  const pieces = target.split('*');
  if ((pieces.length - 1) * match.length > MAX_TARGET_LENGTH)
    throw invalidSpecifier(match.slice(0, 200), `expands to more than ${MAX_TARGET_LENGTH} characters`);
  return pieces.join(match);
}

/** `.`, `..` or `node_modules`, in any case and with any escapes. Like Node, this lets an empty segment pass. */
function hasForbiddenSegment(path: string): boolean {
  return /(^|[/\\])(\.\.?|node_modules)([/\\]|$)/i.test(path.includes('%') ? unescapeName(path) : path);
}

/** Escaped separators stay as they are. */
function unescapeName(path: string): string {
  return path.replace(/%(2e|5f|[46][45cdef]|[57][35])/gi, (_all, hex: string) =>
    String.fromCharCode(parseInt(hex, 16)),
  );
}

function invalidConfig({ dir }: MapContext, problem: string): Refusal {
  return new Refusal('ERR_INVALID_PACKAGE_CONFIG', `Invalid package config ${dir}/package.json: ${problem}`);
}
