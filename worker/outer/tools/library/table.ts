interface Modules {
  buffer: typeof import('node:buffer');
  net: typeof import('node:net');
  process: typeof import('node:process');
  util: typeof import('node:util');
  zlib: typeof import('node:zlib');
}

export interface Tools {
  builtin<Id extends keyof Modules>(id: Id): Modules[Id];
  binding(name: string): Record<string, (...args: unknown[]) => unknown>;
  /** Throws if the operator mask denies this and the policy has no network rule. */
  requireUnlessOnline(ability: 'clock' | 'random'): void;
}

/** A guest's typed array arrives as a Buffer over its memory, and any other object as a private place for state. */
export type Table = Record<string, (tools: Tools, ...args: never[]) => unknown>;

export function text(value: unknown): string {
  if (typeof value !== 'string')
    throw Object.assign(new TypeError('argument must be a string'), { code: 'ERR_INVALID_ARG_TYPE' });
  return value;
}

export function bytes(value: unknown): Buffer {
  if (!Buffer.isBuffer(value))
    throw Object.assign(new TypeError('argument must be a buffer'), { code: 'ERR_INVALID_ARG_TYPE' });
  return value;
}

export function integer(value: unknown, least: number, most: number): number {
  if (!Number.isInteger(value) || (value as number) < least || (value as number) > most)
    throw Object.assign(new RangeError('Index out of range'), { code: 'ERR_OUT_OF_RANGE' });
  return value as number;
}
