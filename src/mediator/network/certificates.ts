// The certificate authorities that the host trusts, as PEM. A child can read no file, so its TLS gets them from here.
import { readdir, readFile } from 'node:fs/promises';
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

async function certificatesIn(file: string | undefined): Promise<string[]> {
  const text = file ? await readFile(file, 'latin1').catch(() => '') : '';
  return text.match(CERTIFICATE) ?? [];
}

function usesOpenSslStore(): boolean {
  const { defines = [] } = process.config.target_defaults as { defines?: string[] };
  const flags = commandLine.match(/--use-(openssl|bundled)-ca\b/g);
  return flags ? flags.at(-1)!.includes('openssl') : defines.includes('NODE_OPENSSL_CERT_STORE');
}

async function openSslStore(): Promise<string[]> {
  const found: string[] = [];
  for (const file of SSL_CERT_FILE ? [SSL_CERT_FILE] : SYSTEM_FILES)
    if (found.length === 0) found.push(...(await certificatesIn(file)));
  for (const folder of SSL_CERT_DIR?.split(delimiter) ?? []) {
    const names = await readdir(folder).catch(() => []);
    // OpenSSL looks only at files that are named by the hash of their subject.
    for (const name of names)
      if (/^[\da-f]{8}\.\d+$/.test(name)) found.push(...(await certificatesIn(join(folder, name))));
  }
  return found;
}

let files: Promise<{ extra: string[]; store: string[] | undefined }> | undefined;

async function readFiles(): Promise<Awaited<NonNullable<typeof files>>> {
  const { openssl_system_ca_path: builtIn } = process.config.variables as { openssl_system_ca_path?: string };
  const store = usesOpenSslStore() ? [...(await openSslStore()), ...(await certificatesIn(builtIn))] : undefined;
  return { extra: await certificatesIn(NODE_EXTRA_CA_CERTS), store };
}

/** Gives nothing to a guest that has no network, as a company's own authority names the company. */
export async function certificates({ authority }: Guest, list: CertificateList): Promise<string | undefined> {
  const { connect, listen, unix } = authority.base;
  if (connect.length + listen.length + unix.length === 0) return undefined;
  const tls: Tls = (await import('node:tls')).default;
  const { extra, store } = await (files ??= readFiles());
  const inNode = tls.getCACertificates?.('default') ?? [...(store ? [] : tls.rootCertificates), ...extra];
  const trusted = new Set([...(store ?? []), ...inNode]);
  const lists = {
    default: () => [...trusted],
    extra: () => extra,
    system: () => (usesSystemStore ? (tls.getCACertificates?.('system') ?? []) : []),
  };
  return lists[list]()
    .map((certificate) => `${certificate.trimEnd()}\n`)
    .join('');
}
