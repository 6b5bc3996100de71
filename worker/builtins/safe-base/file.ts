// Tcl's rules for path names. They work on the text alone: `.` and `..` are names like any other.
import { expectType } from '../../runtime/api.js';

function split(name: string): string[] {
  const parts = expectType(name, 'string', 'name').split('/').filter(Boolean);
  return name.startsWith('/') ? ['/', ...parts] : parts;
}

function join(...names: string[]): string {
  if (names.length === 0) throw new TypeError('wrong # args: should be file.join(name, ...names)');
  const parts = names.flatMap(split);
  const root = parts.lastIndexOf('/');
  return (root < 0 ? '' : '/') + parts.slice(root + 1).join('/');
}

function extension(name: string): string {
  return /\.[^./]*$/.exec(expectType(name, 'string', 'name'))?.[0] ?? '';
}

export const file = {
  dirname: (name: string) => join('', ...split(name).slice(0, -1)) || (name.startsWith('/') ? '/' : '.'),
  join,
  extension,
  root: (name: string) => name.slice(0, -extension(name).length || undefined),
  tail: (name: string) => (split(name).at(-1) ?? '').replace('/', ''),
  pathtype: (name: string) => (split(name)[0] === '/' ? 'absolute' : 'relative'),
  split,
};
