// The part of Node's `crypto` binding that `tls` uses: contexts, and the certificates that are trusted by default.
import { ask, callLibrary } from '../../../runtime/api.js';
import { fromJson, type Exports } from '../../internal/node-library/library.js';
import { callEngine, crossing, forward, METHODS, resultOf } from './engine.js';

let rootsFrom: 'host' | 'guest' | undefined;

const bundledRoots = (): string[] => fromJson<string[]>('tlsBundledRoots');
const listOf = (text: string): string[] => text.split(/(?=-----BEGIN )/).filter(Boolean);

/** The object itself is the key to its native context in the outer realm. */
export class SecureContext {
  init(...args: unknown[]): void {
    resultOf(callEngine('tlsContextOpen', this, ...args));
  }

  addRootCerts(): void {
    if (!rootsFrom) {
      const roots = ask<string | undefined>('certificates', 'default');
      callLibrary('tlsTrustRoots', roots ?? bundledRoots().join('\n'));
      rootsFrom = 'host';
    }
    resultOf(callEngine('tlsContextCall', this, 'addRootCerts'));
  }

  close(): void {
    callLibrary('tlsContextClose', this);
  }
}
forward(SecureContext, METHODS.context, (self, name, args) =>
  resultOf(callEngine('tlsContextCall', self, name, ...args)),
);

/** Node works these out from its command line and environment, which here are the host's. */
export function listHostRoots(tls: Exports): void {
  const listed = tls.getCACertificates as ((type: string) => readonly string[]) | undefined;
  if (!listed) return;
  let roots: readonly string[] | undefined;
  tls.getCACertificates = function getCACertificates(type = 'default'): readonly string[] {
    if (type !== 'default' || rootsFrom === 'guest') return listed(type);
    if (roots) return roots;
    const text = ask<string | undefined>('certificates', type);
    return (roots = text === undefined ? listed(type) : Object.freeze(listOf(text).map((pem) => pem.trimEnd())));
  };
}

export const CRYPTO_BINDING = {
  SecureContext,
  getSSLCiphers: () => fromJson('tlsCiphers'),
  getCertificateCompressionAlgorithms: () => fromJson('tlsCompressions'),
  getRootCertificates: bundledRoots,
  getBundledRootCertificates: bundledRoots,
  getExtraCACertificates: () => listOf(ask<string | undefined>('certificates', 'extra') ?? ''),
  getSystemCACertificates: () => listOf(ask<string | undefined>('certificates', 'system') ?? ''),
  getUserRootCertificates: () => fromJson('tlsOwnRoots'),
  startLoadingCertificatesOffThread(): void {},
  resetRootCertStore(certificates: unknown[]): void {
    const collection = {};
    for (const certificate of certificates) callLibrary('tlsCollectRoot', collection, crossing(certificate));
    resultOf(callEngine('tlsReplaceRoots', collection));
    rootsFrom = 'guest';
  },
};
