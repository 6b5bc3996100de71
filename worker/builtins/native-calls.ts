import { native } from '../runtime/api.js';

const { parse, stringify } = JSON;

/** Calls one of Node's own functions that takes and gives plain data. */
export function pure<T>(module: string, name: string, ...args: unknown[]): T {
  return (parse(native('pure', module, name, stringify(args)) as string) as T[])[0];
}

export function nativeJson<T>(...args: Parameters<typeof native>): T {
  return parse(native(...args) as string) as T;
}
