// A regular expression or a glob in a setting is run by the bundler, with no deadline. So only those are taken whose
// cost can be read off their text.
import { withinTime } from '../../common/time-limit.js';
import { OutOfBounds } from './gate.js';

const MAX_LENGTH = 2000;
/** The cost may grow with this power of the input's length, times this many ways to choose. */
const [MAX_POWER, MAX_CHOICES] = [3, 4096];
export const SHORT_INPUT = 200;
const TIME_MS = 100;
const PART = /\\[1-9k]|\\.|\[(?:\\.|[^\]\\])*]|\((?:\?(?:<\w+>|<?[:=!]))?|[*+?]\??|\{\d+(?:,\d*)?}\??|./gs;

interface Cost {
  power: number;
  choices: number;
}

/** An upper bound on backtracking. A repeat of anything that has a choice in it has none. */
function costOf(parts: string[]): Cost {
  const total = { power: 0, choices: 0 };
  let [branch, last] = [
    { power: 0, choices: 1 },
    { power: 0, choices: 1 },
  ];
  const endBranch = (): unknown =>
    Object.assign(total, { power: Math.max(total.power, branch.power), choices: total.choices + branch.choices });
  for (let part; (part = parts.shift()) !== undefined && part !== ')';) {
    if (part === '|') {
      endBranch();
      branch = { power: 0, choices: 1 };
    } else if (part[0] === '?') branch.choices *= 2;
    else if (/^([*+]|\{\d)/.test(part)) branch.power += last.power > 0 || last.choices > 1 ? Infinity : 1;
    else {
      last = part[0] === '(' ? costOf(parts) : { power: /^\\[1-9k]/.test(part) ? Infinity : 0, choices: 1 };
      branch = { power: branch.power + last.power, choices: branch.choices * last.choices };
    }
  }
  endBranch();
  return total;
}

export function isCheap({ source, flags }: RegExp): boolean {
  if (source.length > MAX_LENGTH || flags.includes('v')) return false;
  const { power, choices } = costOf(source.match(PART) ?? []);
  // Unless it is anchored, it is tried at every place.
  const isAnchored = source.startsWith('^') && !source.includes('|') && !flags.includes('m');
  const degree = power + (isAnchored ? 0 : 1);
  return degree <= MAX_POWER && choices <= (degree === MAX_POWER ? 16 : MAX_CHOICES);
}

/** A plugin also writes the imports that its pattern is tried on, and could make them very long. */
class BoundedRegExp extends RegExp {
  override exec(text: string): RegExpExecArray | null {
    return String(text).length <= SHORT_INPUT ? super.exec(text) : withinTime(TIME_MS, () => super.exec(text));
  }
}

const tooCostly = (where: string, pattern: string): Error =>
  new OutOfBounds(
    `${where} has the pattern ${pattern.slice(0, 200)}, which could hold up the bundler for ever; ` +
      'set it in the configuration, or confine the whole build with safe-interp exec',
  );

export function admitRegExp(regExp: RegExp, where: string): RegExp {
  if (!isCheap(regExp)) throw tooCostly(where, String(regExp));
  return new BoundedRegExp(regExp.source, regExp.flags);
}

export function admitGlob(glob: string, where: string): string {
  const count = (pattern: RegExp): number => glob.match(pattern)?.length ?? 0;
  const isCostly =
    glob.length > MAX_LENGTH || count(/\*+/g) > 4 || count(/[{(]/g) > 4 || /[*+!]\(|\)[*+{]|\.\.\d/.test(glob);
  if (isCostly) throw tooCostly(where, JSON.stringify(glob));
  return glob;
}
