/** Its constructor returns its argument, so a subclass adds its private fields to that existing object. */
class ExistingObject {
  constructor(target: object) {
    return target;
  }
}

/** Ties a wrapper to the handle of its outer object, with no property that would show. */
export class Wrapper extends ExistingObject {
  #handle: object | undefined;

  static attach(target: object, handle: object): void {
    (#handle in target ? target : new Wrapper(target)).#handle = handle;
  }

  static handleOf(value: object): object | undefined {
    return #handle in value ? value.#handle : undefined;
  }
}
