import { brandOf } from '../../../runtime/api.js';

const tagOf = (value: unknown): string => Object.prototype.toString.call(value).slice(8, -1);
const has =
  (...brands: string[]) =>
  (value: unknown) =>
    typeof value === 'object' && value !== null && brands.includes(brandOf(value));
const tagged =
  (...tags: string[]) =>
  (value: unknown) =>
    tags.includes(tagOf(value));
const TYPED_ARRAYS = 'Uint8 Uint8Clamped Uint16 Uint32 Int8 Int16 Int32 Float32 Float64 BigInt64 BigUint64'.split(' ');

export const types = {
  ...Object.fromEntries(
    TYPED_ARRAYS.map((kind) => [
      `is${kind}Array`,
      (value: unknown) => ArrayBuffer.isView(value) && tagOf(value) === `${kind}Array`,
    ]),
  ),
  isTypedArray: (value: unknown) => ArrayBuffer.isView(value) && !(value instanceof DataView),
  isDataView: (value: unknown) => value instanceof DataView,
  isArrayBufferView: ArrayBuffer.isView,
  isArrayBuffer: has('arrayBuffer'),
  isSharedArrayBuffer: has('a SharedArrayBuffer'),
  isAnyArrayBuffer: has('arrayBuffer', 'a SharedArrayBuffer'),
  isDate: has('date'),
  isRegExp: has('regexp'),
  isMap: has('map'),
  isSet: has('set'),
  isWeakMap: has('a WeakMap'),
  isWeakSet: has('a WeakSet'),
  isMapIterator: has('a Map iterator'),
  isSetIterator: has('a Set iterator'),
  isGeneratorObject: has('a generator'),
  isPromise: has('promise'),
  isNativeError: has('error'),
  isNumberObject: has('boxed Number'),
  isStringObject: has('boxed String'),
  isBooleanObject: has('boxed Boolean'),
  isBigIntObject: has('boxed BigInt'),
  isSymbolObject: has('a symbol'),
  isBoxedPrimitive: has('boxed Number', 'boxed String', 'boxed Boolean', 'boxed BigInt', 'a symbol'),
  isArgumentsObject: tagged('Arguments'),
  isAsyncFunction: tagged('AsyncFunction', 'AsyncGeneratorFunction'),
  isGeneratorFunction: tagged('GeneratorFunction', 'AsyncGeneratorFunction'),
  isModuleNamespaceObject: tagged('Module'),
  isProxy: () => false,
  isExternal: () => false,
  isKeyObject: () => false,
  isCryptoKey: () => false,
};
