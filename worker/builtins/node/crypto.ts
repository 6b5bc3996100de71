import { Buffer } from 'node:buffer';
import { codedError, expectType, loadNodeModule, native } from '../../runtime/api.js';
import { crypto as webcrypto, fillRandom } from '../web/crypto/index.js';
import { withCallback } from '../callback-style.js';
import { bytesOf } from '../bytes.js';
import { pure } from '../native-calls.js';

const asBuffer = (bytes: unknown): Buffer => Buffer.from((bytes as Uint8Array).buffer);

class Hash {
  #stream: import('node:stream').Transform | undefined;

  // A hash is also a stream. `stream` is loaded only when one of these methods is called.
  static {
    for (const name of [
      'write',
      'end',
      'read',
      'pipe',
      'on',
      'once',
      'emit',
      'removeListener',
      'prependListener',
      'setEncoding',
      'listenerCount',
      'destroy',
      Symbol.asyncIterator,
    ] as const) {
      const value = function (this: Hash, ...args: unknown[]): unknown {
        this.#stream ??= new (loadNodeModule<typeof import('node:stream')>('stream').Transform)({
          transform: (chunk: Buffer, _encoding, done) => (this.update(chunk), done()),
          flush: (done) => done(null, this.digest()),
        });
        const result = Reflect.apply(this.#stream[name], this.#stream, args) as unknown;
        return result === this.#stream ? this : result;
      };
      Object.defineProperty(this.prototype, name, { value, writable: true, configurable: true });
    }
  }

  update(data: unknown, encoding?: string): this {
    native('hashUpdate', this, typeof data === 'string' ? data : bytesOf(data), encoding);
    return this;
  }

  digest(encoding?: BufferEncoding | 'buffer'): Buffer | string {
    const digest = asBuffer(native('hashDigest', this));
    return encoding && encoding !== 'buffer' ? digest.toString(encoding) : digest;
  }

  copy(): Hash {
    const copy = new Hash();
    native('hashCopy', this, copy);
    return copy;
  }
}

/** Secret keys only, for HMAC. */
class KeyObject {
  readonly type = 'secret';
  readonly #secret: Buffer;

  constructor(secret: Uint8Array) {
    this.#secret = Buffer.from(secret);
  }

  get symmetricKeySize(): number {
    return this.#secret.length;
  }

  export(): Buffer {
    return Buffer.from(this.#secret);
  }
}

function start(algorithm: string, key?: Uint8Array, outputLength?: number): Hash {
  const hash = new Hash();
  native('hashStart', hash, expectType(algorithm, 'string', 'algorithm'), key, outputLength);
  return hash;
}

function randomFillSync<T>(target: T, offset = 0, size?: number): T {
  const unit = (target as Uint8Array).BYTES_PER_ELEMENT ?? 1;
  fillRandom(bytesOf(target).subarray(offset * unit, size === undefined ? undefined : (offset + size) * unit));
  return target;
}

function randomInt(first: number, second?: number): number {
  const [least, end] = second === undefined ? [0, first] : [first, second];
  const range = end - least;
  if (!Number.isSafeInteger(least) || !Number.isSafeInteger(end) || range <= 0 || range >= 2 ** 48) {
    throw codedError('ERR_OUT_OF_RANGE', 'The value of "max" is out of range', RangeError);
  }
  for (;;) {
    const value = fillRandom(Buffer.alloc(6)).readUIntBE(0, 6);
    // Rejection sampling: values past the last whole multiple of `range` would bias the result.
    if (value < 2 ** 48 - (2 ** 48 % range)) return least + (value % range);
  }
}

const pbkdf2Sync = (password: unknown, salt: unknown, iterations: number, length: number, digest: string): Buffer =>
  asBuffer(native('pbkdf2', bytesOf(password), bytesOf(salt), JSON.stringify([iterations, length, digest])));

const eitherWay =
  <Args extends unknown[]>(sync: (...args: Args) => unknown) =>
  (...args: Args): unknown =>
    typeof args.at(-1) === 'function' ? withCallback(sync)(...args) : sync(...args);
const randomBytes = eitherWay((size: number) => fillRandom(Buffer.alloc(size)));

export default {
  Hash,
  Hmac: Hash,
  KeyObject,
  createSecretKey: (key: unknown, encoding?: string) => new KeyObject(bytesOf(key, encoding, 'key')),
  createHash: (algorithm: string, options?: { outputLength?: number }) =>
    start(algorithm, undefined, options?.outputLength),
  createHmac: (algorithm: string, key: unknown) =>
    start(algorithm, bytesOf(key instanceof KeyObject ? key.export() : key, null, 'key')),
  hash: (algorithm: string, data: unknown, encoding: BufferEncoding = 'hex') =>
    start(algorithm).update(data).digest(encoding),
  getHashes: () => pure('crypto', 'getHashes'),
  getFips: () => 0,
  timingSafeEqual: (first: unknown, second: unknown) => native('timingSafeEqual', bytesOf(first), bytesOf(second)),
  pbkdf2Sync,
  pbkdf2: withCallback(pbkdf2Sync),
  randomBytes,
  pseudoRandomBytes: randomBytes,
  randomInt: eitherWay(randomInt),
  randomFillSync,
  randomFill: withCallback(randomFillSync),
  randomUUID: webcrypto.randomUUID,
  getRandomValues: webcrypto.getRandomValues,
  subtle: webcrypto.subtle,
  webcrypto,
};
