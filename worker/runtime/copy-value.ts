import { decode } from '../../src/wire/decode.js';
import { encode } from '../../src/wire/encode.js';
import { Unsendable } from '../../src/wire/format.js';
import { NO_LIMITS } from '../../src/wire/messages.js';
import { side } from './requests.js';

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
