import { defineLazy, expectType, loadBuiltin, loadNodeModule, nextTick, timers } from '../../../runtime/api.js';
import type * as Inspect from './inspect.lazy.js';
import { lazily } from '../../lazy-function.js';
import { pure } from '../../native-calls.js';
import { types } from './types.js';

type Callable = (...args: unknown[]) => unknown;
const CUSTOM = Symbol.for('nodejs.util.promisify.custom');

const inspecting = (): typeof Inspect => loadBuiltin('node/util/inspect');

function promisify(original: Callable): Callable {
  const custom = (expectType(original, 'function', 'original') as { [CUSTOM]?: Callable })[CUSTOM];
  if (custom) return custom;
  for (const name of ['setTimeout', 'setImmediate'] as const) {
    if (original === timers[name])
      return loadNodeModule<{ promises: Record<string, Callable> }>('timers').promises[name];
  }
  function promisified(this: unknown, ...args: unknown[]): Promise<unknown> {
    return new Promise((resolve, reject) =>
      original.call(this, ...args, (error: unknown, value: unknown) => (error ? reject(error) : resolve(value))),
    );
  }
  return Object.defineProperty(promisified, CUSTOM, { value: promisified, configurable: true });
}

function callbackify(original: (...args: unknown[]) => Promise<unknown>): Callable {
  expectType(original, 'function', 'original');
  return function (this: unknown, ...args) {
    const callback = expectType(args.pop() as Callable, 'function', 'last argument');
    original.apply(this, args).then(
      (value) => nextTick(() => callback.call(this, null, value)),
      (reason: unknown) =>
        nextTick(() =>
          callback.call(this, reason || Object.assign(new Error('Promise was rejected with falsy value'), { reason })),
        ),
    );
  };
}

function deprecate(original: Callable, message: string): Callable {
  let hasWarned = false;
  const warn = (): void => {
    if (!hasWarned) loadNodeModule<NodeJS.Process>('process').emitWarning(message, 'DeprecationWarning');
    hasWarned = true;
  };
  return new Proxy(original, {
    apply: (target, self, args: unknown[]) => (warn(), Reflect.apply(target, self, args)),
    construct: (target, args: unknown[], newTarget) => (warn(), Reflect.construct(target, args, newTarget) as object),
  });
}

function inherits(child: Callable, parent: Callable): void {
  Object.defineProperty(child, 'super_', { value: parent, writable: true, configurable: true });
  Object.setPrototypeOf(child.prototype, parent.prototype as object);
}

function isDeepStrictEqual(first: unknown, second: unknown): boolean {
  try {
    loadNodeModule<{ deepStrictEqual: Callable }>('assert').deepStrictEqual(first, second, 'differs');
    return true;
  } catch {
    return false;
  }
}

const isType = (type: string) => (value: unknown) => typeof value === type;
const debuglog = (): Callable => Object.assign(() => {}, { enabled: false });

const util = {
  format: lazily(() => inspecting().format),
  formatWithOptions: lazily(() => inspecting().formatWithOptions),
  inspect: lazily(() => inspecting().inspect, { custom: Symbol.for('nodejs.util.inspect.custom') }),
  types,
  promisify: Object.assign(promisify, { custom: CUSTOM }),
  callbackify,
  deprecate,
  inherits,
  isDeepStrictEqual,
  debuglog,
  debug: debuglog,
  stripVTControlCharacters: (text: string) =>
    pure('util', 'stripVTControlCharacters', expectType(text, 'string', 'str')),
  // As Node does where the output is not a terminal.
  styleText: (_format: unknown, text: string) => expectType(text, 'string', 'text'),
  toUSVString: (text: unknown) => `${text as string}`.toWellFormed(),
  parseArgs: (config?: object) => loadBuiltin<{ parseArgs: Callable }>('node/util/parse-args').parseArgs(config),
  // Long deprecated, and still called by old packages.
  _extend: Object.assign,
  isArray: Array.isArray,
  isBoolean: isType('boolean'),
  isFunction: isType('function'),
  isNumber: isType('number'),
  isString: isType('string'),
  isSymbol: isType('symbol'),
  isUndefined: isType('undefined'),
  isNull: (value: unknown) => value === null,
  isNullOrUndefined: (value: unknown) => value == null,
  isObject: (value: unknown) => typeof value === 'object' && value !== null,
  isPrimitive: (value: unknown) => Object(value) !== value,
  isError: (value: unknown) => value instanceof Error,
  isDate: types.isDate,
  isRegExp: types.isRegExp,
  isBuffer: (value: unknown) => loadNodeModule<typeof import('node:buffer')>('buffer').Buffer.isBuffer(value),
};
for (const name of ['TextEncoder', 'TextDecoder'])
  defineLazy(util, name, () => loadBuiltin<Record<string, unknown>>('web/text')[name], true);
export default util;
