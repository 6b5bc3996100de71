// Checks of options, each with an error that names the option and the fix.
import { fileURLToPath } from 'node:url';
import { invalidOption } from '../errors.js';
import { isRecord } from '../common/is-record.js';

export type Check<T> = (value: unknown, name: string) => T;

function describe(value: unknown): string {
  if (typeof value === 'string') return JSON.stringify(value.slice(0, 80));
  if (Array.isArray(value)) return 'an array';
  // Not printed, as a guest's BigInt may have millions of digits.
  if (typeof value === 'bigint') return 'a BigInt';
  return Object(value) === value ? (typeof value === 'function' ? 'a function' : 'an object') : String(value);
}

export function satisfying<T>(expected: string, fits: (value: unknown) => boolean): Check<T> {
  return (value, name) => {
    if (!fits(value)) throw invalidOption(`${name} must be ${expected}, not ${describe(value)}`);
    return value as T;
  };
}

export const text = satisfying<string>('a string', (value) => typeof value === 'string');
export const word = satisfying<string>(
  'a string that is not empty',
  (value) => typeof value === 'string' && value !== '' && !value.includes('\0'),
);
export const path: Check<string> = (value, name) => (value instanceof URL ? fileURLToPath(value) : word(value, name));
export const boolean = satisfying<boolean>('true or false', (value) => typeof value === 'boolean');
export const callable = satisfying<(...args: never[]) => unknown>('a function', (value) => typeof value === 'function');
export const array = satisfying<unknown[]>('an array', Array.isArray);
export const record = satisfying<Record<string, unknown>>('an object', isRecord);

export function number(least: number, most = Infinity): Check<number> {
  const expected = most === Infinity ? `a number of at least ${least}` : `a number from ${least} to ${most}`;
  return satisfying(expected, (value) => typeof value === 'number' && value >= least && value <= most);
}

export function integer(least: number, most: number): Check<number> {
  const fits = (value: unknown): boolean =>
    Number.isInteger(value) && (value as number) >= least && (value as number) <= most;
  return satisfying(`a whole number from ${least} to ${most}`, fits);
}

export function oneOf<const T extends string>(...choices: T[]): Check<T> {
  return satisfying(choices.map((choice) => `"${choice}"`).join(' or '), (value) => choices.includes(value as T));
}

export function listOf<T>(item: Check<T>, most = Infinity): Check<T[]> {
  return (value, name) => {
    if (array(value, name).length > most) throw invalidOption(`${name} may have at most ${most} items`);
    return Array.from(value as unknown[], (each, index) => item(each, `${name}[${index}]`));
  };
}

export function recordOf<T>(item: Check<T>): Check<Record<string, T>> {
  return (value, name) =>
    Object.fromEntries(Object.entries(record(value, name)).map(([key, each]) => [key, item(each, `${name}.${key}`)]));
}

type Checks<T> = { [Key in keyof T]-?: Check<T[Key]> };

/** Gives a copy without the keys that are undefined. An unknown key is an error: it is probably a misspelt guard. */
export function objectOf<T extends object>(checks: Checks<T>, required: (keyof T & string)[] = []): Check<T> {
  const known = Object.keys(checks);
  return (value, name) => {
    const given = record(value, name || 'options');
    const result: Record<string, unknown> = {};
    const prefix = name && `${name}.`;
    for (const key of Object.keys(given)) {
      if (!known.includes(key)) {
        const near = known.find((candidate) => isNear(candidate, key.slice(0, 80)));
        const fix = near ? `did you mean "${near}"?` : `the known ones are ${known.join(', ')}`;
        throw invalidOption(`unknown option "${prefix}${key.slice(0, 80)}"; ${fix}`);
      }
      const each = given[key];
      if (each !== undefined) result[key] = checks[key as keyof T](each, prefix + key);
    }
    const absent = required.find((key) => !(key in result));
    if (absent) throw invalidOption(`${prefix}${absent} is required`);
    return result as T;
  };
}

function isNear(known: string, given: string): boolean {
  const [first, second] = [known.toLowerCase(), given.toLowerCase()];
  return (
    second.length >= 3 &&
    (first.startsWith(second) ||
      (first.slice(0, 3) === second.slice(0, 3) && Math.abs(first.length - second.length) <= 1))
  );
}
