// Calls to worker/outer/tools/tls, and its results as values of the guest's realm.
import { Buffer } from 'node:buffer';
import type { Described, Outcome } from '../../../../src/wire/tls.js';
import { callLibrary } from '../../../runtime/api.js';
import { asBytes, fromJson } from '../../internal/node-library/library.js';

const ERRORS: Record<string, ErrorConstructor | undefined> = { TypeError, RangeError };

export function revive(described: Described | undefined, holder?: object): unknown {
  if (!Array.isArray(described)) return described;
  const fill = (target: object, fields: [string, Described][]): object =>
    Object.assign(target, Object.fromEntries(fields.map(([key, field]) => [key, revive(field, target)])));
  switch (described[0]) {
    case 'undefined':
      return undefined;
    case 'self':
      return holder;
    case 'bytes':
      return Buffer.from(described[1], 'base64');
    case 'array':
      return described[1].map((item) => revive(item));
    case 'object':
      return fill({}, described[1]);
    case 'dictionary':
      return fill(Object.create(null) as object, described[1]);
    case 'error':
      return fill(new (ERRORS[described[2]] ?? Error)(described[3]), described[1]);
  }
}

export const crossing = (value: unknown): unknown => (ArrayBuffer.isView(value) ? asBytes(value) : value);

export const callEngine = (name: string, state: object, ...args: unknown[]): Outcome =>
  fromJson<Outcome>(name, state, ...args.map(crossing));

export function resultOf({ result, thrown }: Outcome): unknown {
  if (thrown !== undefined) throw revive(thrown);
  return revive(result);
}

/** The native methods that this Node has. */
export const METHODS = JSON.parse(callLibrary('tlsMethods') as string) as Record<'context' | 'connection', string[]>;

/** Gives a class each method that it does not define itself. */
export function forward<T>(
  type: { prototype: T },
  names: string[],
  call: (self: T, name: string, args: unknown[]) => unknown,
): void {
  for (const name of names) {
    (type.prototype as Record<string, unknown>)[name] ??= function (this: T, ...args: unknown[]): unknown {
      return call(this, name, args);
    };
  }
}
