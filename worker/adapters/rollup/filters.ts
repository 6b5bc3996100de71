// Hook filters. They are tested here and not by the bundler, as a plugin's regular expression may never finish.
import picomatch from 'picomatch/posix';
import type { Loose } from '../../../src/common/plugin-protocol.js';

type Pattern = string | RegExp;
export interface Subject {
  id?: string;
  code?: string;
  moduleType?: string;
  importer?: string;
}

const globs = new Map<string, (id: string) => boolean>();
const listOf = <T>(value: unknown): T[] => (value == null ? [] : ([value].flat() as T[]));

function tests(pattern: RegExp, text: string): boolean {
  pattern.lastIndex = 0;
  return pattern.test(text);
}

function matchesId(pattern: Pattern, id: string): boolean {
  if (typeof pattern !== 'string') return tests(pattern, id);
  if (!globs.has(pattern)) {
    const isRooted = pattern.startsWith('**') || pattern.startsWith('/');
    const { resolve } = process.getBuiltinModule('node:path');
    globs.set(pattern, picomatch(isRooted ? pattern : resolve(pattern), { dot: true }));
  }
  return globs.get(pattern)!(id);
}

const matchesCode = (pattern: Pattern, code: string): boolean =>
  typeof pattern === 'string' ? code.includes(pattern) : tests(pattern, code);

function admits(filter: unknown, text: string | undefined, matches: (pattern: Pattern, text: string) => boolean) {
  if (filter == null || text === undefined) return true;
  const isPatterns = typeof filter === 'string' || filter instanceof RegExp || Array.isArray(filter);
  const { include, exclude } = (isPatterns ? { include: filter } : filter) as Loose;
  if (listOf<Pattern>(exclude).some((pattern) => matches(pattern, text))) return false;
  const wanted = listOf<Pattern>(include);
  return wanted.length === 0 || wanted.some((pattern) => matches(pattern, text));
}

/** Rolldown's composable filters. */
function holds(expression: Loose, subject: Subject): boolean {
  const { kind, args, expr, pattern, params, key } = expression as Loose & { args: Loose[]; pattern: Pattern };
  const cleaned = (id = ''): string => ((params as Loose | undefined)?.cleanUrl ? id.replace(/[?#].*/s, '') : id);
  const equals = (text: string): boolean => (typeof pattern === 'string' ? text === pattern : tests(pattern, text));
  switch (kind) {
    case 'and':
      return args.every((each) => holds(each, subject));
    case 'or':
      return args.some((each) => holds(each, subject));
    case 'not':
      return !holds(expr as Loose, subject);
    case 'id':
      return matchesId(pattern, cleaned(subject.id));
    case 'importerId':
      return subject.importer !== undefined && matchesId(pattern, cleaned(subject.importer));
    case 'moduleType':
      return pattern === subject.moduleType;
    case 'code':
      return matchesCode(pattern, subject.code ?? '');
    case 'query': {
      const value = new URLSearchParams(/\?([^#]*)/.exec(subject.id ?? '')?.[1]).get(key as string);
      return typeof pattern === 'boolean' ? pattern === (value !== null) : value !== null && equals(value);
    }
    default:
      throw new Error(`a sandboxed plugin cannot have a filter of the kind ${JSON.stringify(kind)}`);
  }
}

export function passes(filter: unknown, subject: Subject): boolean {
  if (Array.isArray(filter)) {
    const deciding = (filter as Loose[]).find(({ expr }) => holds(expr as Loose, subject));
    return deciding ? deciding.kind === 'include' : !(filter as Loose[]).some(({ kind }) => kind === 'include');
  }
  const { id, code, moduleType } = filter as Loose;
  return (
    admits(id, subject.id, matchesId) &&
    admits(code, subject.code, matchesCode) &&
    admits(moduleType, subject.moduleType, (wanted, type) => wanted === type)
  );
}
