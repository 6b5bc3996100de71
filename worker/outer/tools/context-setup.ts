// Runs in each new context of `vm` before any guest code, not in the outer realm: contexts.ts starts it. All guards go in at
// once: later, a write to the global object would pass through the guest's contextified object.
import type { ContextHooks } from '../../../src/wire/bridge.js';
import { defineProperty } from '../../../src/wire/intrinsics.js';
import { guardAbilities } from '../../guards/abilities.js';
import { replaceBackgroundWork } from '../../guards/background-work.js';
import { hideFunctionConstructors } from '../../guards/dynamic-code.js';
import { guardCallableProxies } from '../../guards/proxies.js';

/** Gives a function that tells whether the globals that were replaced read as replaced. */
export function setUp(hooks: ContextHooks): () => boolean {
  const { realEval, checkedEval, watch } = hideFunctionConstructors(hooks.checkDynamicCode);
  watch(true);
  let assigned: { value: unknown } | undefined;
  const get = (): unknown => (assigned ? assigned.value : hooks.watchesCode() ? checkedEval : realEval);
  const set = (value: unknown): void => void (assigned = { value });
  defineProperty(globalThis, 'eval', { get, set, enumerable: false, configurable: true });
  guardAbilities(hooks.requireAbility);
  replaceBackgroundWork(hooks.keepAwake);
  guardCallableProxies();

  const replaced = [Function, Date, Proxy];
  return () => {
    // Through the global object's own getter, `eval` would now read as this.
    assigned = { value: get };
    const holds = [Function, Date, Proxy].every((value, index) => value === replaced[index]);
    const holdsEval = (globalThis.eval as unknown) === get;
    assigned = undefined;
    return holds && holdsEval;
  };
}
