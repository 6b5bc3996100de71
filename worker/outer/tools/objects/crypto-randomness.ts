// Which calls give a result that depends on random numbers. The operator mask's `random` denies them all, as a fresh
// key or an ECDSA signature is as good a source as `randomBytes`.
import type { KeyObject } from 'node:crypto';
import { types } from 'node:util';

type Crypto = typeof import('node:crypto');
type Rule = (args: unknown[], crypto: Crypto) => boolean;

const ALWAYS = /random|^p?rng$|generate(Key|Prime)|encapsulate|^publicEncrypt$/i;
const REPEATABLE_KEYS = ['rsa', 'ed25519', 'ed448'];
const REPEATABLE_ALGORITHMS = /^(AES-|HMAC$|KMAC|ChaCha20|RSASSA-PKCS1-v1_5$|Ed25519$|Ed448$)/i;

const field = (options: unknown, name: string): unknown => (options as Record<string, unknown> | undefined)?.[name];

function signsRandomly(key: unknown, crypto: Crypto): boolean {
  if (field(key, 'padding') === crypto.constants.RSA_PKCS1_PSS_PADDING) return true;
  const inner = field(key, 'key') ?? key;
  const parsed = (): KeyObject =>
    inner instanceof crypto.KeyObject
      ? inner
      : types.isCryptoKey(inner)
        ? crypto.KeyObject.from(inner)
        : crypto.createPrivateKey(key as string);
  return !REPEATABLE_KEYS.includes(parsed().asymmetricKeyType ?? 'rsa');
}

const algorithmAt =
  (index: number): Rule =>
  (args) =>
    !REPEATABLE_ALGORITHMS.test(String(field(args[index], 'name') ?? args[index]));
const makesPrime: Rule = ([sizeOrPrime]) => typeof sizeOrPrime === 'number';

const SOMETIMES: Record<string, Rule | undefined> = {
  sign: (args, crypto) => signsRandomly(args[2], crypto),
  'Sign.sign': (args, crypto) => signsRandomly(args[0], crypto),
  createDiffieHellman: makesPrime,
  'DiffieHellman.constructor': makesPrime,
  // An encrypted key has a salt.
  'PrivateKeyObject.export': ([options]) => field(options, 'cipher') != null,
  'SubtleCrypto.sign': algorithmAt(0),
  'SubtleCrypto.encrypt': algorithmAt(0),
  'SubtleCrypto.wrapKey': algorithmAt(3),
};

/** Undefined for a member that never does. */
export function usesRandomness(name: string, crypto: Crypto): ((args: unknown[]) => boolean) | undefined {
  if (ALWAYS.test(name)) return () => true;
  const rule = SOMETIMES[name];
  return rule && ((args) => rule(args, crypto));
}
