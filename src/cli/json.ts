// Values as JSON. What JSON lacks is an object with one key that starts with `$`.
import { types } from 'node:util';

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
/** A value whose parts are shared can be small on the wire and vast as a tree. */
const MAX_WEIGHT = 256 * 1024 * 1024;
const CYCLE = { json: { $unsupported: 'a cycle' }, weight: 0 };

function tagOf(value: object): string | undefined {
  const keys = Object.keys(value);
  return keys.length === 1 && TAGS.includes(keys[0]) ? keys[0] : undefined;
}

export function toJson(root: unknown, handleOf: (fn: Callable) => unknown = () => true): unknown {
  /** Each object is converted once, and weighed each time that it appears. */
  const seen = new Map<object, { json: unknown; weight: number }>();
  let weight = 0;

  function weigh(more: number): void {
    if ((weight += more) > MAX_WEIGHT)
      throw Object.assign(new Error('the value is too large as JSON'), { code: 'ERR_LIMIT_MESSAGE' });
  }

  function convert(value: unknown): unknown {
    weigh(32 + (typeof value === 'string' ? value.length : 0));
    if (typeof value === 'bigint') return { $bigint: value.toString() };
    if (typeof value === 'number' && !Number.isFinite(value)) return { $number: String(value) };
    if (typeof value === 'function') return { $function: handleOf(value as Callable) };
    if (typeof value !== 'object' || value === null) return value ?? null;
    const known = seen.get(value);
    if (known) return (weigh(known.weight), known.json);
    seen.set(value, CYCLE);
    const before = weight;
    if (ArrayBuffer.isView(value) || types.isArrayBuffer(value)) weigh(value.byteLength);
    const json = convertObject(value);
    seen.set(value, { json, weight: weight - before });
    return json;
  }

  function convertObject(value: object): unknown {
    if (Array.isArray(value)) return Array.from(value, convert);
    if (ArrayBuffer.isView(value))
      return { $bytes: Buffer.from(value.buffer, value.byteOffset, value.byteLength).toString('base64') };
    if (types.isArrayBuffer(value)) return { $bytes: Buffer.from(value).toString('base64') };
    if (types.isDate(value)) return { $date: value.toJSON() };
    if (types.isRegExp(value)) return { $regexp: convert(String(value)) };
    if (types.isMap(value)) return { $map: convert([...value]) };
    if (types.isSet(value)) return { $set: convert([...value]) };
    if (types.isNativeError(value)) return { $error: convert({ name: value.name, message: value.message }) };
    if (types.isBoxedPrimitive(value)) return convert(value.valueOf());
    if (types.isPromise(value) || Symbol.asyncIterator in value) return { $unsupported: 'a promise or an iterator' };
    const entries = Object.entries(value).filter(([, field]) => field !== undefined);
    const object = Object.fromEntries(entries.map(([key, field]) => [convert(key) as string, convert(field)]));
    return tagOf(object) ? { $object: object } : object;
  }

  return convert(root);
}

export function fromJson(value: unknown, functionAt: (handle: unknown) => Callable): unknown {
  const convert = (each: unknown): unknown => fromJson(each, functionAt);
  const fields = (object: object): object =>
    Object.fromEntries(Object.entries(object).map(([key, field]) => [key, convert(field)]));
  if (typeof value !== 'object' || value === null) return value;
  if (Array.isArray(value)) return value.map(convert);
  const tag = tagOf(value);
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
