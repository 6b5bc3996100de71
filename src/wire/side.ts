import type { StandardType } from './builtin-classes.js';
import type { Brand } from './format.js';
import type { Handles, LentView } from './handles.js';

export interface StandardCodec {
  /** Gives the parts, or the reason why this value cannot cross. */
  describe(type: StandardType, value: object, handles: Handles | undefined): unknown[] | string;
  /** Throws if the parts are not those of such a value. */
  build(type: StandardType, parts: unknown[], handles: Handles | undefined): object;
}

/** What encoding and decoding need from the side that they run on. */
export interface Side {
  brandOf(value: object): Brand;
  utf8Length(text: string): number;
  readText(bytes: Uint8Array, start: number, end: number, wide: boolean): string;
  isBuffer(value: object): boolean;
  makeBuffer(buffer: ArrayBuffer, offset: number, length: number): Uint8Array;
  /** Undefined on the host, whose errors give up only name, message, code and cause. */
  stackOf: ((error: Error) => string) | undefined;

  /** A global, or an export of one of Node's modules, as it was before any guest code ran. */
  builtinClass?(module: string, name: string): unknown;
  standard?(): StandardCodec;
  /** On the host: the view of an object, if it is lent. */
  lentView?(value: object, handles: Handles): LentView | undefined;
  /** In the guest: the share of its memory limit that is in use. */
  memoryUse?(): number;
}
