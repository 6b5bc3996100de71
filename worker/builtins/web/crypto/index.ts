import { openTable } from '../../internal/outer-objects/index.js';

type Exports = typeof import('node:crypto') & Record<'Crypto' | 'CryptoKey' | 'SubtleCrypto', { prototype: object }>;

const table = openTable<Exports>('crypto');
export const { webcrypto: crypto, Crypto, CryptoKey, SubtleCrypto } = table;

// Node's deep equality compares two CryptoKeys by this: see node-library/replacements.ts.
Object.defineProperty(CryptoKey.prototype, Symbol.for('safe-interp.keyObject'), {
  get(this: Parameters<Exports['KeyObject']['from']>[0]) {
    return table.KeyObject.from(this);
  },
  configurable: true,
});
