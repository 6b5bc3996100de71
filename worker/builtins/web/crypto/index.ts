import { openTable } from '../../internal/outer-objects/index.js';

export const { webcrypto: crypto, Crypto, CryptoKey, SubtleCrypto } = openTable<
  Pick<typeof import('node:crypto'), 'webcrypto'> & Record<'Crypto' | 'CryptoKey' | 'SubtleCrypto', unknown>
>('crypto');
