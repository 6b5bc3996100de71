import { uncurry } from '../../src/wire/intrinsics.js';
import type { ScriptKind } from '../bridge.js';
import { evaluateSource, isModuleSyntaxError, toJavaScript } from './modules/registry.js';
import { outer } from './outer.js';

const exec = uncurry(RegExp.prototype.exec);

/** The file that is being sourced, which the global `require` starts from. */
export const script = { current: undefined as string | undefined };

export function runProgram(code: string, filename: string, strict: boolean): unknown {
  return outer.runScript(outer.compileScript(code, filename, strict ? 'strict program' : 'program'));
}

/** A script gives its last value. A module, known by its name or its syntax, gives its exports. */
export function runFile(source: string, path: string, kind: ScriptKind = 'program'): unknown {
  if (exec(/\.c[jt]s$/, path)) return evaluateSource(source, path, 'commonjs');
  if (exec(/\.m[jt]s$/, path)) return evaluateSource(source, path, 'module');
  let compiled: number;
  try {
    compiled = outer.compileScript(toJavaScript(source, path), path, kind);
  } catch (error) {
    if (isModuleSyntaxError(error)) return evaluateSource(source, path, 'module');
    throw error;
  }
  const previous = script.current;
  script.current = path;
  try {
    return outer.runScript(compiled);
  } finally {
    script.current = previous;
  }
}
