// Stack traces, with the guest's frames only. V8's own call sites never reach the guest: they may be of either realm.
import { append, apply, stringSlice, uncurry } from '../../src/wire/intrinsics.js';
import { describePlacesWith, isOuter } from './outer.js';
import type { Place } from './builtins.js';
import { originalPlace } from './source-maps.js';

const errorToString = uncurry(Error.prototype.toString);
const indexOf = uncurry(String.prototype.indexOf);
const lastIndexOf = uncurry(String.prototype.lastIndexOf);
const startsWith = uncurry(String.prototype.startsWith);
const { parse } = JSON;
const SHIFTS = '?shifts=';

const isHidden = (file: string): boolean =>
  startsWith(file, 'node:') || startsWith(file, 'safe-interp:') || startsWith(file, '[eval]');

/** Undoes the insertions of worker/outer/syntax/wrap-program.ts, which lists them in the script's name. */
function writtenPlace(name: string, line: number, column: number): Place {
  const mark = indexOf(name, SHIFTS);
  if (mark < 0) return { file: name, line, column };
  const shifts = parse(stringSlice(name, mark + SHIFTS.length)) as number[][];
  for (let index = 0; index < shifts.length; index++) {
    const shift = shifts[index];
    if (shift[0] === line && shift[1] < column) column = column - shift[2] < shift[1] ? shift[1] : column - shift[2];
  }
  return { file: stringSlice(name, 0, mark), line, column };
}

function describePlace(name: string, line: number, column: number): string {
  const place = originalPlace(writtenPlace(name, line, column));
  return `${place.file}:${place.line}:${place.column}`;
}
describePlacesWith(describePlace);

const SITE_METHODS = [
  'getTypeName',
  'getFunctionName',
  'getMethodName',
  'getPosition',
  'getPromiseIndex',
  'isToplevel',
  'isEval',
  'isNative',
  'isConstructor',
  'isAsync',
  'isPromiseAll',
] as const;

function frameText(site: NodeJS.CallSite): string {
  const text = `${site as unknown as string}`;
  const file = site.getFileName();
  const line = site.getLineNumber();
  const column = site.getColumnNumber();
  if (site.isEval()) return `${site.getFunctionName() ?? 'eval'} (<anonymous>:${line}:${column})`;
  if (!file || line === null || column === null) return text;
  const start = lastIndexOf(text, `${site.getScriptNameOrSourceURL()}:${line}:${column}`);
  if (start < 0) return text;
  return stringSlice(text, 0, start) + describePlace(file, line, column) + (text[text.length - 1] === ')' ? ')' : '');
}

/** A stand-in that holds only primitives, for a guest's `Error.prepareStackTrace`. */
function copySite(site: NodeJS.CallSite): object {
  const place = writtenPlace(site.getFileName() ?? '', site.getLineNumber() ?? 0, site.getColumnNumber() ?? 0);
  const text = frameText(site);
  const copy: Record<string, () => unknown> = {
    getThis: () => undefined,
    getFunction: () => undefined,
    getEvalOrigin: () => undefined,
    getFileName: () => place.file || null,
    getScriptNameOrSourceURL: () => place.file || null,
    getLineNumber: () => place.line || null,
    getColumnNumber: () => place.column || null,
    toString: () => text,
  };
  for (let index = 0; index < SITE_METHODS.length; index++) {
    const answer = site[SITE_METHODS[index]]();
    copy[SITE_METHODS[index]] = () => answer;
  }
  return copy;
}

/** Node's library sets these when it loads its errors. */
export const stackHooks = {
  /** The first line of such an error's stack has its code. */
  isNodeError: (_error: object): boolean => false,
  /** The library's own `prepareStackTrace` for one error. */
  takeOverride: (_error: object): unknown => undefined,
};

const NO_SITE = { getFileName: () => null, getLineNumber: () => 0, getColumnNumber: () => 0 };

function heading(error: Error & { code?: string }): string {
  return stackHooks.isNodeError(error) ? `${error.name} [${error.code}]: ${error.message}` : errorToString(error);
}

export function prepareStackTrace(global: unknown, error: unknown, sites: NodeJS.CallSite[]): unknown {
  if (isOuter(error)) return '';
  const override = stackHooks.takeOverride(error as object);
  // As in Node, the hook of the error's own realm comes first.
  const Own = isOuter(global) ? undefined : (global as { Error?: ErrorConstructor }).Error;
  const Hooked = typeof Own?.prepareStackTrace === 'function' ? Own : Error;
  const custom = override ?? (Hooked.prepareStackTrace as unknown);
  const copies: object[] = [];
  let text = '';
  for (let index = 0; index < sites.length; index++) {
    // A built-in such as Array.map has no file, and belongs to whoever called it.
    let owner = index;
    while (owner < sites.length - 1 && !sites[owner].getFileName() && !sites[owner].isEval()) owner++;
    if (isHidden(sites[owner].getFileName() ?? '') || sites[owner].getLineNumber() === 0) continue;
    if (typeof custom === 'function') append(copies, copySite(sites[index]));
    else text += `\n    at ${frameText(sites[index])}`;
  }
  if (override && copies.length === 0) append(copies, NO_SITE);
  return typeof custom === 'function' ? apply(custom, Hooked, [error, copies]) : heading(error as Error) + text;
}

const HIDDEN_FRAME = /^\s+at (?:.* \()?(?:async )?(?:node:|safe-interp:|\[eval\])/;
const exec = uncurry(RegExp.prototype.exec);

/** V8 formats a stack by itself when it is out of room or already formatting one, so frames are filtered here too. */
export function stackOf(error: Error): string {
  let stack: unknown;
  try {
    ({ stack } = error);
  } catch {
    return '';
  }
  if (typeof stack !== 'string') return '';
  let kept = '';
  for (let start = 0; start < stack.length;) {
    const end = indexOf(stack, '\n', start) + 1 || stack.length;
    const line = stringSlice(stack, start, end);
    if (line.length > 1000 || !exec(HIDDEN_FRAME, line)) kept += line;
    start = end;
  }
  return kept[kept.length - 1] === '\n' ? stringSlice(kept, 0, -1) : kept;
}
