// The only file of the guest's realm that holds outer objects. It passes them to nothing that a guest can replace, and
// an outer error, a stack overflow included, goes no further than here.
import { apply, define, getPrototypeOf, keys, uncurry } from '../../src/wire/intrinsics.js';
import type { Bridge, FullNode, LibraryBridge } from '../../src/wire/bridge.js';

/** The parameters of the function that scripts/build/child-bundles.js wraps this bundle in. */
declare const outerBridge: Record<string, (...args: unknown[]) => unknown>;
declare const outerNode: FullNode | undefined;

/** Set in a trusted interpreter, where there is only one realm. */
export const fullNode = outerNode;

const outerObjectPrototype = getPrototypeOf(outerBridge);
const isPrototypeOf = uncurry(Object.prototype.isPrototypeOf);
const ERRORS = { __proto__: null, EvalError, RangeError, SyntaxError, TypeError, URIError } as unknown as Record<
  string,
  ErrorConstructor | undefined
>;

export function isOuter(value: unknown): boolean {
  return !fullNode && isPrototypeOf(outerObjectPrototype, value as object);
}

let describePlace = (file: string, line: number, column: number): string => `${file}:${line}:${column}`;

export function describePlacesWith(describe: typeof describePlace): void {
  describePlace = describe;
}

/** A DOMException's fields are getters of the outer realm, which can overflow the stack there. */
function fieldsOf(error: unknown): Record<string, unknown> {
  try {
    const { name, message, code, errno, file, line, column } = error as Record<string, unknown>;
    return { name, message, code, errno, file, line, column };
  } catch {
    throw new ERRORS.RangeError!('Maximum call stack size exceeded');
  }
}

/** Returns a guest's value as it is. An outer error is rebuilt in the guest's realm from its primitive fields. */
export function ownError(thrown: unknown): unknown {
  const isSourceError = fullNode && thrown instanceof SyntaxError && 'column' in thrown;
  if (!isOuter(thrown) && !isSourceError) return thrown;
  const { name, message, code, errno, file, line, column } = fieldsOf(thrown);
  const placed = typeof file === 'string' && typeof line === 'number' && typeof column === 'number';
  const place = placed ? describePlace(file, line, column) : '';
  const text = `${typeof message === 'string' ? message : ''}${placed && code === 'ERR_TRAPPED' ? ` at ${place}` : ''}`;
  const error = new ((typeof name === 'string' && ERRORS[name]) || Error)(text);
  if (typeof code === 'string') define(error, 'code', code);
  if (typeof errno === 'number') define(error, 'errno', errno);
  if (placed) define(error, 'stack', `SyntaxError: ${text}\n    at ${place}`, false);
  return error;
}

function guard(method: (...args: unknown[]) => unknown): (...args: unknown[]) => unknown {
  return (...args) => {
    try {
      return apply(method, undefined, args);
    } catch (thrown) {
      throw ownError(thrown);
    }
  };
}

export const outer = {} as Bridge & LibraryBridge;
for (const name of keys(outerBridge)) define(outer, name, guard(outerBridge[name]));
