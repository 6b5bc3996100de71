// The certificate authorities that the host trusts, as PEM. A child can read no file, so its TLS gets them from here.
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import process from 'node:process';
import type { Guest } from '../guest.js';

export type CertificateList = 'default' | 'extra' | 'system';
type Tls = typeof import('node:tls') & { getCACertificates?(list: string): string[] };

/** Only these blocks leave the host: a file of certificates may hold a private key too. */
const CERTIFICATE = /-----BEGIN (TRUSTED |X509 )?CERTIFICATE-----[A-Za-z0-9+/=\s]+-----END \1CERTIFICATE-----/g;
/** Where Linux distributions, the BSDs and Homebrew keep OpenSSL's default file. */
const SYSTEM_FILES = [
  '/etc/ssl/certs/ca-certificates.crt',
  '/etc/pki/tls/certs/ca-bundle.crt',
  '/etc/ssl/ca-bundle.pem',
  '/opt/homebrew/etc/openssl@3/cert.pem',
  '/usr/local/etc/openssl@3/cert.pem',
  '/etc/ssl/cert.pem',
];
/** Node read these as it started. */
const { NODE_EXTRA_CA_CERTS, NODE_OPTIONS = '', NODE_USE_SYSTEM_CA, SSL_CERT_DIR, SSL_CERT_FILE } = process.env;
const commandLine = `${NODE_OPTIONS} ${process.execArgv.join(' ')}`;
const usesSystemStore = NODE_USE_SYSTEM_CA === '1' || commandLine.includes('--use-system-ca');

/** Node too goes on without what it cannot read. */
function orNone(read: () => string[] | null): string[] {
  try {
    return read() ?? [];
  } catch {
    return [];
  }
}

const certificatesIn = (file: string | undefined): string[] =>
  file ? orNone(() => readFileSync(file, 'latin1').match(CERTIFICATE)) : [];

function usesOpenSslStore(): boolean {
  const { defines = [] } = process.config.target_defaults as { defines?: string[] };
  const flags = commandLine.match(/--use-(openssl|bundled)-ca\b/g);
  return flags ? flags.at(-1)!.includes('openssl') : defines.includes('NODE_OPENSSL_CERT_STORE');
}

function openSslStore(): string[] {
  const { openssl_system_ca_path: builtIn } = process.config.variables as { openssl_system_ca_path?: string };
  // In a folder, OpenSSL looks only at files that are named by the hash of their subject.
  const hashed = (SSL_CERT_DIR?.split(delimiter) ?? []).flatMap((folder) =>
    orNone(() => readdirSync(folder)).flatMap((name) => (/^[\da-f]{8}\.\d+$/.test(name) ? join(folder, name) : [])),
  );
  return [SSL_CERT_FILE ?? SYSTEM_FILES.find(existsSync), builtIn, ...hashed].flatMap(certificatesIn);
}

let files: { extra: string[]; store: string[] | undefined } | undefined;

function listOf(list: CertificateList): Iterable<string> {
  const tls: Tls = process.getBuiltinModule('node:tls');
  files ??= { extra: certificatesIn(NODE_EXTRA_CA_CERTS), store: usesOpenSslStore() ? openSslStore() : undefined };
  const { extra, store } = files;
  if (list === 'extra') return extra;
  if (list === 'system') return usesSystemStore ? (tls.getCACertificates?.('system') ?? []) : [];
  const inNode = tls.getCACertificates?.('default') ?? [...(store ? [] : tls.rootCertificates), ...extra];
  return new Set([...(store ?? []), ...inNode]);
}

/** Gives nothing to a guest that has no network, as a company's own authority names the company. */
export function certificates({ authority }: Guest, list: CertificateList): string | undefined {
  const { connect, listen, unix } = authority.base;
  if (connect.length + listen.length + unix.length === 0) return undefined;
  return Array.from(listOf(list), (certificate) => `${certificate.trimEnd()}\n`).join('');
}
