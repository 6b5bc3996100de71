/**
 * A proxy for a function or class that is loaded when it is first used. An `import` reads every export of a module, so
 * a getter would not do. What is in `known` can be read without loading.
 */
export function lazily<T extends object>(load: () => T, known: object = {}): T {
  type Callable = (...args: unknown[]) => unknown;
  const standIn: T = new Proxy(function () {} as T, {
    apply: (_target, self, args: unknown[]) => Reflect.apply(load() as Callable, self, args),
    construct: (_target, args: unknown[], target) =>
      Reflect.construct(load() as Callable, args, target === standIn ? (load() as Callable) : target) as object,
    get: (_target, key) => (Object.hasOwn(known, key) ? known : load())[key as never],
    set: (_target, key, value) => Reflect.set(load(), key, value),
  });
  return standIn;
}
