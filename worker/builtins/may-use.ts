import type { Ability } from '../../src/wire/mask.js';
import { requireAbility } from '../runtime/api.js';

/** For a built-in that can do without an ability that the operator mask denies. */
export function mayUse(ability: Ability): boolean {
  try {
    requireAbility(ability);
    return true;
  } catch {
    return false;
  }
}
