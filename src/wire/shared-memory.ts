// How threads keep their copies of a SharedArrayBuffer in step with the supervisor's.

/** The most bytes of shared memory that one request or answer carries, and the most spans that they lie in. */
export const PIECE_BYTES = 256 * 1024;
export const MAX_SPANS = 1024;

export type Span = [buffer: number, offset: number, length: number];

/**
 * What a thread has written: the bytes of its spans end to end, as they are now and as it last saw them. The serial
 * number rises, so that writes which are sent again are taken only once.
 */
export type Writes = [spans: Span[], now: Uint8Array, before: Uint8Array, serial: number];

export const ATOMIC_NAMES = [
  'add',
  'and',
  'compareExchange',
  'exchange',
  'load',
  'notify',
  'or',
  'store',
  'sub',
  'wait',
  'waitAsync',
  'xor',
] as const;
export type AtomicName = (typeof ATOMIC_NAMES)[number];

export type Integer = number | bigint;
export type WaitOutcome = 'ok' | 'not-equal' | 'timed-out';

/**
 * One call of `Atomics`, with its arguments coerced. `type` names a typed array, and `offset` is in bytes. `enlist` is a
 * `waitAsync` that compared its value before the buffer was shared.
 */
export type Atomic = [
  name: AtomicName | 'enlist',
  buffer: number,
  type: string,
  offset: number,
  a: Integer,
  b: Integer,
];

/** A wait that has to sleep gives a number, its ticket for `memoryAwait`. */
export type AtomicResult = Integer | WaitOutcome | undefined;

/** The pages that others have changed, end to end, and how many more there are. */
export type Synced = [result: AtomicResult, spans: Span[], bytes: Uint8Array | undefined, left: number];

/** Copies only the bytes that differ from `before`, so that another thread's writes between them survive. */
export function mergeChanges(target: Uint8Array, now: Uint8Array, before: Uint8Array): void {
  for (let index = 0; index < now.length; index++) if (now[index] !== before[index]) target[index] = now[index];
}
