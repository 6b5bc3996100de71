import { errorMessage } from '../../common/error-fields.js';
import type { SearchBudget } from '../resolver/search-budget.js';
import { readSmall } from '../paths/open.js';
import { Refusal } from '../refusal.js';
import { isRecord } from '../../common/is-record.js';
import { hasDotfile } from '../../common/path-segments.js';
import { toUtf8 } from '../../common/text.js';
import { throwIfShortage } from '../../system/shortage.js';
import { walk, type Root } from '../paths/walk.js';

/** The cost of parsing JSON depends far more on the number of values than on the number of bytes. */
const MAX_VALUES = 32_768;
const [COMMA, BRACKET, BRACE] = Buffer.from(',[{');

/**
 * Reads a JSON object that lies in a granted folder under its own name. Gives nothing if there is no such file. The
 * file is untrusted: any field may hold anything.
 */
export function readJsonObject(
  root: Root,
  segments: string[],
  budget?: SearchBudget,
): Record<string, unknown> | undefined {
  const name = segments.at(-1);
  let place;
  try {
    const admits = (steps: string[]): boolean => {
      budget?.spendOnWalk(steps);
      return steps.at(-1) === name && !hasDotfile(steps);
    };
    place = walk(root, segments, { admits });
  } catch (error) {
    throwIfShortage(error);
    if (budget?.isSpent) throw error;
    return undefined;
  }
  if (!place.stats?.isFile()) return undefined;
  try {
    const bytes = toUtf8(readSmall(place), name === 'package.json');
    budget?.spend(bytes.length / 64);
    const values = countValues(bytes);
    if (values > MAX_VALUES) throw new Error(`it holds more than ${MAX_VALUES} values`);
    budget?.spend(values);
    const value = JSON.parse(bytes.toString()) as unknown;
    if (isRecord(value)) return value;
    throw new Error('it is not a JSON object');
  } catch (error) {
    throwIfShortage(error);
    if (budget?.isSpent) throw error;
    throw new Refusal('ERR_INVALID_PACKAGE_CONFIG', `invalid ${name}`, `"${place.real}": ${errorMessage(error)}`);
  }
}

/** An upper bound: punctuation inside strings counts too. */
function countValues(json: Buffer): number {
  let count = 1;
  for (let index = 0; index < json.length; index++) {
    const byte = json[index];
    if (byte === COMMA || byte === BRACKET || byte === BRACE) count++;
  }
  return count;
}

/** A field that is to be kept, if it is a string of a sane length. */
export function shortText(value: unknown, maxLength = 256): string | undefined {
  return typeof value === 'string' && value.length <= maxLength ? value : undefined;
}
