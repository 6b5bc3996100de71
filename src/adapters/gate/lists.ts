// A small message can stand for a vast list, by its holes or by lists that share their items.
import { isOrdinary } from '../../common/plugin-protocol.js';

/** How many more places a list may have, when it is flattened, than the message has values. */
const MAX_EXCESS = 1_000_000;

/** Refuses a plugin's value if looping over one of its lists, flattening it or printing it could take for ever. */
export function admitLists<T>(root: T): T {
  if (typeof root !== 'object' || root === null) return root;
  const objects = new Set<object>([root]);
  const lists: unknown[][] = [];
  let count = 0;
  for (const object of objects) {
    const isCollection = object instanceof Map || object instanceof Set;
    if (!isCollection && !Array.isArray(object) && !isOrdinary(object) && !(object instanceof Error)) continue;
    const parts: unknown[] = isCollection ? [...object.keys(), ...object.values()] : Object.values(object);
    // Some of an error's own fields are not enumerable.
    if (object instanceof Error) parts.push(object.message, object.stack, object.name);
    if (Array.isArray(object)) lists.push(object);
    count += parts.length;
    for (const part of parts) if (typeof part === 'object' && part !== null) objects.add(part);
  }
  const lengths = new Map<unknown[], number>();
  function lengthOf(list: unknown[]): number {
    if (!lengths.has(list)) {
      // That is what a list which holds itself comes to.
      lengths.set(list, Infinity);
      const inner = Object.values(list).reduce(
        (sum: number, item) => sum + (Array.isArray(item) ? lengthOf(item) : 0),
        0,
      );
      lengths.set(list, list.length + inner);
    }
    return lengths.get(list)!;
  }
  for (const list of lists)
    if (lengthOf(list) > count + MAX_EXCESS)
      throw new RangeError('a list may not hold itself, or have over a million holes or repeated items');
  return root;
}
