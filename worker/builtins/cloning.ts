// What structuredClone and v8.serialize agree on: which values can be copied, and what of each counts.
import { getter, uncurry } from '../../src/wire/intrinsics.js';
import { brandOf, isOfType, settings } from '../runtime/api.js';

type View = new (buffer: ArrayBufferLike, offset?: number, length?: number) => ArrayBufferView;

const typedName = getter<string | undefined>(Object.getPrototypeOf(Uint8Array.prototype) as object, Symbol.toStringTag);
/** Their state is hidden, and no test of V8's tells them from plain objects. */
const OPAQUE = /^(WeakRef|FinalizationRegistry|(Intl|WebAssembly|Temporal)\..*|.* Iterator|Module)$/;
const STANDARD_ERRORS = ['EvalError', 'RangeError', 'ReferenceError', 'SyntaxError', 'TypeError', 'URIError'];

export const UNBOX = {
  'boxed Number': uncurry(Number.prototype.valueOf),
  'boxed String': uncurry(String.prototype.valueOf),
  'boxed Boolean': uncurry(Boolean.prototype.valueOf),
  'boxed BigInt': uncurry(BigInt.prototype.valueOf),
};

export function kindOf(value: object): ReturnType<typeof brandOf> | 'array' | 'opaque' {
  if (value === settings.processEnv) return 'object';
  if (typeof value === 'function' || isOfType('isProxy', value)) return 'opaque';
  if (Array.isArray(value)) return 'array';
  if (Object.getPrototypeOf(value) === Object.prototype) return 'object';
  const brand = brandOf(value);
  const tag: unknown = brand === 'object' && Reflect.get(value, Symbol.toStringTag);
  return typeof tag === 'string' && OPAQUE.test(tag) ? 'opaque' : brand;
}

/** V8's words. */
export function cannotClone(value: unknown): string {
  const isObject = typeof value === 'object' && value !== null;
  const name = isObject && !isOfType('isProxy', value) ? (value.constructor as typeof Object | undefined)?.name : '';
  return `${isObject ? `#<${name || 'Object'}>` : String(value)} could not be cloned.`;
}

export const viewName = (view: object): string => typedName(view) ?? 'DataView';

export function makeView(name: string, buffer: ArrayBufferLike, offset: number, bytes: number): ArrayBufferView {
  const Type = Reflect.get(globalThis, name) as View & { BYTES_PER_ELEMENT?: number };
  return new Type(buffer, offset, bytes / (Type.BYTES_PER_ELEMENT ?? 1));
}

export function isDetached(buffer: ArrayBuffer): boolean {
  try {
    return buffer.byteLength === 0 && !new Uint8Array(buffer);
  } catch {
    return true;
  }
}

export interface ErrorParts {
  type: string;
  message?: string;
  stack?: string;
  cause?: { value: unknown };
}

export function partsOfError(error: Error): ErrorParts {
  const own = (key: string): { value: unknown } | undefined => {
    const found = Object.getOwnPropertyDescriptor(error, key);
    return found && 'value' in found ? { value: found.value } : undefined;
  };
  const { name, stack } = error;
  const message = own('message');
  return {
    type: STANDARD_ERRORS.includes(name) ? name : 'Error',
    message: message && `${message.value as string}`,
    stack: typeof stack === 'string' ? stack : undefined,
    cause: own('cause'),
  };
}

export function setHidden(error: Error, key: string, value: unknown): void {
  Object.defineProperty(error, key, { value, writable: true, configurable: true });
}

/** Defines where an assignment would meet something inherited, such as `__proto__`. */
export function setOwn(target: object, key: string | number, value: unknown): void {
  if (key in target)
    Object.defineProperty(target, key, { value, writable: true, enumerable: true, configurable: true });
  else (target as Record<string, unknown>)[key] = value;
}

/** A snapshot of a Map's keys and values in turn, or of a Set's values. */
export function itemsOf(collection: object, kind: 'map' | 'set'): unknown[] {
  const items: unknown[] = [];
  if (kind === 'map') Map.prototype.forEach.call(collection, (value, key) => items.push(key, value));
  else Set.prototype.forEach.call(collection, (value) => items.push(value));
  return items;
}
