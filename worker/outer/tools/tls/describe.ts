import type { Described, Outcome } from '../../../../src/wire/tls.js';

export function describe(value: unknown, holders: object[] = []): Described {
  if (value === undefined) return ['undefined'];
  if (typeof value !== 'object' || value === null) return value as Described;
  if (holders.includes(value)) return ['self'];
  if (Buffer.isBuffer(value)) return ['bytes', value.toString('base64')];
  const inner = (item: unknown): Described => describe(item, [...holders, value]);
  if (Array.isArray(value)) return ['array', value.map(inner)];
  const fields = Object.entries(value).map(([key, item]): [string, Described] => [key, inner(item)]);
  if (value instanceof Error) return ['error', fields, value.name, value.message];
  return [Object.getPrototypeOf(value) ? 'object' : 'dictionary', fields];
}

/** OpenSSL's errors have fields, such as `reason`, that the bridge would drop from one that is thrown. */
export function outcomeOf(work: () => unknown): Outcome {
  try {
    return { result: describe(work()) };
  } catch (error) {
    return { thrown: describe(error) };
  }
}
