// A guest's `interp` command. A path leads only downward, so no ancestor or sibling has a name.
import { denied, Refusal } from '../../access/refusal.js';
import { InterpError } from '../../errors.js';
import type { Callable } from '../../wire/handles.js';
import { TAINT_MESSAGE, trapMessage } from '../../wire/mask.js';
import { Blocking, type Guest } from '../guest.js';

const MAX_GUEST_ALIASES = 1024;

function find(guest: Guest, path: string[]): Guest | undefined {
  return path.reduce<Guest | undefined>((found, name) => found?.child(name), guest);
}

export function descendant(guest: Guest, path: string[]): Guest {
  const found = find(guest, path);
  if (!found) throw new InterpError('ERR_NOT_FOUND', `could not find interpreter "${path.join(' ').slice(0, 200)}"`);
  return found;
}

/** A last name of '' asks for a generated one. */
export function interpCreate(guest: Guest, path: string[], options: object): Promise<string> {
  const parent = descendant(guest, path.slice(0, -1));
  return guest.createFor(parent, path.at(-1) || undefined, options).then(({ name }) => name);
}

export function interpDelete(guest: Guest, path: string[]): Blocking {
  if (path.length === 0) throw new Refusal('ERR_INVALID_OPTION', 'cannot delete the current interpreter; use exit()');
  const target = descendant(guest, path);
  return new Blocking(() => target.delete());
}

export function interpExists(guest: Guest, path: string[]): boolean {
  return !!find(guest, path);
}

export function interpIsSafe(guest: Guest, path: string[]): boolean {
  return descendant(guest, path).isSafe;
}

export function interpChildren(guest: Guest, path: string[]): string[] {
  return descendant(guest, path).childNames();
}

export function interpEval(guest: Guest, path: string[], code: string): Blocking {
  if (guest.authority.taint.tainted) throw denied(`interp.eval ${TAINT_MESSAGE}`, 'tainted');
  if (path.length === 0 && guest.mask.includes('eval')) throw new Refusal('ERR_TRAPPED', trapMessage('eval'));
  const target = descendant(guest, path);
  return new Blocking(() => target.run('eval', [code, '<eval>', false]));
}

export function interpCall(guest: Guest, path: string[], name: string, args: unknown[]): Blocking {
  const target = descendant(guest, path);
  return new Blocking(() => target.run('call', [name, args]));
}

export function interpAlias(
  guest: Guest,
  path: string[],
  name: string,
  targetPath: string[],
  command: string | Callable,
  args: unknown[],
): Blocking {
  const { aliases } = descendant(guest, path);
  // The supervisor keeps the prefix arguments for as long as the alias lives, so they must be small.
  const isSmall = args.length <= 32 && args.every((value) => isSmallValue(value));
  if (!isSmall)
    throw new Refusal(
      'ERR_LIMIT_MESSAGE',
      'prefix arguments must be at most 32 primitives or functions; pass a closure as the target',
    );
  if (aliases.exposed.size >= MAX_GUEST_ALIASES)
    throw new Refusal('ERR_LIMIT_HANDLES', `an interpreter may be given at most ${MAX_GUEST_ALIASES} aliases`);
  const target = typeof command === 'function' ? command : { guest: descendant(guest, targetPath), command };
  return new Blocking(() => aliases.define(name, { target, args, blocking: true, author: guest }));
}

function isSmallValue(value: unknown): boolean {
  return typeof value === 'string'
    ? value.length <= 256
    : typeof value !== 'bigint' && (value === null || typeof value !== 'object');
}

export function interpUnalias(guest: Guest, path: string[], name: string): Blocking {
  const { aliases } = descendant(guest, path);
  return new Blocking(() => aliases.remove(name));
}

export function interpAliases(guest: Guest, path: string[]): string[] {
  return [...descendant(guest, path).aliases.exposed.keys()];
}

/** Answers only for a target among the guest's descendants, and gives the prefix arguments only if the guest set them. */
export function interpTarget(
  guest: Guest,
  path: string[],
  name: string,
): { path: string[]; command?: string; args?: unknown[] } {
  const alias = descendant(guest, path).aliases.exposed.get(name);
  if (!alias) throw new InterpError('ERR_NOT_FOUND', `alias ${JSON.stringify(name)} not found`);
  const target = typeof alias.target === 'function' ? { guest: alias.author, command: undefined } : alias.target;
  const steps: string[] = [];
  for (let step = target.guest; step !== guest; step = step.parent) {
    if (!step)
      throw new InterpError('ERR_NOT_FOUND', `the target of alias ${JSON.stringify(name)} is not my descendant`);
    steps.unshift(step.name);
  }
  return { path: steps, command: target.command, args: alias.author === guest ? alias.args : undefined };
}

export function interpChannel(guest: Guest, from: string[], name: string, to: string[], transfer: boolean): void {
  descendant(guest, from).channels.pass(name, descendant(guest, to).channels, transfer);
}
