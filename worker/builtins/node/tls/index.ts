// Node's own `tls`, over the guest's `net`.
import { Buffer } from 'node:buffer';
import 'node:net';
import { callLibrary, loadNodeModule } from '../../../runtime/api.js';
import { extendLibrary, internalBinding, requireNode } from '../../internal/node-library/index.js';
import { JSStream } from './js-stream.js';
import { CRYPTO_BINDING, listHostRoots } from './secure-context.js';
import { TLSWrap } from './tls-wrap.js';

const crypto = (): typeof import('node:crypto') => loadNodeModule('crypto');

/** The engine gives a certificate and its issuers as DER. */
function InternalX509Certificate([raw, ...issuers]: Buffer[]): object {
  const certificate = new (crypto().X509Certificate)(raw);
  if (issuers.length === 0) return certificate;
  return Object.defineProperty(certificate, 'issuerCertificate', { value: InternalX509Certificate(issuers) });
}

let hasWarned = false;

function getAllowUnauthorized(): boolean {
  const process = loadNodeModule<NodeJS.Process>('process');
  const isAllowed = process.env.NODE_TLS_REJECT_UNAUTHORIZED === '0';
  if (isAllowed && !hasWarned) {
    hasWarned = true;
    process.emitWarning(
      "Setting the NODE_TLS_REJECT_UNAUTHORIZED environment variable to '0' makes TLS connections and HTTPS requests " +
        'insecure by disabling certificate verification.',
    );
  }
  return isAllowed;
}

extendLibrary({
  bindings: {
    js_stream: () => ({ JSStream }),
    tls_wrap: () => ({ TLSWrap, wrap: (...args: ConstructorParameters<typeof TLSWrap>) => new TLSWrap(...args) }),
  },
  modules: {
    'internal/crypto/x509': () => ({ InternalX509Certificate }),
    'internal/crypto/util': () => ({ toBuf: (data: unknown) => (typeof data === 'string' ? Buffer.from(data) : data) }),
  },
});
Object.assign(internalBinding('crypto'), CRYPTO_BINDING);
Object.assign(requireNode('internal/options'), { getAllowUnauthorized });

const tls = requireNode('tls');
tls.DEFAULT_CIPHERS = callLibrary('tlsDefaultCiphers');
listHostRoots(tls);

// Node's `tls` has just given the handle its `close`, which ends only when the socket underneath has closed.
const { prototype } = internalBinding('tls_wrap').TLSWrap as typeof TLSWrap;
const { close } = prototype;
prototype.close = function (callback): void {
  this.stop();
  close.call(this, callback);
};

export default tls;
