/** Gives objects numbers by which a plugin can name them. */
export class Numbers<T extends object> {
  readonly #numbers = new Map<T, number>();
  readonly #objects: T[] = [];

  of(object: T): number {
    if (!this.#numbers.has(object)) this.#numbers.set(object, this.#objects.push(object) - 1);
    return this.#numbers.get(object)!;
  }

  get(number: unknown): T {
    const found = typeof number === 'number' && this.#objects[number];
    if (!found) throw new TypeError("that is no object of the bundler's");
    return found;
  }
}
