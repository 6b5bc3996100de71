// The table of `node:crypto` and Web Crypto. Members are read from the running Node, so a newer one brings its additions.
import { usesRandomness } from './crypto-randomness.js';
import { adaptCipher } from './large-ciphers.js';
import type { Callable, Method, Services, Table } from './table.js';

type Crypto = typeof import('node:crypto');

/** These act on the process or tell of it. */
const OMITTED = ['setEngine', 'setFips', 'fips', 'secureHeapUsed'];
const STREAMS = ['Hash', 'Hmac', 'Mac', 'Cipher', 'Cipheriv', 'Decipher', 'Decipheriv', 'Sign', 'Verify'];

export function cryptoTable(services: Services): Table {
  const { builtin, requireAbility } = services;
  const crypto = builtin<Crypto>('crypto');
  const { Crypto, CryptoKey, SubtleCrypto } = builtin<Record<string, unknown>>('internal/crypto/webcrypto');
  const exports = Object.defineProperties(
    { Crypto, CryptoKey, SubtleCrypto },
    Object.getOwnPropertyDescriptors(crypto),
  );

  const lazyTransform: unknown = Object.getPrototypeOf(crypto.Hash.prototype);

  function masked(name: string, real: Method): Method | undefined {
    const isRandom = usesRandomness(name, crypto);
    if (!isRandom) return undefined;
    return function (...args) {
      try {
        requireAbility('random');
      } catch (trap) {
        if (isRandom(args)) {
          if (name.startsWith('SubtleCrypto.')) return Promise.reject(trap as Error);
          throw trap;
        }
      }
      return real.apply(this, args);
    };
  }

  return {
    exports,
    // Such as Mac, from Node 24.
    hasPrivateClass: (prototype) => Object.getPrototypeOf(prototype) === lazyTransform,
    omit: OMITTED,
    fields: ['_options', 'verifyError'],
    fills: ['randomFill', 'randomFillSync', 'getRandomValues', 'Crypto.getRandomValues'],
    borrows: {
      hash: 1,
      ...Object.fromEntries(
        STREAMS.flatMap((name) => [
          [`${name}.update`, 0],
          [`${name}._transform`, 0],
        ]),
      ),
    },
    adapt(name, real): Callable | undefined {
      if (/\._(transform|flush)$/.test(name)) return streamStep(real as Method, name.endsWith('transform'));
      if (name === 'randomInt') return masked(name, randomIntAtOnce(real as Method));
      // Such a UUID begins with the time.
      if (name === 'randomUUIDv7')
        return masked(name, (...args) => (requireAbility('clock'), (real as Method)(...args)));
      return masked(name, real as Method) ?? adaptCipher(name, real as Method, services);
    },
  };
}

/**
 * Runs a stream's `_transform` or `_flush`, and gives its error and what it pushed. They differ from `update` and
 * `digest`: a hash that has ended as a stream can still be asked for its digest.
 */
function streamStep(real: Method, takesChunk: boolean): Method {
  return function (chunk, encoding) {
    // Node leaves this check to the stream, and its native code relies on it.
    if (takesChunk && typeof chunk !== 'string' && !ArrayBuffer.isView(chunk))
      throw Object.assign(new TypeError('The "chunk" argument must be a string or bytes'), {
        code: 'ERR_INVALID_ARG_TYPE',
      });
    const outcome: unknown[] = [undefined];
    const stream = Object.create(this as object, { push: { value: (part: unknown) => outcome.push(part) } }) as object;
    const done = (error: unknown): unknown => (outcome[0] = error);
    real.apply(stream, takesChunk ? [chunk, typeof encoding === 'string' ? encoding : undefined, done] : [done]);
    return outcome;
  };
}

/** Node calls this one's callback from its own tick queue, which stands still while the guest runs. */
function randomIntAtOnce(real: Method): Method {
  return (...args) => {
    const at = typeof args[1] === 'function' || args[1] === undefined ? 1 : 2;
    const callback = args[at];
    return typeof callback === 'function' ? void callback(undefined, real(...args.slice(0, at))) : real(...args);
  };
}
