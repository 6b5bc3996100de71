// JSON.parse rounds 9007199254740993 and reads 1.0 as 1, but a reply must have its request's id exactly.
import { createScanner } from 'jsonc-parser';
import { stringify } from '../output/json.js';

/** The source text of a message's `id` and `params.id`, where they are numbers. */
export interface NumberSources {
  id?: string;
  idInParams?: string;
}

/** An id as JSON text, which is equal for equal ids. Undefined if the value cannot be an id. */
export function idText(value: unknown, numberSource: string | undefined): string | undefined {
  if (typeof value === 'number') return numberSource;
  return typeof value === 'string' || value === null ? stringify(value) : undefined;
}

/** One entry for each message of a line of valid JSON. As in JSON.parse, the last of two equal keys wins. */
export function findNumberSources(line: string, isBatch: boolean): (NumberSources | undefined)[] {
  const found: NumberSources[] = [];
  const scanner = createScanner(line, true);
  // Depth 1 is inside a message, and depth 2 inside its params.
  let depth = isBatch ? -1 : 0;
  let index = 0;
  let lastString = '';
  const keys: string[] = [];
  for (scanner.scan(); scanner.getTokenOffset() < line.length; scanner.scan()) {
    const first = line[scanner.getTokenOffset()];
    if (first === '{' || first === '[') depth++;
    else if (first === '}' || first === ']') depth--;
    else if (depth > 2) continue;
    else if (first === '"') lastString = scanner.getTokenValue();
    else if (first === ':') keys[depth] = lastString;
    else if (first === ',') index += Number(depth === 0);
    else if (depth === 1 && keys[1] === 'id') (found[index] ??= {}).id = scanner.getTokenValue();
    else if (depth === 2 && keys[1] === 'params' && keys[2] === 'id')
      (found[index] ??= {}).idInParams = scanner.getTokenValue();
  }
  return found;
}
