import { append } from './intrinsics.js';

const idleInstances: object[] = [];

/**
 * A full collection drops the hidden class of a kind of object that has no instance left, and with it all optimised
 * code that handles that kind. One idle instance prevents that.
 */
export function keepHiddenClass(instance: object): void {
  append(idleInstances, instance);
}
