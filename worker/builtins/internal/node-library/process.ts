import { expectType, loadNodeModule, nextTick } from '../../../runtime/api.js';
import { fromJson, type Exports } from './library.js';

/** The library's `process`. It reads a few things as it loads, and the guest's `process` is built on the library. */
export function libraryProcess(): Exports {
  let versions: Exports | undefined;
  const early: Exports = {
    __proto__: null,
    platform: 'linux',
    get versions() {
      return (versions ??= fromJson('versions'));
    },
    nextTick(callback: (...args: unknown[]) => void, ...args: unknown[]): void {
      expectType(callback, 'function', 'callback');
      nextTick(() => callback(...args));
    },
  };
  const real = (): Exports => loadNodeModule('process');
  return new Proxy(early, {
    get(_target, key: string) {
      if (key in early) return early[key] as unknown;
      const value: unknown = real()[key];
      return typeof value === 'function' && key !== 'hrtime' ? (value.bind(real()) as unknown) : value;
    },
    set: (_target, key, value) => Reflect.set(real(), key, value),
  });
}
