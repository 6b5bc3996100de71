// Parses a guest's JSON within the limits that hold for any other value of a guest's.
import { InterpError } from '../../index.js';

const MAX_ITEMS = 4_000_000;
const MAX_DEPTH = 1000;

export function fromJson(text: unknown): unknown {
  if (text === undefined) return undefined;
  if (typeof text !== 'string') throw new TypeError('the processor sent no JSON');
  if (text.length > MAX_DEPTH) checkSize(text);
  return JSON.parse(text);
}

/** Text that is within `messageBytes` can still take gigabytes once it is parsed, or overflow BullMQ's stack. */
function checkSize(text: string): void {
  let [items, depth, isInString] = [0, 0, false];
  for (let index = 0; index < text.length; index++) {
    const character = text[index];
    if (character === '"') isInString = !isInString;
    else if (isInString) index += character === '\\' ? 1 : 0;
    else if (character === ']' || character === '}') depth--;
    else if (character === ',' || character === ':' || character === '[' || character === '{') {
      if (++items > MAX_ITEMS) throw tooLarge(`has more than ${MAX_ITEMS} items`);
      if ((character === '[' || character === '{') && ++depth > MAX_DEPTH)
        throw tooLarge(`is nested more than ${MAX_DEPTH} deep`);
    }
  }
}

function tooLarge(problem: string): InterpError {
  return new InterpError('ERR_LIMIT_MESSAGE', `the processor's value ${problem}; make it smaller, or give it as text`);
}
