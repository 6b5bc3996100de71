import type { AnyNode, Program, VariableDeclaration } from 'acorn';
import { boundNames, isFunction, parseAs, positionAt, walk } from './parse.js';

export interface WrappedProgram {
  /** The guest's text starts on the second line. */
  code: string;
  isAsync: boolean;
  /** Where text was inserted: line, column and length, so that a stack can give the columns as written. */
  shifts: [number, number, number][];
}

interface Edit {
  start: number;
  end: number;
  text: string;
}

const RESULT = '$value$';

/**
 * Puts a script in a function, so that it can use `await` and `return`, while its declarations stay global and its
 * last expression stays its value. Gives nothing for a script that needs no function, unless it is a `library`.
 */
export function wrapProgram(
  source: string,
  file: string,
  strict: boolean,
  library: boolean,
): WrappedProgram | undefined {
  const program = parseAs(source, file, 'script', !library);
  const edits: Edit[] = [];
  const names = { lexical: new Set<string>(), variable: new Set<string>() };
  let hoisted = '';
  let isAsync = false;
  let returns = false;

  walk(program, (node, parent) => {
    const topLevel = parent === program;
    if (node.type === 'AwaitExpression' || (node.type === 'ForOfStatement' && node.await)) isAsync = true;
    if (node.type === 'ReturnStatement') returns = true;
    if (node.type === 'FunctionDeclaration' && topLevel) {
      names.variable.add(node.id!.name);
      hoisted += `this.${node.id!.name}=${node.id!.name};`;
    } else if (node.type === 'ClassDeclaration' && topLevel) {
      names.lexical.add(node.id!.name);
      edits.push(insert(node.start, `${node.id!.name}=`), insert(node.end, ';'));
    } else if (
      node.type === 'VariableDeclaration' &&
      (node.kind === 'var' || (topLevel && !node.kind.endsWith('using')))
    ) {
      const kind = node.kind === 'var' ? 'variable' : 'lexical';
      for (const name of node.declarations.flatMap(({ id }) => boundNames(id))) names[kind].add(name);
      edits.push(...toAssignment(node, parent!, source));
    }
    return !isFunction(node) && node.type !== 'StaticBlock';
  });
  if (!isAsync && !returns && !library) return undefined;

  const last = program.body.findLast(({ type }) => !type.endsWith('Declaration') && type !== 'EmptyStatement');
  for (const { start, end } of last ? finalExpressions(last) : []) {
    edits.push(insert(start, `${RESULT}=(0,`), source[end - 1] === ';' ? insert(end - 1, ')') : insert(end, ');'));
  }

  const declarations = library
    ? [...names.lexical, ...names.variable].map((name) => `if(!('${name}' in this))this.${name}=void 0;`).join('')
    : declare('let', names.lexical) + declare('var', names.variable);
  const directive = strict || isStrict(program) ? `'use strict';` : '';
  const head = `${directive}${declarations}(${isAsync ? 'async' : ''}(${RESULT})=>{${hoisted}`;
  // Of two edits at one position, the one that ends a statement goes before the one that starts the next.
  const closes = ({ text }: Edit): number => Number(text.endsWith(';'));
  edits.sort((a, b) => a.start - b.start || closes(b) - closes(a));
  const shifts = edits
    .filter(({ start, end }) => start === end)
    .map(({ start, text }): [number, number, number] => {
      const { line, column } = positionAt(source, start, file);
      return [line, column, text.length];
    });
  return { code: `${head}\n${applyEdits(source, edits)}\n;return ${RESULT}})()`, isAsync, shifts };
}

function insert(at: number, text: string): Edit {
  return { start: at, end: at, text };
}

function declare(keyword: string, names: Set<string>): string {
  return names.size > 0 ? `${keyword} ${[...names].join(',')};` : '';
}

function isStrict({ body }: Program): boolean {
  return body.some((node) => node.type === 'ExpressionStatement' && node.directive === 'use strict');
}

/** `const {a} = b` becomes `0,    {a} = b`: an expression of the same width. */
function toAssignment(node: VariableDeclaration, parent: AnyNode, source: string): Edit[] {
  const isTarget = 'left' in parent && parent.left === node;
  const keyword = { start: node.start, end: node.start + node.kind.length };
  const edits = [{ ...keyword, text: (isTarget ? '' : '0,').padEnd(node.kind.length) }];
  const inLoopHead = isTarget || (parent.type === 'ForStatement' && parent.init === node);
  if (!inLoopHead && source[node.end - 1] !== ';') edits.push(insert(node.end, ';'));
  return edits;
}

/** The expression statements whose value can be that of the whole statement. */
function finalExpressions(statement: AnyNode): AnyNode[] {
  const found: AnyNode[] = [];
  walk(statement, (node, parent) => {
    if (parent?.type === 'TryStatement' && parent.finalizer === node) return false;
    if (node.type === 'ExpressionStatement') found.push(node);
    return node.type !== 'ExpressionStatement' && /(Statement|SwitchCase|CatchClause)$/.test(node.type);
  });
  return found;
}

function applyEdits(source: string, edits: Edit[]): string {
  let result = '';
  let copied = 0;
  for (const { start, end, text } of edits) {
    result += source.slice(copied, start) + text;
    copied = end;
  }
  return result + source.slice(copied);
}
