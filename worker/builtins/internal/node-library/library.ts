import { callLibrary, intrinsics, unsupported } from '../../../runtime/api.js';

// eslint-disable-next-line @typescript-eslint/no-explicit-any -- Node's internals have no declared types
export type Exports = Record<string, any>;

/** What a binding or a replaced module is made from. */
export interface Library {
  require<T = Exports>(id: string): T;
  binding(name: string): Exports;
  symbols: Record<string, symbol>;
  privateSymbols: Record<string, symbol>;
  runPerContext(id: string): Exports;
}

export type Makers = Record<string, (library: Library) => unknown>;

/** The guest may have replaced the global. */
export const SafeMap = intrinsics.Map as MapConstructor;
export const { parse: parseJson } = intrinsics.JSON as JSON;
const { setPrototypeOf } = intrinsics.Object as ObjectConstructor;

/** Calls a function of worker/outer/tools/library that gives an object. */
export const fromJson = <T = Exports>(name: string, ...args: unknown[]): NoInfer<T> =>
  parseJson(callLibrary(name, ...args) as string) as T;

/** A later Node may take more than is here. It can still load, and fails by name when it calls what is missing. */
export function orUnsupported(what: string, known: Exports): Exports {
  // As the prototype, a proxy does not slow the reading of what is there.
  const rest = new Proxy(
    {},
    {
      get(target, key, receiver) {
        if (key in target || typeof key === 'symbol') return Reflect.get(target, key, receiver) as unknown;
        return (known[key] = function missing(): never {
          throw unsupported(`${key} of ${what}, which Node ${fromJson('versions').node} needs here,`);
        });
      },
    },
  );
  return setPrototypeOf(known, rest) as Exports;
}

/** The bytes of any view or buffer, in the form that crosses to the outer realm. */
export function asBytes(data: ArrayBufferView | ArrayBufferLike): Uint8Array {
  if (data instanceof Uint8Array) return data;
  return ArrayBuffer.isView(data)
    ? new Uint8Array(data.buffer, data.byteOffset, data.byteLength)
    : new Uint8Array(data);
}
