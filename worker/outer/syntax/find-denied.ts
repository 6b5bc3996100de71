import type { AnyNode } from 'acorn';
import type { SyntaxOperation } from '../../../src/wire/mask.js';
import type { Position } from '../source-error.js';
import { isFunction, parseAs, positionAt, walk, type Goal } from './parse.js';

const BY_TYPE: Partial<Record<AnyNode['type'], SyntaxOperation>> = {
  ForStatement: 'loop',
  ForInStatement: 'loop',
  ForOfStatement: 'loop',
  WhileStatement: 'loop',
  DoWhileStatement: 'loop',
  FunctionDeclaration: 'function',
  FunctionExpression: 'function',
  ArrowFunctionExpression: 'function',
  ClassDeclaration: 'class',
  ClassExpression: 'class',
  AwaitExpression: 'async',
  ImportDeclaration: 'import',
  ImportExpression: 'import',
  ExportAllDeclaration: 'import',
  ThrowStatement: 'throw',
  TryStatement: 'try',
  WithStatement: 'with',
  DebuggerStatement: 'debugger',
};

function operationsOf(node: AnyNode): (SyntaxOperation | false | undefined)[] {
  return [
    BY_TYPE[node.type],
    isFunction(node) && node.async && 'async',
    isFunction(node) && node.generator && 'generator',
    node.type === 'ForOfStatement' && node.await && 'async',
    node.type === 'VariableDeclaration' && node.kind === 'await using' && 'async',
    node.type === 'Literal' && node.regex && 'regexp',
    node.type === 'ExportNamedDeclaration' && !!node.source && 'import',
  ];
}

/**
 * The first denied operation in the text. It must be parsed as V8 will parse it, since `await /x/` and `<!--` read
 * differently by goal. `program` is a script that may use top-level `await`.
 */
export function findDenied(
  source: string,
  file: string,
  goal: Goal | 'program',
  denied: ReadonlySet<string>,
): { operation: string; position: Position } | undefined {
  let first: { operation: string; offset: number } | undefined;
  walk(parseAs(source, file, goal === 'module' ? goal : 'script', goal !== 'script'), (node) => {
    if (first && first.offset <= node.start) return false;
    const operation = operationsOf(node).find((name) => name && denied.has(name));
    if (operation) first = { operation, offset: node.start };
    return true;
  });
  return first && { operation: first.operation, position: positionAt(source, first.offset, file) };
}
