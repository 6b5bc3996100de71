// What a bundler adapter and its half in the guest say to each other, beyond plain values.

export type Loose = Record<string, unknown>;
export type Callable = (...args: unknown[]) => unknown;

/** The one key of an object that stands for something which cannot be copied. */
export const MARK = '\0safe-interp';

export type Mark =
  /** One of the guest's plugins. The guest describes it. */
  | ['plugin', index: number, description?: PluginDescription]
  /** Something of the host's, of which the guest sees only these fields. */
  | ['foreign', number: number, fields?: Loose]
  /** A value of the guest's that keeps its identity, such as `pluginData`. Other plugins get the copy. */
  | ['kept', number: number, copy?: unknown]
  /** A property that the guest may not see. The user is told if it looks. */
  | ['withheld', name: string]
  /** A property that is fetched when it is first read. */
  | ['lazy', fetch: () => unknown]
  /** An object whose members are read and called in the host. */
  | ['live', number: number, members?: LiveMembers]
  /** Vite's resolved configuration, and one of its environments. Each is sent once. */
  | ['config', number: number]
  | ['environment', number: number]
  /** A function among the plugin's options, and one that the guest imports for itself. */
  | ['option', call: Callable]
  | ['export', file: string, name: string | undefined];

const madeHere = new WeakSet<object>();

export function mark(...parts: Mark): Loose {
  const made = { [MARK]: parts };
  madeHere.add(made);
  return made;
}

/** A plugin can give any object of the bundler's the key of a mark. */
export const isOwnMark = (value: unknown): boolean => madeHere.has(value as object);

export function markOf(value: unknown): Mark | undefined {
  const parts = typeof value === 'object' && value !== null ? (value as Loose)[MARK] : undefined;
  return Array.isArray(parts) ? (parts as Mark) : undefined;
}

export interface LiveMembers {
  properties: string[];
  methods: string[];
}

export interface HookShape {
  /** Where the function is, if the hook is an object. */
  key?: 'handler' | 'transform';
  order?: unknown;
  enforce?: unknown;
  sequential?: unknown;
  /** The `id` of its filter. */
  ids?: unknown;
}

export interface PluginDescription {
  /** `name`, `enforce` and the like. */
  fields: Loose;
  hooks: Record<string, HookShape>;
  hasApi: boolean;
}

/** A property that the plugin has set in an argument, or deleted if there is no value. */
export type Change = [path: string[], value?: unknown];

/** What the host says with each call of a Rollup hook. */
export interface HookCall {
  plugin: number;
  hook: string;
  args: unknown[];
  /** The numbers of the bundler's context, and of the list of what it has. */
  context: number;
  shape: number;
  /** Before the build: the host's NODE_ENV, which Vite sets. */
  nodeEnv?: string;
}

export interface ContextShape {
  meta: Loose;
  methods: string[];
  environment?: unknown;
}

export interface HookAnswer {
  result?: unknown;
  /** To the hook's argument; for `options` and `outputOptions`, to its result too. */
  changes?: Change[];
  /** To each resolved configuration, by its number. */
  configChanges?: [number, Change[]][];
  /** All the guest's plugins, if the hook may have changed them. */
  plugins?: PluginDescription[];
  /** The arguments of `this.error`. */
  raised?: [log: unknown, position: unknown];
}

/** Small enough that the guest works on one batch while the bundler prepares the next. */
export const MAX_BATCH = 64;

/** What the guest sends in batches: the answer to the call with that context, or a call of an asynchronous method. */
export type Posted =
  | ['answer', context: number, threw: boolean, value: unknown]
  | ['request', number: number, context: number, method: string, args: unknown];
/** What has come of a request. */
export type Outcome = [number: number, threw: boolean, value: unknown];

/** The guest's one way to ask the adapter for something. */
export type Ask = (service: string, ...args: unknown[]) => unknown;

/** Names the guest's global through which the stand-ins for native code reach the adapter. */
export const NATIVES = 'safe-interp.natives';

/** Sets an own property, even one named `__proto__`. */
export function put(target: object, key: string, value: unknown): void {
  if (key === '__proto__')
    Object.defineProperty(target, key, { value, enumerable: true, writable: true, configurable: true });
  else (target as Loose)[key] = value;
}

export function isPlain(value: unknown): value is Loose {
  if (typeof value !== 'object' || value === null) return false;
  const prototype: unknown = Object.getPrototypeOf(value);
  return prototype === null || Object.getPrototypeOf(prototype) === null;
}

/** Whether it is a plain object or an instance of a class, and no built-in such as a Map, a RegExp or bytes. */
export function isOrdinary(value: unknown): value is Loose {
  const tag = Object.prototype.toString.call(value);
  return tag === '[object Object]' || tag === '[object Module]';
}

/** The methods and getters that an instance has from its classes. */
export function inheritedMembers(instance: object): LiveMembers {
  const members: LiveMembers = { properties: [], methods: [] };
  const seen = new Set(['constructor', 'then']);
  let holder = Object.getPrototypeOf(instance) as object | null;
  for (; holder && Object.getPrototypeOf(holder); holder = Object.getPrototypeOf(holder) as object) {
    for (const [name, { value, get }] of Object.entries(Object.getOwnPropertyDescriptors(holder))) {
      if (seen.has(name)) continue;
      seen.add(name);
      if (get) members.properties.push(name);
      else if (typeof value === 'function') members.methods.push(name);
    }
  }
  return members;
}
