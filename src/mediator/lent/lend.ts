// Which host objects cross live, and what of them a guest may reach.
import * as check from '../../access/check.js';
import { invalidOption } from '../../errors.js';
import { sharedByCopies } from '../../system/shared-state.js';
import type { Callable, Handles, LentView, Operation } from '../../wire/handles.js';

interface Lending {
  target: object;
  /** What `lend` gave. A guest that passes its view on, even to another guest, passes this and no wider one. */
  given: object;
  names: string[] | undefined;
  /** Made at first use. It is what a guest's handle stands for. */
  view?: LentView;
}

const state = sharedByCopies('lent', { marks: new WeakMap<object, Lending>(), isUsed: false });
/** How each connection was first given an object. When the object turns up again there, it gets no wider view. */
const firstLendings = new WeakMap<Handles, WeakMap<object, Lending>>();
/** These lead to the prototype or the class, and from there to everything. */
const NEVER = ['constructor', '__proto__', 'prototype', 'caller', 'arguments'];

/** Object.prototype or Function.prototype, of any realm. */
function isBasePrototype(holder: object): boolean {
  return (
    Object.hasOwn(holder, typeof holder === 'function' ? Symbol.hasInstance : '__defineGetter__') &&
    !Object.hasOwn(holder, 'prototype')
  );
}

function* holdersOf(target: object): Generator<object> {
  for (let holder: object | null = target; holder && !isBasePrototype(holder); holder = Reflect.getPrototypeOf(holder))
    yield holder;
}

function descriptorOf(target: object, name: string): PropertyDescriptor | undefined {
  for (const holder of holdersOf(target))
    if (Object.hasOwn(holder, name)) return Reflect.getOwnPropertyDescriptor(holder, name);
  return undefined;
}

/** Whether reading the name would give something of a base prototype's. */
function isOffLimits(target: object, name: string): boolean {
  const base = typeof target === 'function' ? Function.prototype : Object.prototype;
  return NEVER.includes(name) || (name in base && !descriptorOf(target, name));
}

function viewOf(lending: Lending): LentView {
  const { target, given, names } = lending;
  // What a class inherits, as from Object or EventEmitter, is not the host's own API.
  const holders = typeof target === 'function' ? [target] : [...holdersOf(target)];
  const all = names ?? holders.flatMap((holder) => Object.getOwnPropertyNames(holder));
  const members: LentView['members'] = new Map();
  for (const name of all.filter((each) => !isOffLimits(target, each))) {
    const found = descriptorOf(target, name);
    // A Proxy may make its members up.
    const value: unknown = found ? found.value : Reflect.get(target, name);
    const isMethod = typeof value === 'function' && !state.marks.has(value);
    members.set(name, { isMethod, isEnumerable: Object.prototype.propertyIsEnumerable.call(target, name) });
  }
  // The same object each time, so that it is the same in the guest. Its members are those of the latest crossing.
  return Object.assign((lending.view ??= { target, given, members }), { members });
}

export function lentView(value: object, handles: Handles): LentView | undefined {
  const marked = state.isUsed ? state.marks.get(value) : undefined;
  if (!marked) return undefined;
  const firsts = firstLendings.get(handles) ?? firstLendings.set(handles, new WeakMap()).get(handles)!;
  if (!firsts.has(marked.target)) firsts.set(marked.target, marked);
  return viewOf(value === marked.target ? firsts.get(value)! : marked);
}

/** An object of its own that stands for another, so that it can be lent in another way. */
function standIn<T extends object>(target: T): T {
  return new Proxy(target, {
    get(_target, key) {
      const value: unknown = Reflect.get(target, key);
      const isFixed = Reflect.getOwnPropertyDescriptor(target, key)?.configurable === false;
      return typeof value === 'function' && key !== 'constructor' && !isFixed ? (value.bind(target) as unknown) : value;
    },
    set: (_target, key, value) => Reflect.set(target, key, value),
  });
}

/**
 * Marks a host object as lent: it crosses live, with its methods and getters, or only those named. Gives the object; or,
 * if it is already lent with other names, a stand-in to pass in its place.
 */
export function lend<T extends object>(object: T, names?: (keyof T)[]): T {
  check.satisfying('an object or a class', (value) => Object(value) === value)(object, 'what is lent');
  const earlier = state.marks.get(object);
  const target = earlier?.target ?? object;
  const wanted = names === undefined ? undefined : [...new Set(check.listOf(check.text)(names, 'names'))].sort();
  const barred = wanted?.find((name) => isOffLimits(target, name));
  if (barred !== undefined)
    throw invalidOption(`"${barred}" cannot be lent, as it leads to the host's own classes; leave it out of names`);
  if (earlier && JSON.stringify(earlier.names) === JSON.stringify(wanted)) return object;
  const marked = earlier ? standIn(target as T) : object;
  state.marks.set(marked, { target, given: marked, names: wanted });
  state.isUsed = true;
  return marked;
}

/** Does what a guest asks of a view, if the view allows it. */
export function operate(view: LentView, args: unknown[], operation: Operation | undefined, name = ''): unknown {
  const { target, members } = view;
  if (operation === undefined) return Reflect.apply(target as Callable, undefined, args);
  if (operation === 'new') {
    const made = Reflect.construct(target as Callable, args) as object;
    return state.marks.has(made) ? made : lend(made);
  }
  if (members.get(name)?.isMethod !== (operation === 'method') || isOffLimits(target, name))
    throw new TypeError(`${JSON.stringify(name.slice(0, 100))} is not lent`);
  const member: unknown = Reflect.get(target, name);
  return operation === 'get' ? member : Reflect.apply(member as Callable, target, args);
}
