import { toLayer, type Layer } from '../access/authority.js';
import { checkNarrowing } from '../access/policy.js';
import { denied, Refusal } from '../access/refusal.js';
import { invalidOption } from '../errors.js';
import type { Guest } from './guest.js';

const MAX_SCOPES = 64;
const MAX_RULES = 32;
const lifters = new WeakMap<Guest, Map<string, () => void>>();

/** A policy in a guest's words: its folders are token paths, and it has no functions. */
export function guestLayer(guest: Guest, policy: unknown): Layer {
  const checked = checkNarrowing(policy, 'policy');
  if (checked.exec?.some((rule) => rule.args))
    throw invalidOption('policy.exec: only the host can vet arguments; leave args out');
  // Every layer's rules are tried for every act.
  if (Object.values(checked).flat().length > MAX_RULES)
    throw invalidOption(`a guest's policy may have at most ${MAX_RULES} rules`);
  return toLayer(checked, (path) => {
    const real = guest.grants.tokens.toReal(path);
    if (!real) throw denied(`policy.fs: "${path.slice(0, 200)}" is not a token path`, 'not a token path');
    return real;
  });
}

/** Gives a secret that lifts it, which the code inside never sees. */
export function restrict(guest: Guest, policy: unknown): string {
  if (guest.authority.scopeCount >= MAX_SCOPES)
    throw new Refusal('ERR_LIMIT_CALLS', `at most ${MAX_SCOPES} restrictions can be in force`);
  const lift = guest.authority.narrow(guestLayer(guest, policy));
  const secret = crypto.randomUUID();
  lifters.set(guest, (lifters.get(guest) ?? new Map<string, () => void>()).set(secret, lift));
  return secret;
}

export function unrestrict(guest: Guest, secret: string): void {
  const lift = lifters.get(guest)?.get(secret);
  if (!lift) throw denied('an attempt to lift a restriction without its secret');
  lifters.get(guest)!.delete(secret);
  lift();
}
