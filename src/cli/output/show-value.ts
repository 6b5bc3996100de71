import { inspect, types } from 'node:util';
import { withinTime } from '../../common/time-limit.js';

const INSPECT_MS = 500;
const MAX_STRING_OBJECT = 100_000;

/** `inspect` makes a key for each character of a String object, in one step that no time limit can interrupt. */
function holdsLongStringObject(root: unknown, depth: number): boolean {
  let level = new Set([root]);
  for (; depth >= 0; depth--) {
    const next = new Set<unknown>();
    for (const value of level) {
      if (types.isStringObject(value) && String(value).length > MAX_STRING_OBJECT) return true;
      if (depth > 0) for (const member of membersOf(value)) if (Object(member) === member) next.add(member);
    }
    level = next;
  }
  return false;
}

function membersOf(value: unknown): unknown[] {
  if (Object(value) !== value || ArrayBuffer.isView(value) || types.isBoxedPrimitive(value)) return [];
  if (types.isMap(value) || types.isSet(value)) return [...value.keys(), ...value.values()];
  const fields = Object.values(value as object);
  return types.isNativeError(value) ? [...fields, value.cause, (value as AggregateError).errors] : fields;
}

/** Shared objects, huge BigInts and long stacks can each keep `inspect` busy for hours, so it has a time limit. */
export function showValue(value: unknown): string {
  if (value === null || typeof value === 'number' || typeof value === 'boolean') return inspect(value);
  for (const depth of [4, 0]) {
    try {
      const text = withinTime(INSPECT_MS, () =>
        holdsLongStringObject(value, depth + 1) ? undefined : inspect(value, { customInspect: false, depth }),
      );
      if (text !== undefined) return text;
    } catch {
      // Out of time, so try again with less detail.
    }
  }
  return `[${typeof value}: too large to show]`;
}
