// Rebuilds a guest's arguments in the outer realm. Node's code gets copies and outer objects, never one of the guest's:
// it might hand an outer object to a method or a hook of that.
import { Buffer } from 'node:buffer';
import { Tag, type Packed, type Parcel } from '../../../../src/wire/outer-objects.js';
import { asText, isPrimitive, viewOf } from '../../bytes.js';
import { unsupported } from './unsupported.js';

const VIEW = /^((Big)?(Int|Uint|Float)\d+(Clamped)?Array|DataView)$/;
/** Below this, a copy costs next to nothing. */
const LEAST_BORROWED = 4096;

/** Stands for what a getter of the guest's threw. */
export class Unreadable {
  /** Private, so that Node cannot come upon it, as by inspecting an error's cause. */
  readonly #thrown: unknown;

  constructor(thrown: unknown) {
    this.#thrown = thrown;
  }

  static thrownBy(unreadable: Unreadable): unknown {
    return unreadable.#thrown;
  }
}

export class Arguments {
  /** The guest's value that each copy was made from. */
  readonly originals = new Map<unknown, unknown>();
  /** The calls that Node made to functions among the arguments. */
  readonly callbacks: [callback: unknown, args: unknown[]][] = [];
  readonly #instances: WeakMap<object, object>;
  #copies: Map<Parcel, unknown> | undefined;

  constructor(instances: WeakMap<object, object>) {
    this.#instances = instances;
  }

  list(packed: Packed[], borrowed: number | undefined): unknown[] {
    const args: unknown[] = [];
    for (let index = 0; index < packed.length; index++) {
      const parcel = packed[index] as Parcel;
      if (isPrimitive(parcel)) args.push(parcel);
      else if (parcel[0] === Tag.function) args.push(this.#callback(parcel));
      else args.push((index === borrowed && borrow(parcel)) || this.one(parcel));
    }
    return args;
  }

  one(packed: Packed): unknown {
    if (isPrimitive(packed)) return packed;
    const parcel = packed as Parcel;
    const copy = this.#copies?.get(parcel) ?? this.#build(parcel);
    this.originals.set(copy, parcel[1]);
    return copy;
  }

  #build(parcel: Parcel): unknown {
    const detail = parcel[2];
    switch (parcel[0]) {
      case Tag.instance:
        return this.#instances.get(detail as object);
      case Tag.bytes:
        return copyBytes(asText(detail), viewOf(parcel[3] as Uint8Array));
      case Tag.array:
        return this.#items(parcel);
      case Tag.set:
        return new Set(this.#items(parcel));
      case Tag.map:
        return new Map(this.#items(parcel) as [unknown, unknown][]);
      case Tag.object:
        return this.#object(parcel, detail === null ? null : asText(detail));
      case Tag.date:
        return new Date(typeof detail === 'number' ? detail : NaN);
      case Tag.boxed:
        return Object(isPrimitive(detail) ? detail : undefined);
      case Tag.function:
        return named(asText(detail), () => {
          throw unsupported("a function within an argument of Node's", 'pass plain data');
        });
    }
    throw new TypeError('not an argument');
  }

  #remember<Copy>(parcel: Parcel, copy: Copy): Copy {
    (this.#copies ??= new Map()).set(parcel, copy);
    return copy;
  }

  #items(parcel: Parcel): unknown[] {
    const items = this.#remember<unknown[]>(parcel, []);
    for (let index = 2; index < parcel.length; index++) items.push(this.one(parcel[index]));
    return items;
  }

  #object(parcel: Parcel, className: string | null): object {
    // Node's messages name the class of a wrong argument.
    const lookalike = (name: string): object => named(name, function () {}).prototype as object;
    const prototype = className === null ? null : className === 'Object' ? Object.prototype : lookalike(className);
    const copy = this.#remember(parcel, Object.create(prototype) as object);
    for (let index = 3; index < parcel.length; index += 3) {
      const part = parcel[index + 2] as Parcel;
      const get = (): never => {
        throw new Unreadable(part[1]);
      };
      const content =
        !isPrimitive(part) && part[0] === Tag.unreadable ? { get } : { value: this.one(part), writable: true };
      Object.defineProperty(copy, asText(parcel[index]), {
        ...content,
        enumerable: parcel[index + 1] === true,
        configurable: true,
      });
    }
    return copy;
  }

  #callback(parcel: Parcel): unknown {
    const callback = parcel[1];
    return named(asText(parcel[2]), (...args: unknown[]) => void this.callbacks.push([callback, args]));
  }
}

function named<Type extends object>(name: string, value: Type): Type {
  return Object.defineProperty(value, 'name', { value: name });
}

function borrow(parcel: Parcel): Buffer | undefined {
  if (parcel[0] !== Tag.bytes || (parcel[2] !== 'Buffer' && parcel[2] !== 'Uint8Array')) return undefined;
  const view = viewOf(parcel[3] as Uint8Array);
  return view.length >= LEAST_BORROWED ? view : undefined;
}

function copyBytes(type: string, bytes: Buffer): unknown {
  const copy =
    type === 'SharedArrayBuffer' ? new Uint8Array(new SharedArrayBuffer(bytes.length)) : new Uint8Array(bytes.length);
  copy.set(bytes);
  if (type === 'Uint8Array') return copy;
  if (type === 'Buffer') return Object.setPrototypeOf(copy, Buffer.prototype as object);
  if (!VIEW.test(type)) return copy.buffer;
  return new (Reflect.get(globalThis, type) as DataViewConstructor)(copy.buffer);
}

/** Writes what Node put into the copy of some bytes back to the guest's. */
export function writeBack(packed: Packed, copy: unknown): void {
  if (isPrimitive(packed) || (packed as Parcel)[0] !== Tag.bytes) return;
  const buffer = ArrayBuffer.isView(copy) ? copy.buffer : (copy as ArrayBuffer);
  viewOf((packed as Parcel)[3] as Uint8Array).set(new Uint8Array(buffer));
}
