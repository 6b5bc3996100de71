import {
  cannotClone,
  isDetached,
  itemsOf,
  kindOf,
  makeView,
  partsOfError,
  setHidden,
  setOwn,
  UNBOX,
  viewName,
} from '../../cloning.js';
import { copyPlatformObject, dataCloneError } from './platform-objects.js';

/** Makes one structured copy, in which what was shared stays shared. */
export class Copier {
  /** By original. A transfer puts its result here beforehand. */
  readonly copies = new Map<object, object>();

  copy(value: unknown): unknown {
    if (typeof value === 'symbol') throw dataCloneError(cannotClone(value));
    if (Object(value) !== value) return value;
    return this.copies.get(value as object) ?? this.#remember(value as object, this.#object(value as object));
  }

  #remember<T extends object>(original: object, copy: T): T {
    this.copies.set(original, copy);
    return copy;
  }

  #object(value: object): object {
    const kind = kindOf(value);
    switch (kind) {
      case 'object':
        return copyPlatformObject(value) ?? this.#properties(value, {});
      case 'array':
        return this.#properties(value, new Array((value as unknown[]).length));
      case 'map': {
        const [items, map] = [itemsOf(value, kind), this.#remember(value, new Map())];
        for (let index = 0; index < items.length; index += 2)
          map.set(this.copy(items[index]), this.copy(items[index + 1]));
        return map;
      }
      case 'set': {
        const set = this.#remember(value, new Set());
        for (const item of itemsOf(value, kind)) set.add(this.copy(item));
        return set;
      }
      case 'date':
        return new Date(Date.prototype.getTime.call(value));
      case 'regexp':
        return new RegExp(value as RegExp);
      case 'error':
        return copyPlatformObject(value) ?? this.#error(value as Error);
      case 'arrayBuffer':
        return copyBuffer(value as ArrayBuffer);
      case 'view': {
        const { buffer, byteOffset, byteLength } = value as ArrayBufferView;
        return makeView(viewName(value), this.copy(buffer) as ArrayBuffer, byteOffset, byteLength);
      }
      case 'a SharedArrayBuffer':
        return value;
      default:
        if (kind in UNBOX) return Object(UNBOX[kind as keyof typeof UNBOX](value)) as object;
        // It cannot change, so it serves as its own copy.
        if (kind === 'opaque' && typeof value === 'object' && value instanceof WebAssembly.Module) return value;
        throw dataCloneError(cannotClone(value));
    }
  }

  #properties(original: object, copy: object): object {
    this.#remember(original, copy);
    for (const key of Object.keys(original))
      if (Object.hasOwn(original, key)) setOwn(copy, key, this.copy(Reflect.get(original, key)));
    return copy;
  }

  #error(error: Error): Error {
    const { type, message, stack, cause } = partsOfError(error);
    const copy = this.#remember(error, new (Reflect.get(globalThis, type) as ErrorConstructor)(message));
    setHidden(copy, 'stack', stack);
    if (cause) setHidden(copy, 'cause', this.copy(cause.value));
    return copy;
  }
}

export function copyBuffer(buffer: ArrayBuffer): ArrayBuffer {
  if (isDetached(buffer)) throw dataCloneError('An ArrayBuffer is detached and could not be cloned.');
  const copy = new ArrayBuffer(
    buffer.byteLength,
    buffer.resizable ? { maxByteLength: buffer.maxByteLength } : undefined,
  );
  new Uint8Array(copy).set(new Uint8Array(buffer));
  return copy;
}
