import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { execaSync } from 'execa';

/** An authority, and keys with certificates: for loopback, for `other.test`, for a client, and one that is self-signed. */
export function makeCertificates() {
  const cwd = mkdtempSync(join(tmpdir(), 'si-certs-'));
  const openssl = (line) => execaSync('openssl', line.split(' '), { cwd });
  const read = (file, encoding = 'utf8') => readFileSync(join(cwd, file), encoding);
  function make(name, more = '') {
    const key = `-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout ${name}.key`;
    openssl(`req -x509 ${key} -out ${name}.pem -days 2 -subj /CN=${name}${more}`);
    return { key: read(`${name}.key`), cert: read(`${name}.pem`) };
  }
  const issue = (name, names) => make(name, ` -CA ca.pem -CAkey ca.key -addext subjectAltName=${names}`);
  try {
    const authority = make('ca');
    const made = {
      ca: authority.cert,
      local: issue('localhost', 'DNS:localhost,IP:127.0.0.1'),
      other: issue('other.test', 'DNS:other.test'),
      client: issue('client', 'DNS:client.test'),
      selfSigned: make('self'),
    };
    openssl('pkcs12 -export -inkey client.key -in client.pem -out client.pfx -passout pass:secret');
    openssl('pkey -in client.key -aes128 -out locked.key -passout pass:secret');
    return { ...made, pfx: read('client.pfx', 'base64'), lockedKey: read('locked.key') };
  } finally {
    rmSync(cwd, { recursive: true });
  }
}
