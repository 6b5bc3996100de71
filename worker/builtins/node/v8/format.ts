// Version 15 of V8's format for values. It is written and read here, so that V8 never parses a guest's bytes.
export const VERSION = 15;

const codes = <Name extends string>(letters: Record<Name, string>): Record<Name, number> =>
  Object.fromEntries(Object.entries<string>(letters).map(([name, letter]) => [name, letter.charCodeAt(0)])) as never;

// prettier-ignore
export const Tag = codes({
  version: '\xff', padding: '\0', objectCount: '?', hole: '-', undefined: '_', null: '0', true: 'T', false: 'F',
  int32: 'I', uint32: 'U', double: 'N', bigint: 'Z', utf8: 'S', latin1: '"', utf16: 'c', reference: '^',
  object: 'o', objectEnd: '{', sparse: 'a', sparseEnd: '@', dense: 'A', denseEnd: '$', date: 'D',
  boxedTrue: 'y', boxedFalse: 'x', boxedNumber: 'n', boxedBigint: 'z', boxedString: 's', regexp: 'R',
  map: ';', mapEnd: ':', set: "'", setEnd: ',', buffer: 'B', resizable: '~', transferred: 't', view: 'V',
  shared: 'u', host: '\\', error: 'r',
});

export const ErrorTag = codes({ message: 'm', cause: 'c', stack: 's', end: '.' });

// prettier-ignore
export const ERROR_TYPES = codes({
  EvalError: 'E', RangeError: 'R', ReferenceError: 'F', SyntaxError: 'S', TypeError: 'T', URIError: 'U',
});

// prettier-ignore
export const VIEW_TYPES = codes({
  Int8Array: 'b', Uint8Array: 'B', Uint8ClampedArray: 'C', Int16Array: 'w', Uint16Array: 'W', Int32Array: 'd',
  Uint32Array: 'D', Float16Array: 'h', Float32Array: 'f', Float64Array: 'F', BigInt64Array: 'q', BigUint64Array: 'Q',
  DataView: '?',
});

/** By their bit. */
export const REGEXP_FLAGS = 'gimyusldv';

/** Node writes views in its own way, with these numbers. */
// prettier-ignore
export const NODE_VIEW_TYPES = [
  'Int8Array', 'Uint8Array', 'Uint8ClampedArray', 'Int16Array', 'Uint16Array', 'Int32Array', 'Uint32Array',
  'Float32Array', 'Float64Array', 'DataView', 'Buffer', 'BigInt64Array', 'BigUint64Array', 'Float16Array',
];
