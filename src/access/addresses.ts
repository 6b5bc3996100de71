// Which addresses a rule covers. Pure: nothing here resolves a name or opens a socket.
import { BlockList, isIP, SocketAddress } from 'node:net';
import { domainToASCII } from 'node:url';
import type { ConnectRule, Ports } from './policy.js';

/** One spelling for each address. An IPv4 address inside IPv6 is the IPv4 address that it reaches. */
export function canonicalAddress(text: string): string | undefined {
  const bare = text.replace(/^\[(.*)\]$/, '$1');
  const family = isIP(bare);
  if (family === 0 || bare.includes('%')) return undefined;
  if (family === 4) return bare;
  const { address } = new SocketAddress({ address: bare, family: 'ipv6' });
  return /^::ffff:(\d+\.\d+\.\d+\.\d+)$/.exec(address)?.[1] ?? address;
}

/** An address, or a lower-case ASCII name. Numeric spellings such as `0x7f.1` become the address that they mean. */
export function canonicalHost(text: string): string | undefined {
  const address = canonicalAddress(text);
  if (address || text.length > 255 || /[\s/:?#@\\%]/.test(text)) return address;
  const name = domainToASCII(text).replace(/\.$/, '');
  return /^[\w-]+(\.[\w-]+)*$/.test(name) ? name : undefined;
}

type Range = (address: string) => boolean;
const familyOf = (address: string): 'ipv4' | 'ipv6' => (address.includes(':') ? 'ipv6' : 'ipv4');

/** An address or a CIDR block. Gives nothing for anything else. */
export function parseRange(text: string): Range | undefined {
  const [, base, bits] = /^([^/]*)(?:\/(\d{1,3}))?$/.exec(text) ?? [];
  const network = base && canonicalAddress(base);
  if (!network) return undefined;
  const family = familyOf(network);
  const width = family === 'ipv4' ? 32 : 128;
  const prefix = bits === undefined ? width : Number(bits) - (familyOf(base) === family ? 0 : 96);
  if (prefix < 0 || prefix > width) return undefined;
  const block = new BlockList();
  block.addSubnet(network, prefix, family);
  return (address) => familyOf(address) === family && block.check(address, family);
}

export function inRange(range: string, address: string): boolean {
  return parseRange(range)?.(address) ?? false;
}

const SPECIAL_IPV4 =
  '0.0.0.0/8 10.0.0.0/8 100.64.0.0/10 127.0.0.0/8 169.254.0.0/16 172.16.0.0/12 192.0.0.0/24 192.168.0.0/16 198.18.0.0/15 224.0.0.0/3';
/** Teredo and 6to4 lie in global space, but carry an IPv4 address that may be private. */
const TUNNELS = '2001::/32 2002::/16';

export function isPublicAddress(address: string): boolean {
  const isIn = (ranges: string): boolean => ranges.split(' ').some((range) => inRange(range, address));
  return familyOf(address) === 'ipv4' ? !isIn(SPECIAL_IPV4) : isIn('2000::/3') && !isIn(TUNNELS);
}

export function coversPort(ports: Ports | undefined, port: number): boolean {
  return (
    !ports || ports.some((entry) => (typeof entry === 'number' ? entry === port : entry[0] <= port && port <= entry[1]))
  );
}

export function isHostPattern(pattern: string): boolean {
  return pattern === '*' || !!parseRange(pattern) || !!canonicalHost(pattern.replace(/^\*\./, ''));
}

/** The rules that name this host and port. A name that has none is never even looked up. */
export function rulesFor(rules: ConnectRule[], host: string, port: number): ConnectRule[] {
  const names = (pattern: string): boolean => {
    if (isIP(host)) return pattern === '*' || inRange(pattern, host);
    if (pattern.startsWith('*.')) return host.endsWith(`.${canonicalHost(pattern.slice(2))}`);
    return pattern === '*' || canonicalHost(pattern) === host;
  };
  return rules.filter((rule) => coversPort(rule.ports, port) && names(rule.host));
}

/** Whether `host`, having resolved to `address`, may be dialled. Both are canonical. */
export function mayDial(rules: ConnectRule[], host: string, address: string, port: number): boolean {
  if (rulesFor(rules, host, port).length === 0) return false;
  const listing = rules.filter((rule) => inRange(rule.host, address));
  // An address asked for as such needs its own rule to cover the port.
  return isPublicAddress(address) || listing.some((rule) => host !== address || coversPort(rule.ports, port));
}
