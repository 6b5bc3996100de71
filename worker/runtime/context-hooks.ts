// What the guards of a `vm` context need from the runtime. The outer realm hands it over, as a guest could tamper with
// anything that a built-in passed.
import type { AtomicsHooks, ContextHooks } from '../../src/wire/bridge.js';
import { SafeMap } from '../../src/wire/intrinsics.js';
import { requireAbility, watchesCode } from './abilities.js';
import { recoverBuiltins } from './builtin-loader.js';
import { outer } from './outer.js';
import { Timeout } from './timers.js';

/** How often the child is woken while an `Atomics.waitAsync` is pending. */
const POLL_MS = 5;

export const atomicsHooks: AtomicsHooks = {
  shared: undefined,
  localWaits: new SafeMap(),
  now: outer.now,
  keepAwake(refed) {
    const poll = new Timeout(() => {}, POLL_MS, [], true);
    if (!refed) poll.unref();
    return () => void poll.close();
  },
};

export const contextHooks: ContextHooks = {
  requireAbility,
  watchesCode,
  checkDynamicCode: outer.checkDynamicCode,
  atomics: atomicsHooks,
  blankProxy() {
    const target = { __proto__: null };
    const handler = { __proto__: null } as ProxyHandler<object>;
    return { proxy: new Proxy(target, handler), target, handler };
  },
  afterTimeout: recoverBuiltins,
};
