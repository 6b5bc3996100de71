// A call's `onOutput` and `cpuMs` also cover the calls that it leads to, such as a callback that an alias runs. Async
// context tells which those are. It slows every promise of the host's, so it is on only while such a call is pending.
import { AsyncLocalStorage } from 'node:async_hooks';
import type { Output } from '../types.js';

export interface CallScope {
  /** The interpreter that the call went to. */
  readonly guest: object;
  readonly callId: number;
  readonly onOutput: ((output: Output) => void) | undefined;
  /** That of the call which led to this one. */
  outer: CallScope | undefined;
  isOpen: boolean;
}

const context = new AsyncLocalStorage<CallScope>();
let open = 0;

export function openScope(guest: object, callId: number, onOutput: CallScope['onOutput']): CallScope {
  let outer = context.getStore();
  // Or a chain of calls, each made from the one before, would keep them all.
  while (outer && !outer.isOpen) outer = outer.outer;
  open++;
  return { guest, callId, onOutput, outer, isOpen: true };
}

export function inScope(scope: CallScope, work: () => void): void {
  context.run(scope, work);
}

export function closeScope(scope: CallScope): void {
  scope.isOpen = false;
  if (--open === 0) context.disable();
}

/** The scopes of this guest's calls that the running code descends from, innermost first. */
export function enclosingScopes(guest: object): CallScope[] {
  const scopes: CallScope[] = [];
  for (let scope = context.getStore(); scope; scope = scope.outer) if (scope.guest === guest) scopes.push(scope);
  return scopes;
}
