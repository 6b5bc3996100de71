// The arguments and errors of `vm`. Its contexts and scripts are made by worker/outer/tools/contexts.ts.
import type { VmSource } from '../../../../src/wire/bridge.js';
import { callContexts, unsupported } from '../../../runtime/api.js';
import { createContext, DONT_CONTEXTIFY, isContext, newContext, validateContext } from './contexts.js';
import { pointToSource, syntaxError } from './errors.js';
import { check, invalidType, reportCache, sourceOf, USE_MAIN_CONTEXT_DEFAULT_LOADER, type Options } from './options.js';

/** The option that names the context whose SyntaxError a script's is. */
const PARSING_CONTEXT = Symbol('parsing context');

const withFilename = (options: Options | string | undefined): Options | undefined =>
  typeof options === 'string' ? { filename: options } : options;

class Script {
  declare sourceMapURL: string | undefined;
  readonly #source: VmSource;

  constructor(code: unknown, given: Options | string = {}) {
    const options = withFilename(given)!;
    this.#source = sourceOf(`${code as string}`, options, 'evalmachine.<anonymous>');
    const failure = callContexts('compileScript', this, ...this.#source);
    if (failure) throw syntaxError(failure, Reflect.get(options, PARSING_CONTEXT) as object | undefined);
    reportCache(this, options);
    this.sourceMapURL = callContexts('sourceMapUrl', this);
  }

  runInThisContext(options?: Options): unknown {
    return Script.#run(this, undefined, options);
  }

  runInContext(context: unknown, options?: Options): unknown {
    return Script.#run(this, validateContext(context), options);
  }

  runInNewContext(sandbox?: unknown, options?: Options): unknown {
    return this.runInContext(newContext(sandbox, options), options);
  }

  /** Empty, as in Node when V8 can make no cache. */
  createCachedData(): Buffer {
    return Buffer.alloc(0);
  }

  static #run(script: Script, context: object | undefined, options: Options = {}): unknown {
    check.validateObject(options, 'options');
    const { timeout, displayErrors = true, breakOnSigint = false } = options;
    if (timeout !== undefined) check.validateUint32(timeout, 'options.timeout', true);
    check.validateBoolean(displayErrors, 'options.displayErrors');
    check.validateBoolean(breakOnSigint, 'options.breakOnSigint');
    if (Object(script) !== script || !(#source in script)) throw new TypeError('Illegal invocation');
    if (timeout !== undefined && !callContexts('canTimeOut'))
      throw unsupported("vm's timeout under the seccomp mechanism", 'the host can install bubblewrap');
    try {
      return callContexts('runScript', script, context, timeout as number | undefined);
    } catch (thrown) {
      if (displayErrors) pointToSource(thrown, script.#source);
      throw thrown;
    }
  }
}

function runInContext(code: unknown, context: unknown, given?: Options | string): unknown {
  const options = { ...withFilename(given), [PARSING_CONTEXT]: validateContext(context) };
  return new Script(code, options).runInContext(context, options);
}

function runInNewContext(code: unknown, sandbox?: unknown, options?: Options | string): unknown {
  return runInContext(code, newContext(sandbox, withFilename(options)), options);
}

function runInThisContext(code: unknown, options?: Options | string): unknown {
  return new Script(code, options).runInThisContext(withFilename(options));
}

function compileFunction(code: string, parameters?: string[], options: Options = {}): object {
  check.validateString(code, 'code');
  if (parameters !== undefined) check.validateStringArray(parameters, 'params');
  const source = sourceOf(code, options, '');
  const { parsingContext, contextExtensions = [] } = options as {
    parsingContext?: object;
    contextExtensions?: object[];
  };
  if (
    parsingContext !== undefined &&
    !(typeof parsingContext === 'object' && parsingContext && isContext(parsingContext))
  )
    throw invalidType('options.parsingContext', 'Context', parsingContext);
  check.validateArray(contextExtensions, 'options.contextExtensions');
  const extensions = [...contextExtensions];
  extensions.forEach((extension, index) => check.validateObject(extension, `options.contextExtensions[${index}]`));

  const compiled = callContexts(
    'compileFunction',
    ...source,
    parsingContext,
    JSON.stringify(parameters ?? []),
    extensions,
  );
  if (typeof compiled === 'string') throw syntaxError(compiled, parsingContext);
  reportCache(compiled, options);
  return compiled;
}

export default {
  Script,
  createContext,
  createScript: (code: unknown, options?: Options | string) => new Script(code, options),
  runInContext,
  runInNewContext,
  runInThisContext,
  isContext,
  compileFunction,
  measureMemory: () => Promise.reject(unsupported('vm.measureMemory')),
  constants: Object.freeze({ __proto__: null, USE_MAIN_CONTEXT_DEFAULT_LOADER, DONT_CONTEXTIFY }),
};
