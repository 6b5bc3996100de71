// In Node an ES module sees no `require`, unless it declares one or someone has put one on the global object. The
// interpreter has a global `require` of its own, so each module imports a binding that hides it.
import { defineProperty } from '../../../src/wire/intrinsics.js';
import { outer } from '../outer.js';

export const REQUIRE_SPECIFIER = 'safe-interp:require';
export const REQUIRE_PROLOGUE = `import { require } from '${REQUIRE_SPECIFIER}';`;

let assigned: unknown;
let module: number | undefined;
let update: ((value: unknown) => void) | undefined;

/** The module that exports the binding. */
export function requireBinding(): number {
  if (module !== undefined) return module;
  const code = 'export let require; export function update(value) { require = value; }';
  const compiled = outer.compileModule(code, REQUIRE_SPECIFIER, false);
  outer.linkModule(compiled, '[]');
  outer.instantiateModule(compiled);
  void outer.evaluateModule(compiled);
  update = outer.moduleNamespace(compiled).update as (value: unknown) => void;
  update(assigned);
  return (module = compiled);
}

/** Defines the global. What the guest assigns to it, ES modules see too. */
export function defineGlobalRequire(own: unknown): void {
  let current = own;
  const set = (value: unknown): void => {
    current = value;
    assigned = value === own ? undefined : value;
    update?.(assigned);
  };
  defineProperty(globalThis, 'require', { get: () => current, set, enumerable: false, configurable: true });
}
