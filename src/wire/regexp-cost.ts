// Making a RegExp parses it in one native call, which nothing can cut short. These estimates are in items, of which
// the limit's four million stand for about 100 ms. They use no method that a guest could have replaced.

const CHARACTER = 16;
/** V8 expands each \p{…} to its whole set of characters when it checks the syntax. */
const PROPERTY = 4096;
/** \p{RGI_Emoji} and its like expand to thousands of strings. */
const STRING_PROPERTY = 800_000;

const opensProperty = (source: string, index: number): boolean =>
  source[index] === '{' && (source[index - 1] === 'p' || source[index - 1] === 'P');

/** What it counts for against the item limit of its message. */
export function regexpWeight(source: string): number {
  let weight = source.length * CHARACTER;
  for (let index = 1; index < source.length; index++) if (opensProperty(source, index)) weight += PROPERTY;
  return weight;
}

/** The parts of parsing that grow faster than the length. One expression may cost as much as a whole message. */
export function regexpParseCost(source: string, flags: string): number {
  let groups = 0;
  let backreferences = 0;
  let stringProperties = 0;
  let classDepth = 0;
  let classStart = 0;
  let classSquares = 0;
  const nestsClasses = hasFlag(flags, 'v');
  for (let index = 0; index < source.length; index++) {
    const character = source[index];
    if (character === '\\') {
      const next = source[++index];
      if (next === 'k' || (next >= '1' && next <= '9')) backreferences++;
      else if (nestsClasses && opensProperty(source, index + 1) && isStringProperty(source, index + 2))
        stringProperties++;
    } else if (character === '(') groups++;
    else if (character === '[' && (classDepth === 0 || nestsClasses) && classDepth++ === 0) classStart = index;
    else if (character === ']' && classDepth > 0 && --classDepth === 0) classSquares += (index - classStart) ** 2;
  }
  if (classDepth > 0) classSquares += (source.length - classStart) ** 2;
  // Each backreference is looked for among the groups, and a class is sorted by insertion.
  const cost = (groups * (backreferences + groups / 16)) / 8 + classSquares / (nestsClasses ? 16 : 64);
  // With both flags, every class is also closed over letter case as it is read.
  return cost + stringProperties * STRING_PROPERTY + (nestsClasses && hasFlag(flags, 'i') ? source.length ** 2 : 0);
}

function isStringProperty(source: string, start: number): boolean {
  const name = `${source[start]}${source[start + 1]}${source[start + 2]}`;
  return name === 'RGI' || name === 'Bas';
}

function hasFlag(flags: string, flag: string): boolean {
  for (let index = 0; index < flags.length; index++) if (flags[index] === flag) return true;
  return false;
}
