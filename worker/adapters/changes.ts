// Finds what a plugin has changed in its copy of an argument.
import { isOrdinary, type Change, type Loose } from '../../src/common/plugin-protocol.js';
import type { Values } from './values.js';

interface Seen {
  object: object;
  path: string[];
  entries: Map<unknown, unknown>;
  /** The value that is reported whole if this object changes: a list around it, or the one at the greatest depth. */
  whole?: { path: string[]; value: unknown };
}

/** A getter's value is left out, as reading it would fetch it. */
function entriesOf(object: object): Map<unknown, unknown> {
  if (object instanceof Set || object instanceof Map) return new Map(object.entries());
  const entries = new Map<unknown, unknown>();
  for (const key of Object.keys(object)) {
    const found = Object.getOwnPropertyDescriptor(object, key)!;
    entries.set(key, found.get ?? found.value);
  }
  return entries;
}

export class Watch {
  readonly #root: object;
  readonly #values: Values;
  readonly #depth: number;
  #seen: Seen[] = [];

  /** No change is reported with a path longer than `depth`. */
  constructor(root: object, values: Values, depth = Infinity) {
    this.#root = root;
    this.#values = values;
    this.#depth = depth;
    this.reset();
  }

  reset(): void {
    const met = new Set<unknown>([this.#root]);
    this.#seen = [{ object: this.#root, path: [], entries: entriesOf(this.#root) }];
    // Breadth first, so that an object with several paths is known by its shortest.
    for (const { entries, path: above, whole: outer } of this.#seen) {
      for (const [key, object] of entries) {
        const isList = Array.isArray(object) || object instanceof Set || object instanceof Map;
        if ((!isList && !isOrdinary(object)) || met.has(object) || this.#values.markFor(object)) continue;
        // A plugin's own state is no setting.
        if (above.at(-1) === 'plugins' && !isList) continue;
        met.add(object);
        const path = outer ? above : [...above, key as string];
        const whole = outer ?? (isList || path.length >= this.#depth ? { path, value: object } : undefined);
        this.#seen.push({ object, path, entries: entriesOf(object), whole });
      }
    }
  }

  /** The changes since the last call, ready to send. */
  take(): Change[] {
    const changes: Change[] = [];
    const reported = new Set<unknown>();
    for (const { object, path, entries: before, whole } of this.#seen) {
      const now = entriesOf(object);
      const keys = [...new Set([...before.keys(), ...now.keys()])].filter(
        (key) => before.has(key) !== now.has(key) || !Object.is(before.get(key), now.get(key)),
      ) as string[];
      if (keys.length === 0 || reported.has(whole)) continue;
      if (!whole) changes.push(...keys.map((key) => this.change([...path, key], object as Loose)));
      else changes.push(this.change(whole.path, { [whole.path.at(-1)!]: whole.value }));
      if (whole) reported.add(whole);
    }
    if (changes.length > 0) this.reset();
    return changes;
  }

  /** The change that gives the path the value which its last key has in `holder`. */
  change(path: string[], holder: Loose): Change {
    const key = path.at(-1)!;
    return Object.hasOwn(holder, key) ? [path, (this.#values.pack({ [key]: holder[key] }) as Loose)[key]] : [path];
  }
}
