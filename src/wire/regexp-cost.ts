// Making a RegExp parses it in one native call, which nothing can cut short. These estimates are in items, of which
// the limit's four million stand for about 100 ms. They use no method that a guest could have replaced.

const CHARACTER = 16;
/** V8 expands each \p{…} to its whole set of characters when it checks the syntax. */
const PROPERTY = 4096;
/** \p{RGI_Emoji} and its like expand to thousands of strings. */
const STRING_PROPERTY = 800_000;

/** \s, \W, a dot and their like each become a list of ranges. */
const CLASS_ESCAPE = 64;
/** \w and \W are also closed over letter case, in a Unicode expression that ignores it. */
const FOLDED_WORD = 192;
/** About the most ranges that each stands for. */
const RANGES = { escape: 10, property: 800 };

const opensProperty = (source: string, index: number): boolean =>
  source[index] === '{' && (source[index - 1] === 'p' || source[index - 1] === 'P');

/** What it counts for against the item limit of its message. */
export function regexpWeight(source: string): number {
  let weight = source.length * CHARACTER;
  for (let index = 1; index < source.length; index++) if (opensProperty(source, index)) weight += PROPERTY;
  return weight;
}

/** The parts of parsing that cost more than their length. One expression may cost as much as a whole message. */
export function regexpParseCost(source: string, flags: string): number {
  let groups = 0;
  let backreferences = 0;
  let stringProperties = 0;
  let classDepth = 0;
  let classStart = 0;
  let classSquares = 0;
  let classRanges = 0;
  let escapes = 0;
  const nestsClasses = has(flags, 'v');
  const foldsCase = (nestsClasses || has(flags, 'u')) && (has(flags, 'i') || hasCaseModifier(source));
  for (let index = 0; index < source.length; index++) {
    const character = source[index];
    classRanges = classDepth > 0 ? classRanges + 1 : 0;
    if (character === '\\') {
      const next = source[++index];
      if (next === 'k' || (next >= '1' && next <= '9')) backreferences++;
      else if (opensProperty(source, index + 1)) {
        classRanges += RANGES.property;
        escapes += classRanges / 32;
        if (nestsClasses && isStringProperty(source, index + 2)) stringProperties++;
      } else if (has('wWsSdD', next)) {
        classRanges += RANGES.escape;
        // For each folded one, V8 copies all the ranges that its class has so far.
        escapes += foldsCase && has('wW', next) ? FOLDED_WORD + classRanges : CLASS_ESCAPE;
      }
    } else if (character === '.' && classDepth === 0) escapes += CLASS_ESCAPE;
    else if (character === '(') groups++;
    else if (character === '[' && (classDepth === 0 || nestsClasses) && classDepth++ === 0) classStart = index;
    else if (character === ']' && classDepth > 0 && --classDepth === 0) classSquares += (index - classStart) ** 2;
  }
  if (classDepth > 0) classSquares += (source.length - classStart) ** 2;
  // Each backreference is looked for among the groups, and a class is sorted by insertion.
  const cost = (groups * (backreferences + groups / 16)) / 8 + classSquares / (nestsClasses ? 16 : 64);
  // With both flags, every class is also closed over letter case as it is read.
  return cost + escapes + stringProperties * STRING_PROPERTY + (nestsClasses && foldsCase ? source.length ** 2 : 0);
}

function isStringProperty(source: string, start: number): boolean {
  const name = `${source[start]}${source[start + 1]}${source[start + 2]}`;
  return name === 'RGI' || name === 'Bas';
}

/** Whether a group such as `(?i:…)` may turn the flag on, as newer Nodes allow. */
function hasCaseModifier(source: string): boolean {
  for (let index = 0; index < source.length; index++) {
    if (source[index] !== '(' || source[index + 1] !== '?') continue;
    for (let at = index + 2; has('ims', source[at]); at++) if (source[at] === 'i') return true;
  }
  return false;
}

function has(letters: string, letter: string): boolean {
  for (let index = 0; index < letters.length; index++) if (letters[index] === letter) return true;
  return false;
}
