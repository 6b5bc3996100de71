// A proxy's `apply` trap gets an array that V8 makes in the caller's realm. Node's C++ reads properties of a rejected
// promise and of a syntax error on behalf of the outer realm, so a getter that is a proxy would be given an outer array.
// Each callable proxy therefore gets another around it, whose trap enters the guest's realm first.
import { apply, define, defineProperty } from '../../src/wire/intrinsics.js';

export function guardCallableProxies(): void {
  const RealProxy = Proxy;
  const { revocable } = RealProxy;
  const enterRealm = {
    __proto__: null,
    apply: (proxy: () => unknown, self: unknown, args: unknown[]): unknown => apply(proxy, self, args),
  } as ProxyHandler<object>;
  const guarded = (proxy: object): object => (typeof proxy === 'function' ? new RealProxy(proxy, enterRealm) : proxy);

  // Bound, so that it has no `prototype`, like the real one.
  const standIn = function (target: object, handler: object): object {
    return new.target ? guarded(new RealProxy(target, handler)) : (RealProxy as unknown as () => never)();
  }.bind(undefined);
  defineProperty(standIn, 'name', { value: 'Proxy' });
  const statics = {
    revocable(target: object, handler: object): object {
      const { proxy, revoke } = revocable(target, handler);
      return { proxy: guarded(proxy), revoke };
    },
  };
  define(standIn, 'revocable', statics.revocable, false);
  define(globalThis, 'Proxy', standIn, false);
}
