import { getLineInfo, parse, type AnyNode, type Pattern, type Program } from 'acorn';
import { sourceError, type Position } from '../source-error.js';

export type Goal = 'script' | 'module';

export function positionAt(source: string, offset: number, file: string): Position {
  const { line, column } = getLineInfo(source, offset);
  return { file, line, column: column + 1 };
}

export function parseAs(source: string, file: string, goal: Goal, topLevelAwait: boolean): Program {
  try {
    return parse(source, {
      ecmaVersion: 'latest',
      sourceType: goal === 'script' && !topLevelAwait ? 'commonjs' : goal,
      allowAwaitOutsideFunction: topLevelAwait,
      allowReturnOutsideFunction: goal === 'script',
      allowHashBang: true,
    });
  } catch (error) {
    const { message, pos } = error as { message: string; pos?: number };
    if (pos === undefined) throw error;
    throw sourceError(message.replace(/ \(\d+:\d+\)$/, ''), positionAt(source, pos, file));
  }
}

/** Visits every node, by structure rather than by a list of known types. `visit` returns false to skip a subtree. */
export function walk(root: AnyNode, visit: (node: AnyNode, parent: AnyNode | undefined) => boolean | void): void {
  const stack: [AnyNode, AnyNode | undefined][] = [[root, undefined]];
  for (let entry; (entry = stack.pop());) {
    const [node, parent] = entry;
    if (visit(node, parent) === false) continue;
    for (const field of Object.values(node)) {
      for (const child of Array.isArray(field) ? field : [field]) {
        if (typeof (child as AnyNode | null)?.type === 'string') stack.push([child as AnyNode, node]);
      }
    }
  }
}

export function isFunction(node: AnyNode): node is Extract<AnyNode, { generator: boolean }> {
  return (
    node.type === 'FunctionDeclaration' || node.type === 'FunctionExpression' || node.type === 'ArrowFunctionExpression'
  );
}

export function boundNames(pattern: Pattern | null): string[] {
  switch (pattern?.type) {
    case 'Identifier':
      return [pattern.name];
    case 'ObjectPattern':
      return pattern.properties.flatMap((item) => boundNames(item.type === 'Property' ? item.value : item));
    case 'ArrayPattern':
      return pattern.elements.flatMap(boundNames);
    case 'AssignmentPattern':
      return boundNames(pattern.left);
    case 'RestElement':
      return boundNames(pattern.argument);
    default:
      return [];
  }
}
