// Web Crypto's digests and HMAC.
import { codedError, native } from '../../../runtime/api.js';
import { bytesOf } from '../../bytes.js';

type Named = string | { name: string };
const nameOf = (algorithm: Named): string => (typeof algorithm === 'string' ? algorithm : algorithm.name).toUpperCase();
const secrets = new WeakMap<CryptoKey, Uint8Array>();

function unsupported(what: string): Error {
  return codedError(
    'ERR_UNSUPPORTED',
    `crypto.subtle.${what} is not available in a safe interpreter; the host can offer it as an alias`,
  );
}

function hash(algorithm: Named, data: unknown, key?: Uint8Array): Uint8Array {
  const state = {};
  native('hashStart', state, nameOf(algorithm).replace('-', ''), key);
  native('hashUpdate', state, bytesOf(data));
  return native('hashDigest', state) as Uint8Array;
}

export class CryptoKey {
  readonly type = 'secret';
  declare algorithm: { name: string; hash: { name: string }; length: number };

  get [Symbol.toStringTag](): string {
    return 'CryptoKey';
  }
}

function sign(key: CryptoKey, data: unknown): Uint8Array {
  if (!secrets.has(key)) throw new TypeError('the key must come from crypto.subtle.importKey');
  return hash(key.algorithm.hash, data, secrets.get(key));
}

const OTHERS = ['encrypt', 'decrypt', 'generateKey', 'deriveKey', 'deriveBits', 'exportKey', 'wrapKey', 'unwrapKey'];

export const subtle = {
  ...Object.fromEntries(OTHERS.map((name) => [name, () => Promise.reject(unsupported(name))])),
  digest: async (algorithm: Named, data: unknown) => hash(algorithm, data).buffer,
  async importKey(
    format: string,
    data: unknown,
    given: { name: string; hash: Named },
    extractable: boolean,
    usages: string[],
  ): Promise<CryptoKey> {
    if (format !== 'raw' || nameOf(given) !== 'HMAC') throw unsupported('importKey, for anything but a raw HMAC key,');
    const secret = bytesOf(data).slice();
    const algorithm = { name: 'HMAC', hash: { name: nameOf(given.hash) }, length: 8 * secret.length };
    const key = Object.assign(new CryptoKey(), { algorithm, extractable, usages });
    secrets.set(key, secret);
    return key;
  },
  sign: async (_algorithm: Named, key: CryptoKey, data: unknown) => sign(key, data).buffer,
  async verify(_algorithm: Named, key: CryptoKey, signature: unknown, data: unknown): Promise<boolean> {
    const [expected, given] = [sign(key, data), bytesOf(signature)];
    return expected.length === given.length && (native('timingSafeEqual', expected, given) as boolean);
  },
};
