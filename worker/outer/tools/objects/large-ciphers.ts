// A cipher's output is as large as its input, and making it twice, once in each realm, costs more than the cipher does.
// So the guest is given the memory of a large output.
import type { Method, Services } from './table.js';

const LARGE_BYTES = 128 * 1024;

export function adaptCipher(name: string, real: Method, { moveResult }: Services): Method | undefined {
  if (!/^(C|Dec)ipheriv\.update$/.test(name)) return undefined;
  return function (...args) {
    const output = real.apply(this, args) as Buffer | string;
    return typeof output !== 'string' && output.length >= LARGE_BYTES ? moveResult(output) : output;
  };
}
