import { invalidOption } from '../errors.js';
import { ABILITIES, SYNTAX } from '../wire/mask.js';

const ALL: readonly string[] = [...SYNTAX, ...ABILITIES].sort();
const TAGS = new Map<string, readonly string[]>([
  [':all', ALL],
  [':default', ALL.filter((name) => name !== 'interp')],
  [':syntax', SYNTAX],
  [':abilities', ABILITIES],
  [':control', ['loop', 'throw', 'try']],
  [':nondeterministic', ['clock', 'random', 'timers']],
]);

const MAX_SPECS = 4096;

/** Names and `:tags`, left to right; `!` takes out what came before. */
function expand(specs: unknown[]): string[] {
  const count = specs.reduce<number>((sum, spec) => sum + (Array.isArray(spec) ? spec.length : 1), 0);
  if (count > MAX_SPECS) throw invalidOption(`a list of operations may have at most ${MAX_SPECS} items`);
  const names = new Set<string>();
  for (const spec of specs.flat()) {
    const name = typeof spec === 'string' ? spec.replace(/^!/, '') : '';
    const meant = TAGS.get(name) ?? (ALL.includes(name) ? [name] : undefined);
    if (!meant) {
      const known = [...ALL, ...TAGS.keys()].join(', ');
      throw invalidOption(
        `unknown operation ${typeof spec === 'string' ? `"${spec.slice(0, 80)}"` : typeof spec}; use one of ${known}`,
      );
    }
    for (const each of meant) names[name === spec ? 'add' : 'delete'](each);
  }
  return [...names];
}

/** The ways to change a mask. Each takes the denied operations and returns the new list, sorted. */
export const MASK_CHANGES = {
  permit: (denied: string[], specs: unknown[]) => without(denied, expand(specs)),
  permitOnly: (_denied: string[], specs: unknown[]) => without(ALL, expand(specs)),
  deny: (denied: string[], specs: unknown[]) => [...new Set([...denied, ...expand(specs)])].sort(),
  denyOnly: (_denied: string[], specs: unknown[]) => expand(specs).sort(),
};

export const DEFAULT_MASK = MASK_CHANGES.permitOnly([], [':default']);

function without(names: readonly string[], removed: string[]): string[] {
  return names.filter((name) => !removed.includes(name));
}
