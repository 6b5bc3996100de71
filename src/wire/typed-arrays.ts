// Reads a typed array of any realm, and runs no getter that a guest has put in its way.
import { getPrototypeOf, getter } from './intrinsics.js';

const TypedArray = getPrototypeOf(Uint8Array.prototype)!;

/** Undefined for anything but a typed array. */
export const typedName = getter<string | undefined>(TypedArray, Symbol.toStringTag);
export const bufferOf = getter<ArrayBuffer>(TypedArray, 'buffer');
export const offsetOf = getter<number>(TypedArray, 'byteOffset');
export const byteLength = getter<number>(TypedArray, 'byteLength');
export const lengthOf = getter<number>(TypedArray, 'length');
