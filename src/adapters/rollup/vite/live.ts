// Objects of Vite's that a plugin uses live. Each kind has a list of its members, and nothing else can be reached.
import { inheritedMembers, mark, markOf, type LiveMembers, type Loose } from '../../../common/plugin-protocol.js';
import type { Sandbox } from '../../sandbox.js';
import { Numbers } from './numbers.js';

// eslint-disable-next-line @typescript-eslint/no-explicit-any -- Vite is an optional peer, of many versions
export type Target = any;

/** Each function takes and gives the plugin's values. */
export interface Kind {
  name: string;
  /** Members that the guest has by itself. */
  leftOut?: string[];
  properties?: Record<string, (target: Target) => unknown>;
  methods?: Record<string, (target: Target, ...args: Target[]) => unknown>;
}

export class LiveObjects {
  readonly #numbers = new Numbers<object>();
  readonly #kinds = new WeakMap<object, Kind>();
  readonly #members = new WeakMap<Kind, LiveMembers>();

  constructor(sandbox: Sandbox<unknown>) {
    const use = (number: number, table: 'properties' | 'methods', name: string, args: unknown[]): unknown => {
      const target = this.#numbers.get(number);
      const kind = this.#kinds.get(target)!;
      if (Object.hasOwn(kind[table] ?? {}, name)) return kind[table]![name](target, ...(args as []));
      throw sandbox.unsupported(`a sandboxed plugin cannot use ${kind.name}.${String(name).slice(0, 100)}`);
    };
    Object.assign(sandbox.services, {
      get: (number: number, name: string) => use(number, 'properties', name, []),
      invoke: (number: number, name: string, args: unknown[]) => use(number, 'methods', name, args),
      set: (number: number, name: string) => use(number, 'methods', `${name} =`, []),
    });
  }

  targetOf(given: unknown, kind: Kind): object {
    const target = this.#numbers.get(markOf(given)?.[0] === 'live' && markOf(given)![1]);
    if (this.#kinds.get(target) !== kind) throw new TypeError(`that is no ${kind.name}`);
    return target;
  }

  markOf(target: object, kind: Kind): Loose {
    this.#kinds.set(target, kind);
    if (!this.#members.has(kind)) this.#members.set(kind, membersOf(target, kind));
    return mark('live', this.#numbers.of(target), this.#members.get(kind));
  }
}

/** Those that are not lent are named too, so that using one fails aloud. */
function membersOf(target: object, { properties = {}, methods = {}, leftOut = [] }: Kind): LiveMembers {
  const members = inheritedMembers(target);
  for (const [name, { value }] of Object.entries(Object.getOwnPropertyDescriptors(target)))
    members[typeof value === 'function' ? 'methods' : 'properties'].push(name);
  const all = [...new Set([...members.methods, ...members.properties])].filter(
    (name) => !name.startsWith('_') && !leftOut.includes(name),
  );
  const isMethod = (name: string): boolean =>
    Object.hasOwn(methods, name) || (!Object.hasOwn(properties, name) && members.methods.includes(name));
  return { methods: all.filter(isMethod), properties: all.filter((name) => !isMethod(name)) };
}
