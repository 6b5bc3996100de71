// Numbers the functions and classes that the tables offer. The guest can call nothing that has no number here.
import { inspect } from 'node:util';
import type { ClassShape, Member, Property } from '../../../../src/wire/outer-objects.js';
import type { Callable, Table } from './table.js';

export interface Entry {
  run: Callable;
  /** For a method or a getter, the prototype that `this` must have. */
  holder?: object;
  /** Its result keeps its identity. */
  isGetter?: boolean;
  fills?: boolean;
  borrows?: number;
}

interface Class {
  id: number;
  prototype: object;
  table: Table;
  /** Node exports some classes in a wrapper that warns. */
  exported?: Callable;
  shape?: ClassShape;
}

const { getOwnPropertyDescriptor, getOwnPropertyNames, getPrototypeOf } = Object;

export class Catalog {
  readonly entries: Entry[] = [];
  readonly #tables: Table[] = [];
  readonly #classes: Class[] = [];
  readonly #byPrototype = new Map<object, Class>();
  readonly #functions = new Map<Callable, Member>();

  /** Gives a getter for each export. */
  add(table: Table): Property[] {
    this.#tables.push(table);
    const { exports, omit } = table;
    const keys = getOwnPropertyNames(exports).filter((key) => !omit?.includes(key));
    return keys.map((key) => {
      const { value, enumerable = false } = getOwnPropertyDescriptor(exports, key)!;
      if (/^[A-Z]/.test(key) && typeof value === 'function') this.#addClass(value.prototype as object, table, value);
      const run = (): unknown => {
        const found = Reflect.get(exports, key) as Callable;
        if (typeof found === 'function' && !this.#functions.has(found) && this.exportedClass(found) === undefined)
          this.#functions.set(found, this.#member(table, key, found));
        return found;
      };
      const id = this.entries.push({ run, isGetter: true }) - 1;
      return { key, enumerable, getter: { id, name: key, length: 0 } };
    });
  }

  exportedClass(value: Callable): number | undefined {
    return this.#byPrototype.get(value.prototype as object)?.id;
  }

  exportedFunction(value: Callable): Member | undefined {
    return this.#functions.get(value);
  }

  /** The offered class that instances with this prototype belong to. */
  classOf(prototype: object | null): Class | undefined {
    if (prototype === null || prototype === Object.prototype) return undefined;
    const known = this.#byPrototype.get(prototype);
    if (known) return known;
    const owner = this.#tables.find((table) => table.hasPrivateClass?.(prototype));
    if (owner) return this.#addClass(prototype, owner);
    const parent = this.classOf(getPrototypeOf(prototype) as object | null);
    // Some of Node's private subclasses pose as their parent.
    const isOwnClass = parent && prototype.constructor.prototype === prototype;
    return isOwnClass ? this.#addClass(prototype, parent.table) : parent;
  }

  describe(id: number): ClassShape {
    const found = this.#classes[id];
    return (found.shape ??= this.#shapeOf(found));
  }

  #addClass(prototype: object, table: Table, exported?: Callable): Class {
    const added = this.#byPrototype.get(prototype) ?? { id: this.#classes.length, prototype, table, exported };
    this.#classes[added.id] = added;
    this.#byPrototype.set(prototype, added);
    return added;
  }

  #shapeOf({ prototype, table, exported }: Class): ClassShape {
    const type = prototype.constructor;
    const { name, length } = type;
    const base = getPrototypeOf(prototype) as object;
    const baseName = base.constructor.name;
    const construct = (...args: unknown[]): unknown => Reflect.construct(exported!, args);
    function show(this: unknown, depth: number, colors: boolean, breakLength: number): string {
      return inspect(this, { depth, colors, breakLength });
    }
    return {
      name,
      length,
      construct: exported && this.#member(table, `${name}.constructor`, construct).id,
      needsNew: Function.prototype.toString.call(type).startsWith('class'),
      parent: baseName === 'LazyTransform' || baseName === 'Writable' ? baseName : this.classOf(base)?.id,
      toStringTag: getOwnPropertyDescriptor(prototype, Symbol.toStringTag)?.value as string | undefined,
      inspect: Object.hasOwn(prototype, inspect.custom)
        ? this.entries.push({ run: show, holder: prototype }) - 1
        : undefined,
      properties: this.#propertiesOf(table, name, prototype, prototype),
      statics: this.#propertiesOf(table, name, type, undefined),
    };
  }

  #propertiesOf(table: Table, className: string, owner: object, holder: object | undefined): Property[] {
    return getOwnPropertyNames(owner).flatMap((key): Property[] => {
      const name = `${className}.${key}`;
      const { value, get, enumerable = false } = getOwnPropertyDescriptor(owner, key)!;
      const real = (get ?? value) as Callable;
      if (key === 'constructor' || typeof real !== 'function' || table.omit?.includes(name)) return [];
      if (key.startsWith('_') && !table.adapt?.(name, real)) return [];
      // A static method may check that it is called on its class.
      const member = this.#member(table, name, holder ? real : real.bind(owner as never), holder, !!get);
      return [{ key, enumerable, [get ? 'getter' : 'method']: { ...member, name: real.name } }];
    });
  }

  #member(table: Table, name: string, real: Callable, holder?: object, isGetter?: boolean): Member {
    const run = table.adapt?.(name, real) ?? real;
    const entry = { run, holder, isGetter, fills: table.fills?.includes(name), borrows: table.borrows?.[name] };
    return { id: this.entries.push(entry) - 1, name: real.name, length: real.length };
  }
}
