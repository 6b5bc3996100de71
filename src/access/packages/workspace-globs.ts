// Matches a folder against a project's workspace globs. They may be a plugin's, so none becomes a regular expression.
import { isDotted } from '../../common/path-segments.js';
import type { SearchBudget } from '../resolver/search-budget.js';

/** Character classes and extended globs. One that holds them includes nothing, and excludes everything. */
const UNSUPPORTED = /[[\\]|[?*+@!]\(/;

/** Whether some glob names the folder, and none that starts with `!` does. `steps` lead to it from the project. */
export function globsInclude(globs: string[], steps: string[], budget: SearchBudget): boolean {
  let isIncluded = false;
  for (const glob of globs) {
    const excludes = glob.startsWith('!');
    const names = (plain: string): boolean => matchesPath(plain, steps, excludes, budget);
    const matches = UNSUPPORTED.test(glob) ? excludes : expandBraces(glob.slice(Number(excludes)), budget).some(names);
    if (matches && excludes) return false;
    isIncluded ||= matches;
  }
  return isIncluded;
}

function expandBraces(glob: string, budget: SearchBudget): string[] {
  const expanded: string[] = [];
  const pending = [glob];
  for (const text of pending) {
    const close = text.indexOf('}');
    const open = close < 0 ? -1 : text.lastIndexOf('{', close);
    if (open < 0) expanded.push(text);
    for (const choice of open < 0 ? [] : text.slice(open + 1, close).split(',')) {
      budget.spend(text.length);
      pending.push(text.slice(0, open) + choice + text.slice(close + 1));
    }
  }
  return expanded;
}

function matchesPath(glob: string, steps: string[], matchesDots: boolean, budget: SearchBudget): boolean {
  budget.spend(1 + glob.length / 8);
  const wanted = glob.split('/').filter((step) => step !== '' && step !== '.');
  if (!matchesDots && steps.some((step) => isDotted(step) && !wanted.includes(step))) return false;
  const matchesName = (pattern: string, name: string): boolean =>
    matchesInOrder(pattern, name, '*', (sign, letter) => sign === '?' || sign === letter, budget);
  return matchesInOrder(wanted, steps, '**', matchesName, budget);
}

/** `star` stands for any run of items. Only the last star is ever tried again, so the work is at most quadratic. */
function matchesInOrder(
  pattern: ArrayLike<string>,
  items: ArrayLike<string>,
  star: string,
  fits: (wanted: string, item: string) => boolean,
  budget: SearchBudget,
): boolean {
  let [at, item, afterStar, retry] = [0, 0, -1, 0];
  while (item < items.length || pattern[at] === star) {
    budget.spend(1 / 4);
    if (pattern[at] === star) [afterStar, retry] = [++at, item];
    else if (at < pattern.length && fits(pattern[at], items[item])) [at, item] = [at + 1, item + 1];
    else if (afterStar >= 0) [at, item] = [afterStar, ++retry];
    else return false;
  }
  return at === pattern.length;
}
