// The runtime's part in running Node's own library; see worker/builtins/internal/node-library.
import { append, define } from '../../src/wire/intrinsics.js';
import { isOuter, outer } from './outer.js';

const INTRINSICS = `AggregateError Array ArrayBuffer Atomics BigInt BigInt64Array BigUint64Array Boolean DataView Error
EvalError FinalizationRegistry Float32Array Float64Array Int16Array Int32Array Int8Array JSON Map Number Object Promise Proxy
RangeError ReferenceError Reflect RegExp Set String Symbol SyntaxError TypeError URIError Uint16Array Uint32Array Uint8Array
Uint8ClampedArray WeakMap WeakRef WeakSet`;

/** The global object as it was before any guest ran. What the operator mask guards, such as `Date`, is not kept. */
export const intrinsics = { __proto__: globalThis } as Record<string, unknown>;
for (const name of INTRINSICS.split(/\s/)) define(intrinsics, name, (globalThis as Record<string, unknown>)[name]);

/** As they were before the operator mask could guard them. Only for WebAssembly that is Node's own. */
export const unguardedWasm = { Module: WebAssembly.Module, Instance: WebAssembly.Instance };

export function lookInside(what: string, value: object, option?: unknown): unknown[] | undefined {
  const items: unknown[] = [];
  // `isOuter` would run a proxy's trap, and a proxy is never the outer realm's.
  const add = (item: unknown): void =>
    append(items, !outer.isOfType('isProxy', item) && isOuter(item) ? undefined : item);
  return outer.lookInside(what, value, option, add) ? items : undefined;
}
