import { append } from './intrinsics.js';

const specimens: object[] = [];

/**
 * A full collection drops the hidden class of a kind of object that has no instance left, and with it all optimised
 * code that handles that kind. One idle instance prevents that.
 */
export function keepSpecimen(instance: object): void {
  append(specimens, instance);
}
