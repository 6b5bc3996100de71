import type { VmImports, VmSource } from '../../../../src/wire/bridge.js';
import { requireNode } from '../../internal/node-library/index.js';

export type Options = Record<string, unknown>;
type Validator =
  `validate${'Array' | 'Boolean' | 'Buffer' | 'Function' | 'Int32' | 'Object' | 'OneOf' | 'String' | 'StringArray' | 'Uint32'}`;

export const check =
  requireNode<Record<Validator, (value: unknown, name: string, more?: unknown) => void>>('internal/validators');
export const USE_MAIN_CONTEXT_DEFAULT_LOADER = Symbol('vm_dynamic_import_main_context_default');

export function invalidType(name: string, expected: string, value: unknown): Error {
  return new (requireNode('internal/errors').codes.ERR_INVALID_ARG_TYPE)(name, expected, value) as Error;
}

export function importsOf(option: unknown): VmImports {
  if (option === undefined) return 'refuse';
  if (option === USE_MAIN_CONTEXT_DEFAULT_LOADER) return 'load';
  check.validateFunction(option, 'options.importModuleDynamically');
  return 'callback';
}

/** Checks the options that scripts and functions share. */
export function sourceOf(code: string, options: Options, defaultName: string): VmSource {
  check.validateObject(options, 'options');
  const { filename = defaultName, lineOffset = 0, columnOffset = 0, cachedData, produceCachedData = false } = options;
  check.validateString(filename, 'options.filename');
  check.validateInt32(lineOffset, 'options.lineOffset');
  check.validateInt32(columnOffset, 'options.columnOffset');
  if (cachedData !== undefined) check.validateBuffer(cachedData, 'options.cachedData');
  check.validateBoolean(produceCachedData, 'options.produceCachedData');
  const imports = importsOf(options.importModuleDynamically);
  return [code, filename as string, lineOffset as number, columnOffset as number, imports];
}

/** V8 trusts a code cache as it trusts its own memory, so it never sees a guest's, and makes none for one. */
export function reportCache(compiled: object, { cachedData, produceCachedData }: Options): void {
  if (cachedData !== undefined) Object.assign(compiled, { cachedDataRejected: true });
  else if (produceCachedData) Object.assign(compiled, { cachedDataProduced: false });
}
