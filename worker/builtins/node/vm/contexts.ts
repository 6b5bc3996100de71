import type { BlankProxy } from '../../../../src/wire/bridge.js';
import { callContexts } from '../../../runtime/api.js';
import { check, importsOf, invalidType, type Options } from './options.js';

export const DONT_CONTEXTIFY = Symbol('vm_context_no_contextify');

export function isContext(object: unknown): boolean {
  if (typeof object !== 'object' || object === null) check.validateObject(object, 'object');
  return callContexts('isContext', object as object);
}

export function validateContext(context: unknown): object {
  if (!isContext(context)) throw invalidType('contextifiedObject', 'vm.Context', context);
  return context as object;
}

function codeGenerationOf(given: unknown, name: string): [strings: boolean, wasm: boolean] {
  if (given !== undefined) check.validateObject(given, name);
  const { strings = true, wasm = true } = (given ?? {}) as Options;
  check.validateBoolean(strings, `${name}.strings`);
  check.validateBoolean(wasm, `${name}.wasm`);
  return [strings as boolean, wasm as boolean];
}

export function createContext(sandbox: unknown = {}, options: Options = {}): object {
  if (sandbox !== DONT_CONTEXTIFY && isContext(sandbox)) return sandbox as object;
  check.validateObject(options, 'options');
  const { name = '', origin = '', codeGeneration, microtaskMode } = options;
  check.validateString(name, 'options.name');
  check.validateString(origin, 'options.origin');
  const [strings, wasm] = codeGenerationOf(codeGeneration, 'options.codeGeneration');
  check.validateOneOf(microtaskMode, 'options.microtaskMode', ['afterEvaluate', undefined]);
  importsOf(options.importModuleDynamically);

  const given = sandbox === DONT_CONTEXTIFY ? undefined : (sandbox as object);
  const made = callContexts('createContext', given, strings, wasm, microtaskMode !== undefined);
  if (given && made) forward(made as BlankProxy, given);
  return given ?? made!;
}

/** The context of a `runInNewContext`, whose options have other names. */
export function newContext(sandbox: unknown, options: Options | undefined): object {
  const { contextName: name, contextOrigin: origin, contextCodeGeneration, microtaskMode } = options || {};
  if (name !== undefined) check.validateString(name, 'options.contextName');
  if (origin !== undefined) check.validateString(origin, 'options.contextOrigin');
  const [strings, wasm] = codeGenerationOf(contextCodeGeneration, 'options.contextCodeGeneration');
  if (microtaskMode !== undefined) check.validateString(microtaskMode, 'options.microtaskMode');
  return createContext(sandbox, { name, origin, codeGeneration: { strings, wasm }, microtaskMode });
}

/** Makes the proxy that was contextified in a sandbox's place behave as the sandbox. */
function forward({ target, handler }: BlankProxy, sandbox: object): void {
  // Reading goes by the prototype: with a `get` trap, Node would take every name for defined.
  Reflect.setPrototypeOf(target, sandbox);
  Object.assign(handler, {
    has: (_target, key) => Reflect.has(sandbox, key),
    set: (_target, key, value) => Reflect.set(sandbox, key, value),
    deleteProperty: (_target, key) => Reflect.deleteProperty(sandbox, key),
    ownKeys: () => Reflect.ownKeys(sandbox),
    // A proxy may not claim a fixed property that its target lacks.
    defineProperty: (_target, key, descriptor) =>
      Reflect.defineProperty(sandbox, key, descriptor) && descriptor.configurable !== false,
    getOwnPropertyDescriptor(_target, key) {
      const descriptor = Reflect.getOwnPropertyDescriptor(sandbox, key);
      return descriptor && { ...descriptor, configurable: true };
    },
  } satisfies ProxyHandler<object>);
}
