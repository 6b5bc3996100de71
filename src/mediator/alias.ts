import { types } from 'node:util';
import { Refusal } from '../access/refusal.js';
import { InterpError, invalidOption } from '../errors.js';
import type { Callable } from '../wire/handles.js';
import { AtOnce, Blocking, HostThrew, type Guest } from './guest.js';

export interface Alias {
  /** A command of another interpreter is looked up anew at every call. */
  target: Callable | { guest: Guest; command: string };
  args: unknown[];
  blocking: boolean;
  /** The guest that defined it; undefined if the host did. */
  author?: Guest;
}

/** One interpreter's aliases. The hidden ones can be called only by the host. */
export class Aliases {
  readonly exposed = new Map<string, Alias>();
  readonly hidden = new Map<string, Alias>();
  readonly #owner: Guest;

  constructor(owner: Guest) {
    this.#owner = owner;
  }

  async define(name: string, alias: Alias): Promise<void> {
    this.#refuseLoop(name, alias);
    this.exposed.set(name, alias);
    await this.#owner.run('defineAliases', [[name]]);
  }

  async remove(name: string): Promise<void> {
    this.#get(this.exposed, name, 'alias');
    this.exposed.delete(name);
    await this.#owner.run('deleteGlobal', [name]);
  }

  async hide(name: string, hiddenName: string): Promise<void> {
    const alias = this.#get(this.exposed, name, 'alias');
    if (this.hidden.has(hiddenName))
      throw invalidOption(`hidden command named "${hiddenName}" already exists; give another name`);
    this.hidden.set(hiddenName, alias);
    await this.remove(name);
  }

  async expose(hiddenName: string, name: string): Promise<void> {
    const alias = this.#get(this.hidden, hiddenName, 'hidden command');
    if (this.exposed.has(name)) throw invalidOption(`exposed command "${name}" already exists; give another name`);
    this.#refuseLoop(name, alias);
    this.hidden.delete(hiddenName);
    await this.define(name, alias);
  }

  callHidden(name: string, args: unknown[]): unknown {
    return callTarget(this.#get(this.hidden, name, 'hidden command'), args);
  }

  /** Aliases into an interpreter end with it. */
  dropThoseInto(gone: Guest): void {
    const leadsThere = ({ target, author }: Alias): boolean =>
      (typeof target === 'function' ? author : target.guest) === gone;
    for (const [name, alias] of this.hidden) if (leadsThere(alias)) this.hidden.delete(name);
    for (const [name, alias] of this.exposed) if (leadsThere(alias)) this.remove(name).catch(() => {});
  }

  #get(table: Map<string, Alias>, name: string, kind: string): Alias {
    const alias = table.get(name);
    if (!alias) throw new InterpError('ERR_NOT_FOUND', `${kind} "${name}" not found`);
    return alias;
  }

  #refuseLoop(name: string, alias: Alias): void {
    for (let target = alias.target as Alias['target'] | undefined; typeof target === 'object';) {
      if (target.guest === this.#owner && target.command === name) {
        throw invalidOption(`cannot define or rename alias "${name}": would create a loop`);
      }
      target = target.guest.aliases.exposed.get(target.command)?.target;
    }
  }
}

function callTarget({ target, args: prefix }: Alias, args: unknown[]): unknown {
  const all = prefix.length > 0 ? [...prefix, ...args] : args;
  return typeof target === 'function'
    ? Reflect.apply(target, undefined, all)
    : target.guest.run('call', [target.command, all]);
}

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

export function alias(guest: Guest, name: string, args: unknown[]): AtOnce | Blocking {
  const found = guest.aliases.exposed.get(name);
  if (!found) throw new Refusal('ERR_NOT_FOUND', `invalid command name ${JSON.stringify(name)}`, `no alias "${name}"`);
  if (!found.blocking) return fromHost(() => callTarget(found, args));
  return new Blocking(async () => {
    try {
      return await callTarget(found, args);
    } catch (error) {
      throw new HostThrew(error);
    }
  });
}

export function invoke(guest: Guest, handle: number, args: unknown[]): AtOnce {
  const call = guest.lentFunction(handle);
  return fromHost(() => Reflect.apply(call.fn, call.holder, args));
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
