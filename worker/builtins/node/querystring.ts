import { pure } from '../native-calls.js';

type Convert = (text: string) => string;

const escape = (value: unknown): string => encodeURIComponent(value as string);
const unescape = (text: string): string => pure('querystring', 'unescape', `${text}`);

function parse(
  text: unknown,
  sep?: string,
  eq?: string,
  options?: { maxKeys?: number; decodeURIComponent?: Convert },
): object {
  const result = Object.create(null) as Record<string, string | string[]>;
  if (typeof text !== 'string') return result;
  const custom = options?.decodeURIComponent;
  // A guest's own `decodeURIComponent` option must be given the text undecoded.
  const parsed = pure<typeof result>(
    'querystring',
    'parse',
    custom ? text.replaceAll('+', '%20').replaceAll('%', '%25') : text,
    sep,
    eq,
    { maxKeys: options?.maxKeys },
  );
  const convert = custom ?? String;
  for (const [key, value] of Object.entries(parsed))
    result[convert(key)] = Array.isArray(value) ? value.map((each) => convert(each)) : convert(value);
  return result;
}

function stringify(object: unknown, sep?: string, eq?: string, options?: { encodeURIComponent?: Convert }): string {
  const convert = options?.encodeURIComponent ?? escape;
  const plain = (value: unknown): string =>
    /^(string|bigint|boolean)$/.test(typeof value) || Number.isFinite(value) ? String(value) : '';
  return Object.entries(typeof object === 'object' ? (object ?? {}) : {})
    .flatMap(([key, value]) =>
      (Array.isArray(value) ? value : [value]).map((each) => convert(key) + (eq || '=') + convert(plain(each))),
    )
    .join(sep || '&');
}

export default { parse, stringify, decode: parse, encode: stringify, escape, unescape };
