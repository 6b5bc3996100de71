import { expectType, loadNodeModule, nextTick } from '../../../runtime/api.js';
import { fromJson, type Exports } from './library.js';

/** The library's `process`. It reads a few things as it loads, and the guest's `process` is built on the library. */
export function libraryProcess(): Exports {
  let versions: Exports | undefined;
  const real = (): Exports => loadNodeModule('process');
  const rest = new Proxy(
    {},
    {
      get(_target, key: string) {
        const value: unknown = real()[key];
        return typeof value === 'function' && key !== 'hrtime' ? (value.bind(real()) as unknown) : value;
      },
      set: (_target, key, value) => Reflect.set(real(), key, value),
    },
  );
  return {
    __proto__: rest,
    platform: 'linux',
    get versions() {
      return (versions ??= fromJson('versions'));
    },
    nextTick(callback: (...args: unknown[]) => void, ...args: unknown[]): void {
      expectType(callback, 'function', 'callback');
      nextTick(callback, args);
    },
  };
}
