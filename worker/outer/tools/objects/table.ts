export type Callable = (this: never, ...args: never[]) => unknown;
export type Method = (this: unknown, ...args: unknown[]) => unknown;

export interface Services {
  builtin<Exports>(id: string): Exports;
  /** Throws if the operator mask denies this. */
  requireAbility(ability: 'clock' | 'random'): void;
  /** Takes over bytes that Node has made and no longer uses, to be returned without a copy. Never hand them to Node. */
  moveResult(bytes: Buffer): Buffer;
}

/**
 * What the guest may use of one of Node's modules. Each class among the exports is offered with its public methods,
 * getters and static methods, and so are its subclasses. A member is named `createHash` or `Hash.update`, and a
 * constructor `Hash.constructor`.
 */
export interface Table {
  /** Tables whose classes this one's results may have. */
  needs?: string[];
  /** The own properties of this object. */
  exports: object;
  /** Tells a class that is offered although Node does not export it. */
  hasPrivateClass?(prototype: object): boolean;
  /** Members that are not offered. Nor is a method that starts with `_`, unless `adapt` replaces it. */
  omit?: string[];
  /** Own properties of instances, copied when the guest first gets one. */
  fields?: string[];
  /** Members that write into their first argument. */
  fills?: string[];
  /**
   * Members that get a large Uint8Array at this position without a copy. Its `buffer` is then the guest's object, so
   * list only those that hand it straight to native code.
   */
  borrows?: Record<string, number>;
  /** Gives a function to call in place of Node's. It gets copies and outer objects, as Node's would. */
  adapt?(name: string, real: Callable): Callable | undefined;
}
