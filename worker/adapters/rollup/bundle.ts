// Gives the copies of chunks and source maps what the bundler's have besides their data.
import type { Loose } from '../../../src/common/plugin-protocol.js';
import { defineLazy } from '../values.js';

const MAP_METHODS = {
  toString(): string {
    return JSON.stringify(this);
  },
  toUrl(): string {
    return `data:application/json;charset=utf-8;base64,${Buffer.from(JSON.stringify(this)).toString('base64')}`;
  },
};

export function withMapMethods<T>(map: T): T {
  return typeof map === 'object' && map !== null ? (Object.setPrototypeOf(map, MAP_METHODS) as T) : map;
}

export function completeChunk(chunk: Loose | undefined): void {
  if (!chunk?.codeOfModule) return;
  const codeOf = chunk.codeOfModule as (id: string) => unknown;
  delete chunk.codeOfModule;
  withMapMethods(chunk.map);
  for (const [id, module] of Object.entries(chunk.modules as Record<string, Loose>))
    defineLazy(module, 'code', () => codeOf(id));
}

export function completeBundle<T>(bundle: T): T {
  for (const file of Object.values(bundle ?? {})) completeChunk(file as Loose);
  return bundle;
}
