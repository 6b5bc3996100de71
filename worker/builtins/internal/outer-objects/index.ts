// Mirrors, in the guest's realm, the classes and functions that a table in worker/outer/tools/objects offers.
import { Buffer } from 'node:buffer';
import { define } from '../../../../src/wire/intrinsics.js';
import {
  Tag,
  type ClassShape,
  type Member,
  type Packed,
  type Parcel,
  type Property,
} from '../../../../src/wire/outer-objects.js';
import { codedError, defineLazy, loadNodeModule, nextTick, outerObjects, unsupported } from '../../../runtime/api.js';
import { pack } from './arguments.js';
import { rebuildError } from './errors.js';
import { Wrapper } from './handles.js';
import { addStreamMethods, startWritable, streamClass } from './streams.js';

type Callable = (this: unknown, ...args: unknown[]) => unknown;
interface Class {
  type: Callable;
  shape: ClassShape;
}

/** All work is done by the time a call returns, so its promise settles within a few microtasks. */
const MAX_POLLS = 1000;
const classes: Class[] = [];

/** The exports of a table, each made when it is first read. */
export function openTable<Exports>(name: string): Exports {
  const exports = {};
  for (const { key, enumerable, getter } of JSON.parse(outerObjects('open', name)) as Property[])
    defineLazy(exports, key, () => call(getter!.id, undefined, []), enumerable);
  return exports as Exports;
}

/** For `structuredClone`. Keys and certificates never change, so a copy can share the outer object. */
export function cloneKey(value: unknown): object | undefined {
  const handle = typeof value === 'object' && value !== null && Wrapper.handleOf(value);
  if (!handle || !/KeyObject$|^CryptoKey$|^X509Certificate$/.test(value.constructor.name)) return undefined;
  const copy = Object.create(Object.getPrototypeOf(value) as object) as object;
  Wrapper.attach(copy, handle);
  return copy;
}

function call(member: number, self: unknown, args: unknown[], instance?: object): unknown {
  const packed = args.map((value) => pack(value));
  const handle = typeof self === 'object' && self !== null && Wrapper.handleOf(self);
  return unpack(outerObjects('call', member, handle && [Tag.instance, self, handle], packed), args, instance);
}

/** `args` are those of the call. `instance` is the object that a constructor was called on. */
function unpack(packed: Packed, args: unknown[] = [], instance?: object): unknown {
  if (typeof packed !== 'object' || packed === null) return packed;
  const parcel = packed as Parcel;
  const first = parcel[1];
  switch (parcel[0]) {
    case Tag.original:
      return first;
    case Tag.bytes: {
      const bytes = parcel[2] as Uint8Array;
      return first === 'Buffer' ? Buffer.from(bytes.buffer) : first === 'ArrayBuffer' ? bytes.buffer : bytes;
    }
    case Tag.instance:
      return wrap(parcel, args, instance);
    case Tag.array:
      return parcel.slice(1).map((item) => unpack(item));
    case Tag.map:
      return new Map(parcel.slice(1).map((entry) => unpack(entry) as [unknown, unknown]));
    case Tag.object:
      return withFields(first ? {} : (Object.create(null) as object), parcel, 2);
    case Tag.date:
      return new Date(first as number);
    case Tag.error:
      return rebuildError(...(parcel.slice(1, 5) as [string, string, string, boolean]), withFields({}, parcel, 5));
    case Tag.function:
      return makeFunction(JSON.parse(first as string) as Member);
    case Tag.class:
      return classOf(first as number).type;
    case Tag.kept:
      parcel.splice(0, 2, Tag.original, unpack(first));
      return parcel[1];
    case Tag.promise:
      return settle(first as object);
    case Tag.effects:
      runEffects(parcel);
      return unpack(first, args, instance);
    default:
      throw unpack(first);
  }
}

function withFields<Target extends object>(target: Target, parcel: Parcel, start: number): Target {
  for (let index = start; index < parcel.length; index += 2)
    define(target, parcel[index] as string, unpack(parcel[index + 1]));
  return target;
}

function wrap(parcel: Parcel, args: unknown[], instance?: object): object {
  const [, classId, handle] = parcel as [number, number, object];
  const { type, shape } = classOf(classId);
  instance ??= Object.create(type.prototype as object) as object;
  Wrapper.attach(instance, handle);
  if (shape.parent === 'Writable') startWritable(instance, args[1]);
  return withFields(instance, parcel, 3);
}

async function settle(promise: object): Promise<unknown> {
  for (let polls = 0; polls < MAX_POLLS; polls++) {
    await undefined;
    const outcome = outerObjects('poll', promise);
    if (outcome) return unpack(outcome[0]);
  }
  throw unsupported("an operation that waits for Node's event loop");
}

function runEffects(parcel: Parcel): void {
  for (const warning of unpack(parcel[2]) as [string][])
    loadNodeModule<NodeJS.Process>('process').emitWarning(...warning);
  for (let index = 3; index < parcel.length; index += 2) {
    const [callback, args] = [parcel[index] as Callable, unpack(parcel[index + 1]) as unknown[]];
    // After the ticks and microtasks of the current task, as in Node. A timer would fail when the mask denies them.
    void Promise.resolve().then(() => nextTick(() => callback(...args)));
  }
}

function shaped(made: Callable, { name, length }: { name: string; length: number }): Callable {
  return Object.defineProperties(made, { name: { value: name }, length: { value: length } });
}

function makeFunction(member: Member): Callable {
  return shaped(function (...args) {
    return call(member.id, this, args);
  }, member);
}

function classOf(id: number): Class {
  return (classes[id] ??= makeClass(JSON.parse(outerObjects('describe', id)) as ClassShape));
}

function makeClass(shape: ClassShape): Class {
  const { name, construct, needsNew, parent, toStringTag, inspect } = shape;
  const type = shaped(function (...args) {
    if (needsNew && !new.target) throw new TypeError(`Class constructor ${name} cannot be invoked without 'new'`);
    if (construct === undefined) throw codedError('ERR_ILLEGAL_CONSTRUCTOR', 'Illegal constructor', TypeError);
    return call(construct, undefined, args, this instanceof type ? (this as object) : undefined);
  }, shape);
  const prototype = type.prototype as object;
  if (parent !== undefined) {
    const base = typeof parent === 'number' ? classOf(parent).type : streamClass(parent);
    Object.setPrototypeOf(type, base);
    Object.setPrototypeOf(prototype, base.prototype as object);
  }
  addProperties(prototype, shape.properties);
  addProperties(type, shape.statics);
  if (typeof parent === 'string') addStreamMethods(prototype, parent);
  if (toStringTag) Object.defineProperty(prototype, Symbol.toStringTag, { value: toStringTag, configurable: true });
  if (inspect !== undefined) {
    function show(this: unknown, depth: number | null, options?: { colors: boolean; breakLength: number }): unknown {
      return depth! < 0 ? this : call(inspect!, this, [depth, options?.colors, options?.breakLength ?? 128]);
    }
    Object.defineProperty(prototype, Symbol.for('nodejs.util.inspect.custom'), {
      value: show,
      writable: true,
      configurable: true,
    });
  }
  return { type, shape };
}

function addProperties(target: object, properties: Property[]): void {
  for (const { key, enumerable, method, getter } of properties) {
    const content = getter ? { get: makeFunction(getter) } : { value: makeFunction(method!), writable: true };
    Object.defineProperty(target, key, { ...content, enumerable, configurable: true });
  }
}
