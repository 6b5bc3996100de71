// Objects of Node's library, such as a Blob or a web stream, say by methods of their own how they are copied or moved.
import { builtinClass, codedError, isLoaded, loadBuiltin } from '../../../runtime/api.js';
import type * as Library from '../../internal/node-library/index.js';
import type * as OuterObjects from '../../internal/outer-objects/index.js';

type Methods = Record<symbol, ((...args: unknown[]) => unknown) | undefined>;

const OUTER_OBJECTS = 'internal/outer-objects';

export const library = (): typeof Library => loadBuiltin('internal/node-library');
const symbolOf = (name: string): symbol => library().internalBinding('symbols')[`messaging_${name}_symbol`] as symbol;

export function dataCloneError(message: string): Error {
  return new (builtinClass('', 'DOMException') as typeof DOMException)(message, 'DataCloneError');
}

/** The state is handed on as it is: both sides are in one realm, and it holds handles that only they understand. */
function rebuild(original: object, how: 'clone' | 'transfer'): object {
  const { data, deserializeInfo } = (original as Methods)[symbolOf(how)]!() as {
    data: unknown;
    deserializeInfo: string;
  };
  const [module, name] = deserializeInfo.split(':');
  const Type = (
    name === 'DOMException' ? builtinClass('', name) : library().requireNode(module)[name]
  ) as new () => Methods;
  const copy = new Type();
  copy[symbolOf('deserialize')]!(data);
  return copy;
}

/** Undefined for an ordinary object. */
export function copyPlatformObject(value: object): object | undefined {
  const prototype = Object.getPrototypeOf(value) as object | null;
  if (prototype === Object.prototype || prototype === null) return undefined;
  const key = isLoaded(OUTER_OBJECTS) && loadBuiltin<typeof OuterObjects>(OUTER_OBJECTS).cloneKey(value);
  if (key) return key;
  if (symbolOf('clone') in value) return rebuild(value, 'clone');
  if (!isTransferable(value)) return undefined;
  const problem = 'Object that needs transfer was found in message but not listed in transferList';
  throw codedError('ERR_MISSING_TRANSFERABLE_IN_TRANSFER_LIST', problem, TypeError);
}

/** A method that gives the object's successor, for our own classes. */
export const MOVE = Symbol('move');

export const isTransferable = (value: object): boolean => MOVE in value || symbolOf('transfer') in value;

export function movePlatformObject(value: object): object {
  if (MOVE in value) return (value as Methods)[MOVE]!() as object;
  (value as Methods)[symbolOf('transfer_list')]?.();
  return rebuild(value, 'transfer');
}
