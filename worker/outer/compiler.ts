import { compileFunction, Script, type Context } from 'node:vm';
import type { Bridge, ScriptKind } from '../../src/wire/bridge.js';
import { asText } from './bytes.js';
import type { Mask } from './mask.js';
import { fromCompiler } from './source-error.js';
import type { Tools } from './tool-loader.js';

export interface Target {
  /** Undefined for a trusted interpreter, whose guest runs in the main realm. */
  context: Context | undefined;
  scriptOptions: { importModuleDynamically?: number };
  /** Node's "arrow message" for a syntax error: `file:line`, the source line, and carets beneath it. */
  arrowOf(error: unknown): unknown;
}

type Compiling = Pick<
  Bridge,
  'compileScript' | 'runScript' | 'compileCommonJs' | 'checkDynamicCode' | 'stripTypes' | 'commonJsExports'
>;

const COMMONJS_PARAMETERS = ['exports', 'require', 'module', '__filename', '__dirname'];
/** In a script `await` is a name, so `await (x)` and the like compile, with another meaning. */
const AMBIGUOUS_AWAIT = /\bawait[ \t]*[([`+\-/\r\n]/;

export function compiling(target: Target, mask: Mask, tools: Tools): Compiling {
  const { context, scriptOptions } = target;
  const compiled = new Map<number, Script>();
  let lastScript = 0;

  function compile(code: string, file: string, lineOffset: number, filename = file): Script {
    try {
      return new Script(code, { ...scriptOptions, filename, lineOffset });
    } catch (error) {
      throw fromCompiler(error, file, target.arrowOf(error));
    }
  }

  function compileScript(source: string, file: string, kind: ScriptKind): Script {
    if (kind === 'plain') return compile(source, file, 0);
    const strict = kind === 'strict program';
    let script: Script | undefined;
    let failure: unknown;
    try {
      script = strict ? compile(`'use strict';void 0;\n${source}`, file, -1) : compile(source, file, 0);
    } catch (error) {
      failure = error;
    }
    if (kind === 'library' || (script ? AMBIGUOUS_AWAIT : /\b(await|return)\b/).test(source)) {
      let wrapped;
      try {
        wrapped = tools.load('parser').wrapProgram(source, file, strict, kind === 'library');
      } catch (error) {
        // Prefer V8's message to the parser's, unless V8 only objected to a top-level `await` or `return`.
        if (/await|return/.test((failure as Error | undefined)?.message ?? '')) failure = error;
      }
      if (wrapped) {
        mask.check(source, file, wrapped.isAsync ? 'program' : 'script');
        return compile(wrapped.code, file, -1, `${file}?shifts=${JSON.stringify(wrapped.shifts)}`);
      }
    }
    if (!script) throw failure;
    mask.check(source, file, 'script');
    return script;
  }

  return {
    compileScript(source, filename, kind) {
      const script = compileScript(withoutShebang(asText(source)), asText(filename), asText(kind) as ScriptKind);
      compiled.set(++lastScript, script);
      return lastScript;
    },
    runScript(id) {
      const script = compiled.get(id)!;
      compiled.delete(id);
      const options = { displayErrors: false };
      return (context ? script.runInContext(context, options) : script.runInThisContext(options)) as unknown;
    },
    compileCommonJs(source, filename, masked) {
      const options = { ...scriptOptions, filename: asText(filename), parsingContext: context };
      let body;
      try {
        body = compileFunction(asText(source), COMMONJS_PARAMETERS, options);
      } catch (error) {
        throw fromCompiler(error, filename, target.arrowOf(error));
      }
      if (masked) mask.check(source, filename, 'script');
      return body as () => unknown;
    },
    checkDynamicCode: (source) => mask.checkDynamicCode(asText(source)),
    stripTypes: (source, filename) =>
      JSON.stringify(tools.load('typescript').stripTypes(asText(source), asText(filename))),
    commonJsExports: (source) => JSON.stringify(tools.load('cjs-lexer').findExports(asText(source))),
  };
}

function withoutShebang(source: string): string {
  return source.startsWith('#!') ? `//${source.slice(2)}` : source;
}
