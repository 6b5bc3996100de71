// V8 keeps the keys that spell array indices in a store of their own, which costs far more than other properties.
import { define } from './intrinsics.js';

const { deleteProperty } = Reflect;
const LAST_INDEX = 2 ** 32 - 2;

/** The array index that a key spells, or -1. */
export function indexIn(key: string): number {
  if (!(key[0] >= '0' && key[0] <= '9') || key.length > 10) return -1;
  const index = +key >>> 0;
  return index <= LAST_INDEX && `${index}` === key ? index : -1;
}

/** Whether a hash table of `count` indices is smaller than a slot for each one up to the highest. */
export function isSparse(highestIndex: number, count: number): boolean {
  return highestIndex > 3 * count;
}

/** V8 reserves a slot for every index below the highest, 12 KB for `{ 1000: 0 }`, unless it has seen a huge one. */
export function storeIndicesByHash(object: object): void {
  if (LAST_INDEX in object) return;
  define(object, LAST_INDEX, 0);
  deleteProperty(object, LAST_INDEX);
}
