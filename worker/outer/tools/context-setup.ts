// Runs in each new context of `vm` before any guest code, not in the outer realm: contexts.ts starts it. All guards go in at
// once: later, a write to the global object would pass through the guest's contextified object.
import type { ContextHooks } from '../../../src/wire/bridge.js';
import { defineProperty, getPrototypeOf } from '../../../src/wire/intrinsics.js';
import { guardAbilities } from '../../guards/abilities.js';
import { guardAtomics } from '../../guards/atomics.js';
import { replaceBackgroundWork } from '../../guards/background-work.js';
import { hideFunctionConstructors } from '../../guards/dynamic-code.js';
import { guardCallableProxies } from '../../guards/proxies.js';

/** Gives the last step, for when the contextified object is empty again. That tells whether all guards are in place. */
export function setUp(hooks: ContextHooks): () => boolean {
  const { realEval, checkedEval, watch } = hideFunctionConstructors(hooks.checkDynamicCode);
  watch(true);
  let assigned: { value: unknown } | undefined;
  const get = (): unknown => (assigned ? assigned.value : hooks.watchesCode() ? checkedEval : realEval);
  const set = (value: unknown): void => void (assigned = { value });
  const evalProperty = { get, set, enumerable: false, configurable: true };
  defineProperty(globalThis, 'eval', evalProperty);
  guardAbilities(hooks.requireAbility);
  replaceBackgroundWork();
  guardAtomics(Atomics, hooks.atomics);
  guardCallableProxies();

  // From Node 26 on, a definition stops at the contextified object, and only an assignment reaches the real global.
  const replaced = { Function, Date, Proxy };
  Object.assign(globalThis, replaced);
  return () => {
    const mark = {};
    set(mark);
    if (globalThis.eval !== mark && Reflect.deleteProperty(globalThis, 'eval'))
      defineProperty(getPrototypeOf(globalThis)!, 'eval', evalProperty);
    const holds = Object.entries({ ...replaced, eval: mark }).every(
      ([name, value]) => Reflect.get(globalThis, name) === value,
    );
    assigned = undefined;
    return holds;
  };
}
