// Reads and writes globals by name. A script's `let`, `const` and `class` are not properties of the global object, so a
// small compiled accessor reaches them.
import { apply, define, defineProperty, SafeMap, stringSlice, uncurry } from '../../src/wire/intrinsics.js';
import { codedError } from './errors.js';
import { ask, askBlocking } from './requests.js';
import { outer } from './outer.js';

const globals = globalThis as unknown as Record<string, unknown>;
const exec = uncurry(RegExp.prototype.exec);
const lastIndexOf = uncurry(String.prototype.lastIndexOf);
const IDENTIFIER = /^(?!(?:this|arguments|null|true|false|\$value\$)$)[\p{ID_Start}$_][\p{ID_Continue}$]*$/u;
const MAX_REMEMBERED = 1000;

interface Variable {
  get(): unknown;
  set(value: unknown): void;
}

const variables = new SafeMap<string, Variable>();

function compileVariable(name: string): Variable {
  try {
    if (exec(IDENTIFIER, name)) {
      const code = `({ get: () => typeof ${name} === 'undefined' ? void 0 : ${name}, set($value$) { ${name} = $value$ } })`;
      return outer.runScript(outer.compileScript(code, 'safe-interp:variable', 'plain')) as Variable;
    }
  } catch {
    // A reserved word can only be a property.
  }
  return { get: () => globals[name], set: (value) => (globals[name] = value) };
}

export function variable(name: string): Variable {
  let found = variables.get(name);
  if (!found) {
    if (variables.size >= MAX_REMEMBERED) variables.clear();
    variables.set(name, (found = compileVariable(name)));
  }
  return found;
}

/** `plugin.run` is a method, unless a global has that very name. */
function lookUp(name: string): { holder: unknown; value: unknown } {
  const dot = lastIndexOf(name, '.');
  if (dot < 0 || name in globals) return { holder: undefined, value: variable(name).get() };
  const holder = lookUp(stringSlice(name, 0, dot)).value as Record<string, unknown> | undefined;
  return { holder, value: holder?.[stringSlice(name, dot + 1)] };
}

export function callGlobal(name: string, args: unknown[]): unknown {
  const { holder, value } = lookUp(name);
  if (value === undefined) throw codedError('ERR_NOT_FOUND', `${name} is not defined`, ReferenceError);
  if (typeof value !== 'function') throw new TypeError(`${name} is not a function`);
  return apply(value, holder, args) as unknown;
}

/** Replaces whatever has the name: a property, a `var`, or a `let`. */
export function defineGlobal(name: string, value: unknown): void {
  define(globals, name, value);
  if (variable(name).get() !== value) variable(name).set(value);
}

export function deleteGlobal(name: string): void {
  if (!Reflect.deleteProperty(globals, name) || variable(name).get() !== undefined) variable(name).set(undefined);
}

/**
 * The guest's function for an alias. It sends just the name: only the supervisor knows the target and its prefix
 * arguments.
 */
export function aliasStub(name: string): unknown {
  return { [name]: (...args: unknown[]): unknown => askBlocking('alias', name, args) }[name];
}

export function shareVariable(name: string): void {
  const get = (): unknown => ask('readShared', name);
  const set = (value: unknown): void => ask('writeShared', name, [value]);
  const descriptor = { __proto__: null, get, set, enumerable: true, configurable: true };
  if (!defineProperty(globals, name, descriptor)) {
    throw new TypeError(`cannot share ${name}: the guest has declared it; share it before running code`);
  }
}
