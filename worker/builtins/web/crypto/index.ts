import { builtinClass, native, requireAbility } from '../../../runtime/api.js';
import { bytesOf } from '../../bytes.js';
import { subtle } from './subtle.js';

export { CryptoKey } from './subtle.js';

function domException(message: string, name: string): Error {
  return new (builtinClass('', 'DOMException') as typeof DOMException)(message, name);
}

export function fillRandom<T>(target: T): T {
  requireAbility('random');
  native('randomFill', bytesOf(target));
  return target;
}

export const crypto = {
  getRandomValues<T extends ArrayBufferView>(array: T): T {
    if (!/^\[object (Big)?(Int|Uint)\d+(Clamped)?Array\]$/.test(Object.prototype.toString.call(array))) {
      throw domException('The data argument must be an integer-type TypedArray', 'TypeMismatchError');
    }
    if (array.byteLength > 65536) throw domException('The requested length exceeds 65,536 bytes', 'QuotaExceededError');
    return fillRandom(array);
  },

  randomUUID(): string {
    const bytes = fillRandom(new Uint8Array(16));
    bytes[6] = (bytes[6] & 0x0f) | 0x40;
    bytes[8] = (bytes[8] & 0x3f) | 0x80;
    return (native('decode', bytes, 'hex') as string).replace(/(.{8})(.{4})(.{4})(.{4})/, '$1-$2-$3-$4-');
  },

  subtle,
};
