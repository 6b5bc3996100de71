import { guardAbilities } from '../../guards/abilities.js';
import { requireAbility } from '../../runtime/api.js';

export const installGuards = (): void => guardAbilities(requireAbility);
