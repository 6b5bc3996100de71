import { uncurry } from '../../src/wire/intrinsics.js';
import type { ScriptKind } from '../../src/wire/bridge.js';
import { evaluateSource } from './modules/loader.js';
import { isModuleSyntaxError, toJavaScript } from './modules/registry.js';
import { outer } from './outer.js';

const exec = uncurry(RegExp.prototype.exec);

/** The file that is being sourced, which the global `require` starts from. */
export const script = { current: undefined as string | undefined };

/** A script gives its last value. Text that only a module can have is run as one, and gives its exports. */
function run(source: string, code: string, path: string, kind: ScriptKind): unknown {
  let compiled: number;
  try {
    compiled = outer.compileScript(code, path, kind);
  } catch (error) {
    if (isModuleSyntaxError(error)) return evaluateSource(source, path, 'module');
    throw error;
  }
  return outer.runScript(compiled);
}

export function runProgram(code: string, filename: string, strict: boolean): unknown {
  return run(code, code, filename, strict ? 'strict program' : 'program');
}

export function runFile(source: string, path: string, kind: ScriptKind = 'program'): unknown {
  if (exec(/\.c[jt]s$/, path)) return evaluateSource(source, path, 'commonjs');
  if (exec(/\.m[jt]s$/, path)) return evaluateSource(source, path, 'module');
  const previous = script.current;
  script.current = path;
  try {
    return run(source, toJavaScript(source, path), path, kind);
  } finally {
    script.current = previous;
  }
}
