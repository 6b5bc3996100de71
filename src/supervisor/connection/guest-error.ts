import { types } from 'node:util';
import { GuestError } from '../../errors.js';
import { define } from '../../wire/intrinsics.js';

/** Fields that would make the error itself misbehave in the host's hands. */
const isReserved = (key: string): boolean => key === 'then' || key === 'toJSON' || key in Object.prototype;

export function toGuestError(thrown: unknown): GuestError {
  const error = new GuestError();
  const isObject = Object(thrown) === thrown;
  const own = (key: string): unknown => (isObject ? Object.getOwnPropertyDescriptor(thrown, key)?.value : undefined);
  const text = (value: unknown): string | undefined => (typeof value === 'string' ? value : undefined);
  const isError = types.isNativeError(thrown);
  const name = (isError ? thrown.name : text(own('name'))) ?? 'Error';
  const shown =
    isObject || typeof thrown === 'bigint' ? 'the guest threw a value that is not an error' : String(thrown);
  const message = text(own('message')) ?? (isError ? '' : shown);
  define(error, 'name', name, false);
  define(error, 'message', message, false);
  define(error, 'stack', text(own('stack')) ?? `${name}: ${message}`, false);
  for (const key of isError ? Object.getOwnPropertyNames(thrown) : isObject ? ['code'] : []) {
    const value = own(key);
    const fits = key === 'code' ? typeof value === 'string' || typeof value === 'number' : typeof value !== 'function';
    if (fits && !Object.hasOwn(error, key) && !isReserved(key)) define(error, key, value, key !== 'cause');
  }
  if (!isError) error.value = thrown;
  return error;
}
