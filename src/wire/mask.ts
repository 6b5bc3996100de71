/** What the operator mask can deny. Syntax is trapped when compiled, an ability when used. */
export const SYNTAX = [
  'async',
  'class',
  'debugger',
  'function',
  'generator',
  'import',
  'loop',
  'regexp',
  'throw',
  'try',
  'with',
] as const;
export const ABILITIES = ['clock', 'eval', 'interp', 'print', 'random', 'timers', 'wasm'] as const;

export type SyntaxOperation = (typeof SYNTAX)[number];
export type Ability = (typeof ABILITIES)[number];

export function trapMessage(operation: string): string {
  return `'${operation}' trapped by operation mask`;
}

export const TAINT_MESSAGE = 'is refused while the interpreter is tainted; the host can call untaint()';
