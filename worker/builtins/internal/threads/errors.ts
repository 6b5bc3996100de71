import { loadNodeModule } from '../../../runtime/api.js';
import { requireNode } from '../node-library/index.js';

export const nodeError = (code: string, ...args: unknown[]): Error =>
  new (requireNode('internal/errors').codes[code])(...args) as Error;

/** Node's own, which keeps more of an error than a structured clone does. */
const serdes = (): { serializeError(error: unknown): Uint8Array; deserializeError(bytes: Uint8Array): unknown } =>
  requireNode('internal/error_serdes') as never;

export const packError = (error: unknown): Uint8Array => new Uint8Array(serdes().serializeError(error));
export const unpackError = (bytes: Uint8Array): unknown =>
  serdes().deserializeError(loadNodeModule<typeof import('node:buffer')>('buffer').Buffer.from(bytes));
