/**
 * One value for all the copies of this library that a host has loaded: the first to ask makes it. They may be of
 * different versions, so a value that changes its shape needs a new name.
 */
export function sharedByCopies<T>(name: string, value: T): T {
  const key = Symbol.for(`safe-interp.${name}`);
  if (!(key in process)) Object.defineProperty(process, key, { value });
  return Reflect.get(process, key) as T;
}
