// Vite answers `import.meta.glob` in native code, with the names of files. So where one looks is checked beforehand.
import { dirname, join, resolve } from 'node:path';
import { fileOf } from '../../gate/authorship.js';
import { OutOfBounds, type Gate } from '../../gate/gate.js';
import type { Context } from '../context.js';
import type { Target } from './live.js';

function* nodesOf(root: Target): Generator<Target> {
  for (const pending = [root]; pending.length > 0;) {
    const node: Target = pending.pop();
    yield node;
    for (const each of Object.values(node as object)) if (typeof each === 'object' && each !== null) pending.push(each);
  }
}

function treeOf(code: string, context: Context): unknown {
  for (const lang of ['jsx', 'tsx', 'ts']) {
    try {
      return context.parse(code, { lang } as object);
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

/** Vite resolves any other pattern like an import, so an alias may lead it anywhere. */
async function admitResolved(pattern: string, id: string, gate: Gate, context: Context): Promise<void> {
  if (/^(\.{0,2}\/|\*\*)/.test(pattern)) return;
  const custom = { 'vite:import-glob': { isSubImportsPattern: pattern.startsWith('#') && pattern.includes('*') } };
  const resolved = await context.resolve(pattern, id, { custom, skipSelf: false });
  if (resolved) gate.admitGlob(resolved.id);
}

export async function admitGlobs(code: string, id: string, gate: Gate, context: Context): Promise<void> {
  if (!code.includes('import.meta.glob')) return;
  for (const node of nodesOf(treeOf(code, context))) {
    if (node.type !== 'CallExpression' || node.callee.object?.type !== 'MetaProperty') continue;
    const stringsOf = (part: Target): string[] =>
      [...nodesOf(part ?? {})].map((each) => each.cooked ?? each.value).filter((each) => typeof each === 'string');
    const [patterns, options] = [stringsOf(node.arguments[0]), stringsOf(node.arguments[1])];
    // `base` adds its own steps upward to each pattern's.
    const [base, ...others] = options.filter((text) => text.includes('..'));
    if (others.length > 0)
      throw new OutOfBounds('its code has a glob with ".." in several options, which could lead anywhere');
    for (const pattern of patterns.filter((each) => !each.startsWith('!'))) {
      await admitResolved(pattern, id, gate, context);
      admitGlob(base === undefined ? pattern : `${base.replace(/\/$/, '')}/${pattern.replace(/^\.?\//, '')}`, id, gate);
    }
  }
}
