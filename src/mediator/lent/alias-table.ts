import { InterpError, invalidOption } from '../../errors.js';
import type { Commander } from '../../wire/commands.js';
import type { Callable } from '../../wire/handles.js';

/** An interpreter, as far as aliases are concerned. */
export interface AliasOwner extends Commander {
  readonly name: string;
  readonly parent: AliasOwner | undefined;
  readonly aliases: Aliases;
}

export interface Alias {
  /** A command of another interpreter is looked up anew at every call. */
  target: Callable | { guest: AliasOwner; command: string };
  args: unknown[];
  blocking: boolean;
  /** The guest that defined it; undefined if the host did. */
  author?: AliasOwner;
}

/** One interpreter's aliases. The hidden ones can be called only by the host. */
export class Aliases {
  readonly exposed = new Map<string, Alias>();
  readonly hidden = new Map<string, Alias>();
  readonly #owner: AliasOwner;

  constructor(owner: AliasOwner) {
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

  /** Removes the aliases whose target is in an interpreter that has ended. */
  dropThoseInto(gone: AliasOwner): void {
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

export function callTarget({ target, args: prefix }: Alias, args: unknown[], isSync = false): unknown {
  const all = prefix.length > 0 ? [...prefix, ...args] : args;
  return typeof target === 'function'
    ? Reflect.apply(target, undefined, all)
    : target.guest[isSync ? 'runSync' : 'run']('call', [target.command, all]);
}
