// How the built-ins use classes and functions of the child's own Node. worker/outer/tools/objects is the outer side,
// and worker/builtins/internal/outer-objects the guest's.

/**
 * A value on its way between the realms: a primitive, or an array of the guest's realm that starts with a tag. In an
 * argument the guest's own value comes next. The outer side never looks into that, and only hands it back.
 */
export type Packed = unknown;
export type Parcel = [tag: number, ...parts: unknown[]];

export const Tag = {
  /** An argument that the call gave back: the guest's value. */
  original: 0,
  /** An outer object. Argument: its wrapper, its handle. Result: its class's number, its handle, keys and values. */
  instance: 1,
  /** Argument: the value, its type's name, a Uint8Array over it. Result: the type's name, a Uint8Array. */
  bytes: 2,
  array: 3,
  set: 4,
  map: 5,
  /** The name of its class or null, then keys and values. In an argument, whether it is enumerable follows each key. */
  object: 6,
  date: 7,
  /** A primitive in its wrapper object. */
  boxed: 8,
  /** Argument: the value, its name. Result: its Member, as JSON. */
  function: 9,
  /** In an argument, a property whose getter threw: what it threw. */
  unreadable: 10,

  // Only in results.
  /** The name of its class, its name, its message, whether its text shows its code, then keys and values. */
  error: 11,
  /** A class's number. */
  class: 12,
  /** A value that keeps its identity. The same parcel is returned each time. */
  kept: 13,
  thrown: 14,
  /** A handle to poll. */
  promise: 15,
  /** The outcome, the arguments of each warning, and each callback followed by its arguments. */
  effects: 16,
} as const;

export interface Member {
  id: number;
  name: string;
  length: number;
}

export interface Property {
  key: string;
  enumerable: boolean;
  method?: Member;
  getter?: Member;
}

export interface ClassShape {
  name: string;
  length: number;
  /** The member that constructs one. Node's private classes have none. */
  construct?: number;
  needsNew: boolean;
  /** A class's number, or the name of one of Node's stream classes. */
  parent?: number | 'LazyTransform' | 'Writable';
  toStringTag?: string;
  /** The member that gives the text for `util.inspect`. */
  inspect?: number;
  properties: Property[];
  statics: Property[];
}

/** A handle is an empty object of the guest's realm. The outer object lives for as long as its handle does. */
export interface ObjectOperations {
  /** JSON of the table's exports, as Property[]. Each is read through its getter. */
  open(table: string): string;
  /** JSON of a ClassShape. */
  describe(classId: number): string;
  call(member: number, self: Packed, args: Packed[]): Packed;
  /** Undefined while the promise is pending, and then a list of one outcome. */
  poll(promise: object): [Packed] | undefined;
}
