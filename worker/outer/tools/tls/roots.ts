// The certificates that a context trusts when it names none. They are the host's, as the child can read no file.
import type { Tools } from '../library/table.js';
import type { Native } from './checks.js';

interface Roots {
  /** Node's own store, which all contexts share, holds only certificates that are to be trusted. */
  usesStore: boolean;
  /** What is trusted beside it, as PEM. */
  added: string;
}

export let roots: Roots = { usesStore: true, added: '' };

const bare = (certificate: string): string => certificate.replace(/\s/g, '');

export function bundledRoots(crypto: Native): string[] {
  return (crypto.getBundledRootCertificates ?? crypto.getRootCertificates)() as string[];
}

/** Parsing a certificate is slow, so those that Node's store has already are left to it. */
export function trustRoots({ binding, builtin }: Tools, list: string): void {
  const wanted = new Map(list.split(/(?=-----BEGIN )/).map((certificate) => [bare(certificate), certificate]));
  const { defines = [] } = builtin('process').config.target_defaults as { defines?: string[] };
  const stored = bundledRoots(binding('crypto')).map(bare);
  const usesStore = !defines.includes('NODE_OPENSSL_CERT_STORE') && stored.every((key) => wanted.has(key));
  if (usesStore) for (const key of stored) wanted.delete(key);
  roots = { usesStore, added: [...wanted.values()].join('') };
}

/** For `tls.setDefaultCACertificates`. */
export function replaceRoots(crypto: Native, certificates: unknown[]): void {
  crypto.resetRootCertStore(certificates);
  roots = { usesStore: true, added: '' };
}
