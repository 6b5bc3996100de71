// The child's own Node does all the work: see worker/outer/tools/objects/crypto.ts.
import { unsupported } from '../../runtime/api.js';
import { openTable } from '../internal/outer-objects/index.js';

const crypto = openTable<typeof import('node:crypto')>('crypto');
// These are only globals.
for (const name of ['Crypto', 'CryptoKey', 'SubtleCrypto']) Reflect.deleteProperty(crypto, name);
for (const name of ['setEngine', 'setFips', 'secureHeapUsed']) {
  Reflect.set(crypto, name, () => {
    throw unsupported(`crypto.${name}`, 'it concerns the whole process');
  });
}
Object.defineProperty(crypto, 'fips', { get: () => crypto.getFips(), set: crypto.setFips, configurable: true });
Object.freeze(crypto.constants);

const { generateKeyPair } = crypto;
Object.defineProperty(generateKeyPair, Symbol.for('nodejs.util.promisify.custom'), {
  value: (...args: unknown[]) =>
    new Promise((resolve, reject) => {
      const done = (error: Error | null, publicKey: unknown, privateKey: unknown): void =>
        error ? reject(error) : resolve({ publicKey, privateKey });
      Reflect.apply(generateKeyPair, undefined, [...args, done]);
    }),
  configurable: true,
});

export default crypto;
