// What the bundles in worker/statics may use of the runtime. The guest's own modules cannot import it.
export { requireAbility } from './abilities.js';
export { exit } from './base.js';
export { consoleState, output, printLine } from './console.js';
export { codedError, expectType } from './errors.js';
export { defineLazy } from './globals.js';
export { ask, askAsync, askBlocking, limits, type Asked } from './requests.js';
export { cache, loadStatic, makeRequire } from './modules/commonjs.js';
export { evaluateSource } from './modules/registry.js';
export { settings } from './settings.js';
export { nodePart, openPackage, part } from './statics.js';
export { followPromises } from './owners.js';
export { nextTick, reportError, task } from './tasks.js';
export { Timeout, timers } from './timers.js';

import { decode } from '../../src/wire/decode.js';
import { encode } from '../../src/wire/encode.js';
import { Unsendable } from '../../src/wire/format.js';
import { NO_LIMITS } from '../../src/wire/messages.js';
import { side } from './requests.js';
import { outer } from './outer.js';

export const { brandOf, native, now, promiseResult, promiseState } = outer;

/** Copies a value as if it crossed the wire. Gives a reason if it cannot be copied. */
export function copyValue(
  value: unknown,
  joinBlobs: (blobs: (string | Uint8Array)[]) => Uint8Array,
): { value: unknown } | string {
  try {
    const { tokens, blobs } = encode(0, 0, '', value, { side, limits: NO_LIMITS, root: 'value' });
    return { value: decode({ tokens, blob: joinBlobs(blobs) }, { side, limits: NO_LIMITS }) };
  } catch (error) {
    if (error instanceof Unsendable) return error.message;
    throw error;
  }
}

export const startedAt = Date.now() - outer.now();
