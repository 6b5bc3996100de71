// Vite answers `import.meta.glob` in native code, with the names of files. So where one looks is checked beforehand.
import { dirname, join, resolve } from 'node:path';
import { fileOf } from '../../gate/authorship.js';
import { OutOfBounds, type Gate } from '../../gate/gate.js';
import type { Target } from './live.js';

function* nodesOf(root: Target): Generator<Target> {
  for (const pending = [root]; pending.length > 0;) {
    const node: Target = pending.pop();
    yield node;
    for (const each of Object.values(node as object)) if (typeof each === 'object' && each !== null) pending.push(each);
  }
}

function treeOf(code: string, parse: (code: string, options: object) => unknown): unknown {
  for (const lang of ['jsx', 'tsx', 'ts']) {
    try {
      return parse(code, { lang });
    } catch {
      // It may be in the next language, or no script at all.
    }
  }
  return {};
}

/** A pattern may climb only at its start, where the folder that it comes to is plain to see. */
function admitGlob(pattern: string, id: string, gate: Gate): void {
  const [, start, ups, rest] = /^(\.?\/)?((?:\.\.(?:\/|$))*)(.*)/s.exec(pattern)!;
  if (/\.\.|\\\./.test(rest))
    throw new OutOfBounds(`its code has the glob ${JSON.stringify(pattern.slice(0, 200))}, which could lead anywhere`);
  const from = start === '/' ? gate.base : resolve(gate.base, dirname(fileOf(id)));
  if (ups) gate.admitPath(join(from, ups, rest.replace(/[^/]*[*?[{].*/s, '')), 'the folder of its glob');
}

export function admitGlobs(
  code: string,
  id: string,
  gate: Gate,
  parse: (code: string, options: object) => unknown,
): void {
  if (!code.includes('import.meta.glob')) return;
  for (const node of nodesOf(treeOf(code, parse))) {
    if (node.type !== 'CallExpression' || node.callee.object?.type !== 'MetaProperty') continue;
    const stringsOf = (part: Target): string[] =>
      [...nodesOf(part ?? {})].map((each) => each.cooked ?? each.value).filter((each) => typeof each === 'string');
    const [patterns, options] = [stringsOf(node.arguments[0]), stringsOf(node.arguments[1])];
    // `base` adds its own steps upward to each pattern's.
    const base = options.find((text) => text.includes('..'));
    for (const pattern of patterns.filter((each) => !each.startsWith('!')))
      admitGlob(base === undefined ? pattern : `${base.replace(/\/$/, '')}/${pattern.replace(/^\.?\//, '')}`, id, gate);
  }
}
