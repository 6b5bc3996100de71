// The host's proxy option, and which targets go through it.
import { invalidOption } from '../../errors.js';
import * as check from '../check.js';
import { isHostPattern, rulesFor } from './addresses.js';
import type { ConnectRule } from './types.js';

interface ProxyOption {
  url: string;
  noProxy?: string[];
}

export interface HostProxy {
  host: string;
  port: number;
  isSecure: boolean;
  /** The value of `Proxy-Authorization`. */
  authorization: string | undefined;
  direct: ConnectRule[];
}

const LOOPBACK = ['localhost', '127.0.0.0/8', '::1'];
const bare = (entry: string): string => entry.replace(/^\*?\./, '');

/** The message leaves the URL out, as it may hold a password. */
function checkUrl(value: unknown, name: string): string {
  try {
    const { protocol, username, password } = new URL(check.text(value, name));
    decodeURIComponent(username + password);
    if (/^https?:$/.test(protocol)) return value as string;
  } catch {
    // Reported below.
  }
  throw invalidOption(`${name} must be a URL such as "http://user:password@proxy.example:3128", percent-encoded`);
}

const checkEntry = check.satisfying<string>(
  'a host name, an address or a CIDR block',
  (value) => typeof value === 'string' && isHostPattern(bare(value)),
);

export const checkProxy = check.objectOf<ProxyOption>({ url: checkUrl, noProxy: check.listOf(checkEntry) }, ['url']);

export function toProxy({ url, noProxy = [] }: ProxyOption): HostProxy {
  const { protocol, hostname, port, username, password } = new URL(url);
  const isSecure = protocol === 'https:';
  const credentials = Buffer.from(decodeURIComponent(`${username}:${password}`)).toString('base64');
  return {
    host: hostname.replace(/^\[|\]$/g, ''),
    port: Number(port || (isSecure ? 443 : 80)),
    isSecure,
    authorization: username || password ? `Basic ${credentials}` : undefined,
    direct: [...LOOPBACK, ...noProxy.map(bare)].flatMap((host) => [{ host }, { host: `*.${host}` }]),
  };
}

/** `host` is canonical. */
export const proxyFor = (proxy: HostProxy | undefined, host: string): HostProxy | undefined =>
  proxy && rulesFor(proxy.direct, host, undefined).length === 0 ? proxy : undefined;
