// What one side holds in place of the other's functions and objects.
import { define, defineProperty, SafeWeakMap } from './intrinsics.js';

export type Callable = (...args: unknown[]) => unknown;

/** What to do with a handle, if not to call it. `name` is a member of the object that it stands for. */
export type Operation = 'new' | 'method' | 'get';
/** The operands of the `invoke` command and request. */
export type Invocation = [handle: number, args: unknown[], operation?: Operation, name?: string];

export interface Invoker {
  /** `isSync` is for a function that was decoded with that option. */
  invoke(invocation: Invocation, isSync: boolean): unknown;
}

/** One receipt of a handle. The handle is released when this is collected, so whatever uses it must hold it. */
export interface Binding {
  id: number;
}

export interface Borrowed {
  latest: Binding;
  /** For a function: its handle for each copied object that held it. */
  byHolder?: SafeWeakMap<object, Binding>;
}

export type StreamKind = 'Readable' | 'Writable' | 'Duplex' | 'Iterator';
/** Takes the function through which a borrowed stream is used, and gives the one to use in its place. */
export type StreamWatcher = (step: Callable, kind: StreamKind) => Callable;

export const watched = (
  step: Callable,
  kind: StreamKind,
  { watchStream }: { watchStream?: StreamWatcher },
): Callable => (watchStream ? watchStream(step, kind) : step);

/** A member of a lent object, as bits. */
export const Member = { method: 1, enumerable: 2 } as const;

/** `construct` is given for a function that may be used with `new`. */
export function functionProxy(
  peer: Invoker,
  borrowed: Borrowed,
  isSync: boolean,
  construct?: (made: unknown, newTarget: object) => unknown,
): Callable {
  const idFor = (self: unknown): number => (borrowed.byHolder?.get(self as object) ?? borrowed.latest).id;
  if (!construct) {
    return {
      remote(this: unknown, ...args: unknown[]): unknown {
        return peer.invoke([idFor(this), args], isSync);
      },
    }.remote;
  }
  return function remote(this: unknown, ...args: unknown[]): unknown {
    if (!new.target) return peer.invoke([idFor(this), args], isSync);
    return construct(peer.invoke([borrowed.latest.id, args, 'new'], isSync), new.target);
  };
}

export function methodProxy(peer: Invoker, borrowed: Borrowed, name: string, isSync: boolean): Callable {
  return (...args) => peer.invoke([borrowed.latest.id, args, 'method', name], isSync);
}

/** A getter of a guest's instance. */
export function defineGetter(copy: object, peer: Invoker, borrowed: Borrowed, name: string, isSync: boolean): void {
  defineProperty(copy, name, {
    configurable: true,
    get: () => peer.invoke([borrowed.latest.id, [], 'get', name], isSync),
    set() {
      throw new TypeError(`${name} belongs to the guest, and cannot be assigned; call a method that does it`);
    },
  });
}

export function defineMember(view: object, peer: Invoker, borrowed: Borrowed, name: string, bits: number): void {
  const enumerable = (bits & Member.enumerable) !== 0;
  if (bits & Member.method) return define(view, name, methodProxy(peer, borrowed, name, false), enumerable);
  const descriptor = {
    __proto__: null,
    enumerable,
    configurable: true,
    get: () => peer.invoke([borrowed.latest.id, [], 'get', name], false),
    // With no setter, sloppy code would assign in vain and never know.
    set() {
      throw new TypeError(
        `${name} belongs to the host, and cannot be assigned; ask the host for a method that does it`,
      );
    },
  };
  defineProperty(view, name, descriptor);
}
