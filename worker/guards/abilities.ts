// Wraps V8's clock, randomness and WebAssembly in proxies that check the operator mask.
import { apply, construct, defineProperty, getOwnPropertyDescriptor } from '../../src/wire/intrinsics.js';
import type { Ability } from '../../src/wire/mask.js';

// The guest may replace the global later.
const OwnProxy = Proxy;
let requireAbility: (ability: Ability) => void;

type Callable = (...args: unknown[]) => unknown;
type Uses = (args: unknown[], isNew: boolean) => boolean;

function guarded(real: Callable, ability: Ability, uses: Uses = () => true): Callable {
  const handler: ProxyHandler<Callable> & { __proto__: null } = {
    // A trap that the guest put on Object.prototype would be handed the real function.
    __proto__: null,
    apply: (target, self, args: unknown[]) => (uses(args, false) && requireAbility(ability), apply(target, self, args)),
    construct: (target, args: unknown[], newTarget) => (
      uses(args, true) && requireAbility(ability),
      construct(target, args, newTarget) as object
    ),
  };
  return new OwnProxy(real, handler);
}

function guard(holder: object | undefined, names: string, ability: Ability, uses?: Uses): void {
  for (const name of names.split(' ')) {
    const real = (holder as Record<string, Callable | undefined> | undefined)?.[name];
    if (!holder || typeof real !== 'function') continue;
    const value = guarded(real, ability, uses);
    defineProperty(holder, name, { value, writable: true, configurable: true });
    if (real.prototype) defineProperty(real.prototype as object, 'constructor', { value });
  }
}

/** `check` throws if an ability is denied. */
export function guardAbilities(check: typeof requireAbility): void {
  requireAbility = check;
  const withNoTime: Uses = (args) => args[0] === undefined;
  guard(Math, 'random', 'random');
  guard(WebAssembly, 'Module Instance compile instantiate compileStreaming instantiateStreaming validate', 'wasm');
  guard(Date, 'now', 'clock');
  guard(globalThis, 'Date', 'clock', (args, isNew) => !isNew || args.length === 0);
  const now = (globalThis as { Temporal?: { Now: object } }).Temporal?.Now;
  guard(now, Object.getOwnPropertyNames(now ?? {}).join(' '), 'clock');
  const { prototype } = Intl.DateTimeFormat;
  guard(prototype, 'formatToParts', 'clock', withNoTime);
  const boundFormat = getOwnPropertyDescriptor(prototype, 'format')!.get!;
  defineProperty(prototype, 'format', {
    get(this: unknown) {
      return guarded(apply(boundFormat, this, []) as Callable, 'clock', withNoTime);
    },
  });
}
