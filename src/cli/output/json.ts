// Values as JSON. What JSON lacks is an object with one key that starts with `$`.
import { types } from 'node:util';
import { InterpError } from '../../index.js';
import { escapeAll } from '../../common/terminal.js';

type Callable = (...args: unknown[]) => unknown;

const TAGS = [
  '$bigint',
  '$number',
  '$bytes',
  '$date',
  '$regexp',
  '$map',
  '$set',
  '$error',
  '$function',
  '$unsupported',
  '$object',
];
export const MAX_JSON_LENGTH = 256 * 2 ** 20;
/** Bounds repeated text. A shared object, a view or a key costs a guest a few bytes to repeat, but is written in full. */
const MAX_REPEATED_LENGTH = 32 * 2 ** 20;
const LONG_KEY = 64;
/** Checked again here, as shared objects can make a value nest deeper than the message that carried it. */
const MAX_DEPTH = 1001;
/** Decimal digits take more than linear time to work out, so the large BigInts of a value have a budget. */
const LARGE_BIGINT = 2n ** 4096n;
const MAX_BIGINT_BITS = 2 ** 20;
const CYCLE = '{"$unsupported":"a cycle"}';
/** What JSON.stringify leaves that a terminal would obey, or that some readers take for the end of a line. */
const UNSAFE = /[\x7f-\x9f\u2028-\u202e\u2066-\u2069]/g;

function tagOf(keys: string[]): string | undefined {
  return keys.length === 1 && TAGS.includes(keys[0]) ? keys[0] : undefined;
}

/** `join` copies its strings and `+` does not, so long ones use `+`, or each level of nesting would copy them again. */
function commaSeparated(parts: string[]): string {
  const length = parts.reduce((sum, part) => sum + part.length, 0);
  return length <= 256 * parts.length ? parts.join(',') : parts.reduce((text, part) => `${text},${part}`);
}

/** JSON for the command's own data, not a guest's values. The text is one line, and safe for a terminal. */
export function stringify(data: unknown): string {
  return escapeAll(JSON.stringify(data), UNSAFE);
}

export interface JsonOptions {
  handleOf?: (fn: Callable) => number | true;
  maxLength?: number;
}

