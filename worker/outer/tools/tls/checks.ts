// Node's TLS bindings trust their JavaScript callers, and abort on what they do not expect. Here the caller is a guest.
import { bytes, integer, text } from '../library/table.js';

export type Check = (value: unknown) => unknown;
/** The methods that may be called, with a check for each argument. */
export type Methods = Record<string, Check[]>;
export type Native = Record<string, (...args: unknown[]) => unknown>;

export { text };
export const flag: Check = (value) => value === true;
export const int32: Check = (value) => integer(value, -(2 ** 31), 2 ** 31 - 1);
export const count: Check = (value) => integer(value, 0, 2 ** 31 - 1);
/** A copy, as the binding may keep it. */
export const data = (value: unknown): Buffer => Buffer.from(bytes(value));
export const pem: Check = (value) => (typeof value === 'string' ? value : data(value));
/** For a binding that has an error of its own for anything but bytes. */
export const dataOrNull: Check = (value) => (Buffer.isBuffer(value) ? data(value) : null);
export const optional =
  (check: Check): Check =>
  (value) =>
    value === undefined || value === null ? undefined : check(value);

export const invalidState = (message: string): Error =>
  Object.assign(new Error(message), { code: 'ERR_INVALID_STATE' });

export function callChecked(native: Native, methods: Methods, name: string, args: unknown[]): unknown {
  if (!Object.hasOwn(methods, name)) throw new TypeError('not a method of TLS');
  const checked = methods[name].map((check, index) => check(args[index]));
  // Some count their arguments.
  while (checked.length > args.length && checked.at(-1) === undefined) checked.pop();
  return native[name](...checked);
}
