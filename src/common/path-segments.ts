import { isAbsolute, relative, sep } from 'node:path';

/** An empty step, `.` or `..`. */
const UNTIDY = /\/\.{0,2}(\/|$)/;

/** The path segments from `dir` down to `path`, or undefined if it is not inside. */
export function segmentsWithin(dir: string, path: string): string[] | undefined {
  // `relative` is slow, and most paths are plainly inside.
  const rest =
    sep === '/' && dir[0] === '/' && path.startsWith(dir) && !UNTIDY.test(path) ? path.slice(dir.length) : '';
  if (rest[0] === '/') return rest.slice(1).split('/');
  const steps = relative(dir, path);
  if (steps === '') return [];
  return steps === '..' || steps.startsWith(`..${sep}`) || isAbsolute(steps) ? undefined : steps.split(sep);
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