/** The JSON text of a guest's value. Throws ERR_LIMIT_MESSAGE before it does much more work than the guest did. */
export function toJson(
  root: unknown,
  { handleOf = () => true, maxLength = MAX_JSON_LENGTH }: JsonOptions = {},
): string {
  const texts = new Map<object, string>();
  const keyTexts = new Map<string, string>();
  const buffers = new Set<ArrayBufferLike>();
  const spend = budget(maxLength, `it has more than ${maxLength} characters`);
  const spendRepeated = budget(MAX_REPEATED_LENGTH, 'its shared parts repeat too often');
  const spendBits = budget(MAX_BIGINT_BITS, `its BigInts have more than ${MAX_BIGINT_BITS} bits`);

  const counted = (text: string): string => (spend(text.length + 1), text);
  const tagged = (tag: string, text: string): string => (spend(tag.length + 5), `{"${tag}":${text}}`);
  const list = (parts: string[]): string => (spend(2), `[${commaSeparated(parts)}]`);

  function convert(value: unknown, depth: number): string {
    if (typeof value === 'string') return counted(stringify(value));
    if (typeof value === 'bigint') {
      if (value > LARGE_BIGINT || value < -LARGE_BIGINT) spendBits(value.toString(16).length * 4);
      return tagged('$bigint', counted(`"${value}"`));
    }
    if (typeof value === 'number' && !Number.isFinite(value)) return tagged('$number', counted(`"${value}"`));
    if (typeof value === 'function') return tagged('$function', counted(String(handleOf(value as Callable))));
    if (typeof value !== 'object' || value === null) return counted(String(value ?? null));
    let text = texts.get(value);
    if (text !== undefined) return (spendRepeated(text.length), counted(text));
    if (depth > MAX_DEPTH) throw tooLarge('it is nested too deep');
    texts.set(value, CYCLE);
    texts.set(value, (text = convertObject(value, (part) => convert(part, depth + 1))));
    return text;
  }

  function convertObject(value: object, inner: (part: unknown) => string): string {
    if (Array.isArray(value)) return list(convertItems(value, inner));
    if (ArrayBuffer.isView(value)) return convertBytes(value.buffer, value.byteOffset, value.byteLength);
    if (types.isArrayBuffer(value)) return convertBytes(value, 0, value.byteLength);
    if (types.isDate(value)) return tagged('$date', inner(value.toJSON()));
    if (types.isRegExp(value)) return tagged('$regexp', inner(String(value)));
    if (types.isMap(value)) return tagged('$map', list(Array.from(value, (entry) => list(entry.map(inner)))));
    if (types.isSet(value)) return tagged('$set', list(Array.from(value, inner)));
    if (types.isNativeError(value))
      return tagged('$error', convertObject({ name: value.name, message: value.message }, inner));
    if (types.isBoxedPrimitive(value)) return inner(value.valueOf());
    if (types.isPromise(value) || Symbol.asyncIterator in value)
      return tagged('$unsupported', inner('a promise or an iterator'));
    // Such as Headers or a stream. JSON.stringify would give `{}`.
    if (Object.getPrototypeOf(value) !== Object.prototype)
      return tagged('$unsupported', inner(`a ${value.constructor.name}`));
    const fields = value as Record<string, unknown>;
    const keys = Object.keys(fields).filter((key) => fields[key] !== undefined);
    spend(2);
    const text = `{${commaSeparated(keys.map((key) => `${convertKey(key)}:${inner(fields[key])}`))}}`;
    return tagOf(keys) ? tagged('$object', text) : text;
  }

  function convertItems(array: unknown[], inner: (part: unknown) => string): string[] {
    const parts: string[] = [];
    let next = 0;
    while (next in array) parts.push(inner(array[next++]));
    if (next === array.length) return parts;
    // A sparse array: each run of holes is written at once.
    const indices = Object.keys(array)
      .filter((key) => /^(0|[1-9]\d*)$/.test(key))
      .map(Number);
    for (const index of [...indices.filter((each) => each >= next && each < array.length), array.length]) {
      spendRepeated((index - next) * 5);
      if (index > next) parts.push(counted(`${'null,'.repeat(index - next - 1)}null`));
      if (index < array.length) parts.push(inner(array[index]));
      next = index + 1;
    }
    return parts;
  }

  function convertKey(key: string): string {
    let text = keyTexts.get(key);
    if (text === undefined) keyTexts.set(key, (text = stringify(key)));
    else if (text.length > LONG_KEY) spendRepeated(text.length);
    return counted(text);
  }

  function convertBytes(buffer: ArrayBufferLike, offset: number, length: number): string {
    if (buffers.has(buffer)) spendRepeated(length);
    buffers.add(buffer);
    return tagged('$bytes', counted(`"${Buffer.from(buffer, offset, length).toString('base64')}"`));
  }

  return convert(root, 0);
}

function tooLarge(reason: string): InterpError {
  return new InterpError('ERR_LIMIT_MESSAGE', `the value is too large as JSON: ${reason}; send it in parts`);
}

function budget(left: number, reason: string): (amount: number) => void {
  return (amount) => {
    if ((left -= amount) < 0) throw tooLarge(reason);
  };
}

export function fromJson(value: unknown, functionAt: (handle: unknown) => Callable): unknown {
  const convert = (each: unknown): unknown => fromJson(each, functionAt);
  const fields = (object: object): object =>
    Object.fromEntries(Object.entries(object).map(([key, field]) => [key, convert(field)]));
  if (typeof value !== 'object' || value === null) return value;
  if (Array.isArray(value)) return value.map(convert);
  const tag = tagOf(Object.keys(value));
  const content = (tag && (value as Record<string, unknown>)[tag]) as never;
  switch (tag) {
    case '$bigint':
      return BigInt(content);
    case '$number':
      return Number(content);
    case '$bytes':
      return Buffer.from(content, 'base64');
    case '$date':
      return new Date(content ?? NaN);
    case '$regexp':
      return new RegExp(...(/^\/(.*)\/(\w*)$/s.exec(content)!.slice(1) as [string, string]));
    case '$map':
      return new Map(convert(content) as never);
    case '$set':
      return new Set(convert(content) as never);
    case '$error':
      return Object.assign(new Error(), content);
    case '$function':
      return functionAt(content);
    default:
      return fields(tag === '$object' ? content : value);
  }
}
