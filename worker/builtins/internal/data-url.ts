import { Buffer } from 'node:buffer';
import { URL } from 'node:url';
import { codedError } from '../../runtime/api.js';
import type { DataModule } from '../../runtime/builtins.js';

const JAVASCRIPT = /^\s*(text|application)\/javascript\s*$/i;

export function readDataUrl(specifier: string): DataModule {
  const { href, pathname } = new URL(specifier);
  const [, type, parameters, body] = /^([^/,]+\/[^;,]+)([^,]*),(.*)$/s.exec(pathname) ?? [];
  if (!type) throw codedError('ERR_INVALID_URL', 'Invalid URL', TypeError);
  if (type !== 'application/json' && !JAVASCRIPT.test(type))
    throw codedError('ERR_UNKNOWN_MODULE_FORMAT', `Unknown module format: ${type} for URL ${href}`, RangeError);
  const text = decodeURIComponent(body);
  const source = parameters.endsWith(';base64') ? Buffer.from(text, 'base64').toString() : text;
  return { path: href, format: type === 'application/json' ? 'json' : 'module', source };
}
