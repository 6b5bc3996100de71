import { types } from 'node:util';
import { Refusal } from '../../access/refusal.js';
import type { Invocation } from '../../wire/handles.js';
import { AtOnce, Blocking, HostThrew, Settled, type Guest } from '../guest.js';
import { isHandlingSyncCall } from '../host-thread.js';
import { callTarget } from './alias-table.js';
import { operate } from './lend.js';

/** What the host's code returns or throws is the guest's to see. */
function fromHost(work: () => unknown): AtOnce {
  try {
    const value = work();
    const isThenable = !types.isPromise(value) && typeof (value as PromiseLike<unknown> | null)?.then === 'function';
    return new AtOnce(isThenable ? Promise.resolve(value) : value);
  } catch (error) {
    throw new HostThrew(error);
  }
}

export function alias(guest: Guest, name: string, args: unknown[]): AtOnce | Blocking | Settled {
  const found = guest.aliases.exposed.get(name);
  if (!found) throw new Refusal('ERR_NOT_FOUND', `invalid command name ${JSON.stringify(name)}`, `no alias "${name}"`);
  const isSync = isHandlingSyncCall();
  const work = (): unknown => callTarget(found, args, isSync);
  if (found.blocking) return new Blocking(() => waitedFor(fromHost(work).value));
  return isSync && typeof found.target !== 'function' ? settle(work) : fromHost(work);
}

function waitedFor(value: unknown): unknown {
  if (!types.isPromise(value)) return value;
  return Promise.resolve(value).catch((error: unknown) => Promise.reject(new HostThrew(error)));
}

/** An alias into another interpreter gives a promise, in a synchronous call too. */
function settle(work: () => unknown): Settled {
  try {
    return new Settled(false, work());
  } catch (error) {
    return new Settled(true, error);
  }
}

export function invoke(guest: Guest, ...[handle, args, operation, name]: Invocation): AtOnce {
  const { value, holder } = guest.lentAt(handle);
  if (typeof value !== 'function') return fromHost(() => operate(value, args, operation, name));
  if (operation)
    throw new Refusal('ERR_NOT_FOUND', 'that is not lent', 'a function that is not lent was used as an object');
  return fromHost(() => Reflect.apply(value, holder, args));
}

function holderOf(guest: Guest, name: string): Record<string, unknown> {
  const holder = guest.shared.get(name);
  if (!holder)
    throw new Refusal('ERR_NOT_FOUND', `${JSON.stringify(name)} is not shared`, `no shared variable "${name}"`);
  return holder;
}

export function readShared(guest: Guest, name: string): AtOnce {
  const holder = holderOf(guest, name);
  return fromHost(() => holder[name]);
}

export function writeShared(guest: Guest, name: string, [value]: unknown[]): AtOnce {
  const holder = holderOf(guest, name);
  return fromHost(() => void (holder[name] = value));
}
