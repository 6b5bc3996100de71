// Which addresses a rule covers. Pure: nothing here resolves a name or opens a socket.
import { isIP, SocketAddress } from 'node:net';
import { domainToASCII } from 'node:url';
import type { ConnectRule, Ports } from './types.js';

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

const familyOf = (address: string): 'ipv4' | 'ipv6' => (address.includes(':') ? 'ipv6' : 'ipv4');

/** A canonical address as its family and its binary digits, so that a range is a prefix. */
function bitsOf(address: string): string {
  const digits = (groups: string): string =>
    groups
      .split(/[:.]/)
      .filter(Boolean)
      .map((group, index, all) =>
        groups.includes('.') && index >= all.length - 4
          ? Number(group).toString(2).padStart(8, '0')
          : parseInt(group, 16).toString(2).padStart(16, '0'),
      )
      .join('');
  if (familyOf(address) === 'ipv4') return `4${digits(address)}`;
  const [head, tail = ''] = address.split('::').map(digits);
  return `6${head.padEnd(128 - tail.length, '0')}${tail}`;
}

/** The prefix that the bits of its addresses share, for an address or a CIDR block. Gives nothing for anything else. */
export function parseRange(text: string): string | undefined {
  const [, base, bits] = /^([^/]*)(?:\/(\d{1,3}))?$/.exec(text) ?? [];
  const network = base && canonicalAddress(base);
  if (!network) return undefined;
  const family = familyOf(network);
  const width = family === 'ipv4' ? 32 : 128;
  const prefix = bits === undefined ? width : Number(bits) - (familyOf(base) === family ? 0 : 96);
  return prefix < 0 || prefix > width ? undefined : bitsOf(network).slice(0, 1 + prefix);
}

/** Caches what is parsed from a rule, as thousands of rules may be tried for one request. */
function cached<Key extends object, Value>(compute: (key: Key) => Value): (key: Key) => Value {
  const cache = new WeakMap<Key, Value>();
  return (key) => cache.get(key) ?? cache.set(key, compute(key)).get(key)!;
}

const prefixesOf = cached((ranges: string[]) => ranges.flatMap((range) => parseRange(range) ?? []));

/** Gives a test of whether a list of ranges holds this canonical address. */
export function rangeTest(address: string): (ranges: string[]) => boolean {
  const bits = isIP(address) ? bitsOf(address) : '';
  return (ranges) => prefixesOf(ranges).some((prefix) => bits.startsWith(prefix));
}

const SPECIAL_IPV4 =
  '0.0.0.0/8 10.0.0.0/8 100.64.0.0/10 127.0.0.0/8 169.254.0.0/16 172.16.0.0/12 192.0.0.0/24 192.168.0.0/16 198.18.0.0/15 224.0.0.0/3'.split(
    ' ',
  );
const GLOBAL_IPV6 = ['2000::/3'];
/** Teredo and 6to4 lie in global space, but carry an IPv4 address that may be private. */
const TUNNELS = ['2001::/32', '2002::/16'];

export function isPublicAddress(address: string): boolean {
  const isIn = rangeTest(address);
  return familyOf(address) === 'ipv4' ? !isIn(SPECIAL_IPV4) : isIn(GLOBAL_IPV6) && !isIn(TUNNELS);
}

export function coversPort(ports: Ports | undefined, port: number): boolean {
  return (
    !ports || ports.some((entry) => (typeof entry === 'number' ? entry === port : entry[0] <= port && port <= entry[1]))
  );
}

export function isHostPattern(pattern: string): boolean {
  return pattern === '*' || !!parseRange(pattern) || !!canonicalHost(pattern.replace(/^\*\./, ''));
}

const patternOf = cached(({ host, ports }: ConnectRule) => {
  let last = { port: -1, isCovered: false };
  return {
    prefix: parseRange(host),
    name: canonicalHost(host),
    suffix: host.startsWith('*.') ? `.${canonicalHost(host.slice(2))}` : undefined,
    /** One connection asks about its port for each of its addresses, and at each read and write. */
    covers: (port: number | undefined) =>
      port === undefined ||
      (last.port === port ? last : (last = { port, isCovered: coversPort(ports, port) })).isCovered,
  };
});

function listing(rules: ConnectRule[], address: string): ConnectRule[] {
  const bits = bitsOf(address);
  return rules.filter((rule) => {
    const { prefix } = patternOf(rule);
    return prefix !== undefined && bits.startsWith(prefix);
  });
}

/** The rules that name this host and port, or any port if none is given. A name that has none is never even looked up. */
export function rulesFor(rules: ConnectRule[], host: string, port: number | undefined): ConnectRule[] {
  const names = (rule: ConnectRule): boolean => {
    const { name, suffix } = patternOf(rule);
    return suffix ? host.endsWith(suffix) : name === host;
  };
  const particular = isIP(host) ? listing(rules, host) : rules.filter(names);
  return [...rules.filter((rule) => rule.host === '*'), ...particular].filter((rule) => patternOf(rule).covers(port));
}

/** Whether `host`, having resolved to `address`, may be dialled. Both are canonical. */
export function mayDial(rules: ConnectRule[], host: string, address: string, port: number | undefined): boolean {
  if (rulesFor(rules, host, port).length === 0) return false;
  // A private address must be listed. If the guest dialled it directly, that same rule must cover the port.
  return (
    isPublicAddress(address) || listing(rules, address).some((rule) => host !== address || patternOf(rule).covers(port))
  );
}
