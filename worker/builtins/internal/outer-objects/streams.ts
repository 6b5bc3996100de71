// The stream side of a class such as Hash or Sign lives in this realm. Only the work on each chunk is the outer Node's.
import type { Transform, TransformOptions, Writable } from 'node:stream';
import { define } from '../../../../src/wire/intrinsics.js';
import { loadNodeModule } from '../../../runtime/api.js';

type Method = (this: never, ...args: never[]) => unknown;
type Done = (error?: unknown) => void;
type Step = (this: Transform, ...args: unknown[]) => [error: unknown, ...pushed: unknown[]];

const stream = (): typeof import('node:stream') => loadNodeModule('stream');
let lazyTransform: Method | undefined;

/** A Transform that is set up when it is first used as one, which most hashes never are. */
function makeLazyTransform(): Method {
  const { Transform } = stream();
  function LazyTransform(): void {}
  Object.setPrototypeOf(LazyTransform, Transform);
  Object.setPrototypeOf(LazyTransform.prototype, Transform.prototype);
  for (const key of ['_readableState', '_writableState']) {
    Object.defineProperty(LazyTransform.prototype, key, {
      get(this: Record<string, { decodeStrings: boolean }>): unknown {
        Reflect.apply(Transform, this, [this._options as TransformOptions]);
        this._writableState.decodeStrings = false;
        return this[key];
      },
      set(this: object, value: unknown) {
        define(this, key, value);
      },
      enumerable: true,
      configurable: true,
    });
  }
  return LazyTransform;
}

export function streamClass(name: 'LazyTransform' | 'Writable'): Method {
  return name === 'Writable' ? (stream().Writable as unknown as Method) : (lazyTransform ??= makeLazyTransform());
}

/** `prototype` has the outer side's `_transform` and `_flush`, which return what they would have pushed. */
export function addStreamMethods(prototype: object, base: 'LazyTransform' | 'Writable'): void {
  if (base === 'Writable') {
    return define(
      prototype,
      '_write',
      function (this: { update(...args: unknown[]): void }, chunk: unknown, encoding: string, done: Done) {
        this.update(chunk, encoding);
        done();
      },
    );
  }
  for (const key of ['_transform', '_flush']) {
    const step = Reflect.get(prototype, key) as Step;
    define(prototype, key, function (this: Transform, ...args: unknown[]) {
      const done = args.pop() as Done;
      const [error, ...pushed] = step.apply(this, args);
      for (const chunk of pushed) this.push(chunk);
      done(error);
    });
  }
}

export function startWritable(instance: object, options: unknown): void {
  Reflect.apply(stream().Writable, instance as Writable, [options]);
}
