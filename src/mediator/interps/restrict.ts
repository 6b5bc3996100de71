import { join } from 'node:path';
import { toLayer, type Layer } from '../../access/policy/authority.js';
import { isRecord } from '../../common/is-record.js';
import { checkNarrowing } from '../../access/policy/check-policy.js';
import { denied, Refusal } from '../../access/refusal.js';
import { Root, walk, WalkBudget } from '../../access/paths/walk.js';
import { invalidOption } from '../../errors.js';
import type { Guest } from '../guest.js';

const MAX_SCOPES = 64;
const MAX_RULES = 32;
const MAX_PEERS = 256;
const MAX_TEXT_LENGTH = 16_384;
const lifters = new WeakMap<Guest, Map<string, () => void>>();

const listAt = (value: unknown, key: string): unknown[] =>
  isRecord(value) && Array.isArray(value[key]) ? value[key] : [];
const totalOf = (lists: { length: number }[]): number => lists.reduce((sum, list) => sum + list.length, 0);

/** Every layer's rules are tried for every act. They are counted first, as checking them takes time too. */
function requireSmall(policy: unknown): void {
  if (totalOf(['fs', 'connect', 'listen', 'unix', 'exec'].map((key) => listAt(policy, key))) > MAX_RULES)
    throw invalidOption(`a guest's policy may have at most ${MAX_RULES} rules`);
  if (totalOf(listAt(policy, 'listen').map((rule) => listAt(rule, 'from'))) > MAX_PEERS)
    throw invalidOption(`a guest's policy may have at most ${MAX_PEERS} entries in all its from lists`);
}

/** The guest chose the path, so its links are followed by a bounded walk, and never out of the token's folder. */
function rootAt(guest: Guest, path: string, budget: WalkBudget): Root {
  const parsed = guest.grants.tokens.parse(path);
  if (!parsed) throw denied(`policy.fs: "${path.slice(0, 200)}" is not a token path`, 'not a token path');
  const outer = new Root(parsed.dir);
  const dir = join(parsed.dir, ...parsed.segments);
  try {
    return new Root(dir, walk(outer, parsed.segments, { admits: () => true, budget }).real);
  } catch (error) {
    if (error instanceof Refusal && error.code === 'ENAMETOOLONG') throw error;
    return new Root(dir, join(outer.real, ...parsed.segments));
  }
}

/** A policy in a guest's words: its folders are token paths, and it has no functions. */
export function guestLayer(guest: Guest, policy: unknown): Layer {
  requireSmall(policy);
  const checked = checkNarrowing(policy, 'policy');
  const { fs = [], unix = [], exec = [] } = checked;
  if (exec.some((rule) => rule.args))
    throw invalidOption('policy.exec: only the host can vet arguments; leave args out');
  const texts = [...fs, ...unix, ...exec].flatMap(Object.values).filter((value) => typeof value === 'string');
  if (totalOf(texts) > MAX_TEXT_LENGTH)
    throw invalidOption(
      `the paths and names in a guest's policy may have at most ${MAX_TEXT_LENGTH} characters in all`,
    );
  const budget = new WalkBudget();
  return toLayer(checked, (path) => rootAt(guest, path, budget));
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
