import { isIP, type LookupFunction, type TcpNetConnectOpts } from 'node:net';
import { canonicalAddress, canonicalHost, mayDial, rulesFor } from '../../access/policy/addresses.js';
import type { Authority, Layer } from '../../access/policy/authority.js';
import { proxyFor, type HostProxy } from '../../access/policy/proxy.js';
import type { ConnectRule } from '../../access/policy/types.js';
import { denied, Refusal } from '../../access/refusal.js';
import type { OpenStream } from '../streams/open-stream.js';

/** An interpreter or a confined program. */
export interface Client {
  readonly authority: Authority;
  readonly machine: { proxy?: HostProxy };
}

export interface Route extends TcpNetConnectOpts {
  /** `host` is what the proxy is asked for, and `address` what the guest is told that it reached. */
  via?: { proxy: HostProxy; host: string; address: string };
}

/** Stands for the address of a name that only the proxy can resolve. */
const UNRESOLVED = '0.0.0.0';

/** Lookups cannot be cancelled and share the host's thread pool, so each guest has one under way at a time. */
const lookups = new WeakMap<Client, { last: Promise<unknown>; waiting: number }>();
/** A guest that closes its socket frees the socket's place, but its lookup still waits. */
const MAX_WAITING_LOOKUPS = 128;
/** Whoever owns a name decides how many addresses it has, and each is checked against every rule. */
const MAX_ADDRESSES_PER_FAMILY = 8;
/** What each guest was last told of a name. Node's `net` looks a name up, and then dials one of its addresses. */
const answers = new WeakMap<Client, Map<string, string[]>>();
const MAX_REMEMBERED_NAMES = 256;

function lookUp(host: string, stream?: OpenStream): Promise<string[]> {
  return import('node:dns').then(
    ({ default: dns }) =>
      new Promise((resolve, reject) => {
        if (stream?.isClosed) return resolve([]);
        dns.lookup(host, { all: true }, (error, found) => {
          if (error) return reject(error);
          const counts = new Map<number, number>();
          const kept = found.filter(
            ({ family }) => counts.set(family, (counts.get(family) ?? 0) + 1).get(family)! <= MAX_ADDRESSES_PER_FAMILY,
          );
          resolve(kept.flatMap(({ address }) => canonicalAddress(address) ?? []));
        });
      }),
  );
}

function resolveName(guest: Client, host: string, stream?: OpenStream): Promise<string[]> {
  const queue = lookups.get(guest) ?? { last: Promise.resolve(), waiting: 0 };
  lookups.set(guest, queue);
  if (queue.waiting >= MAX_WAITING_LOOKUPS)
    throw new Refusal('EAI_AGAIN', `${MAX_WAITING_LOOKUPS} names are waiting to be looked up`);
  queue.waiting++;
  const lookup = queue.last.then(() => lookUp(host, stream)).finally(() => queue.waiting--);
  queue.last = lookup.catch(() => {});
  return lookup;
}

const endpoint = (host: string, port: number | undefined): string => (port === undefined ? host : `${host}:${port}`);
const describe = (host: string, port: number | undefined): string =>
  port === undefined ? `look up ${host}` : `connect ${host}:${port}`;
const ruleFor = (host: string, port: number | undefined): string =>
  `{ host: "${host}"${port === undefined ? '' : `, ports: [${port}]`} } to policy.connect`;

/** Checks the name before anything is looked up or opened. Gives it in canonical form. */
export function admitHost({ authority }: Pick<Client, 'authority'>, asked: string, port: number | undefined): string {
  const host = canonicalHost(asked);
  if (!host) throw denied(`connect "${asked.slice(0, 255)}": not a host name or an address`);
  const refusing = authority.layers.find(({ connect }) => rulesFor(connect, host, port).length === 0);
  if (!refusing) return host;
  const hint = authority.hint(refusing, ruleFor(host, port));
  throw denied(`${describe(host, port)}: no rule allows it; ${hint}`).about('net', endpoint(host, port));
}

const taints = ({ authority }: Client, host: string, port: number | undefined): boolean =>
  authority.layers.some(({ connect }) => rulesFor(connect, host, port).some((rule) => rule.taint));

/** Gives whether what is read from there taints. */
function admitAddress(guest: Client, host: string, address: string, port: number | undefined): boolean {
  const { authority } = guest;
  const refusing = authority.layers.find(({ connect }) => !mayDial(connect, host, address, port));
  if (refusing) {
    const hint = authority.hint(refusing, ruleFor(address, port));
    throw denied(`${describe(host, port)}: its address ${address} is private or not listed; ${hint}`).about(
      'net',
      endpoint(address, port),
    );
  }
  return taints(guest, host, port) || taints(guest, address, port);
}

/**
 * A proxy resolves a name for itself, perhaps to a private address. So it is given only names that the rules spell out.
 * For one that only `*` allows, it is given an address that was checked.
 */
function proxyResolves({ authority, machine }: Client, host: string, port: number | undefined): boolean {
  const isNamed = (rules: ConnectRule[]): boolean => rulesFor(rules, host, port).some((rule) => rule.host !== '*');
  return !isIP(host) && !!proxyFor(machine.proxy, host) && isNamed(authority.base.connect);
}

/** Behind a proxy the machine may know no outside names. Then there are no addresses to check. */
async function resolveToDial(
  guest: Client,
  host: string,
  port: number | undefined,
  stream?: OpenStream,
): Promise<string[]> {
  if (isIP(host)) return admitted(guest, host, [host], port);
  const found = await resolveName(guest, host, stream).catch((error: unknown) => {
    if (error instanceof Refusal || port === undefined || !proxyResolves(guest, host, port)) throw error;
  });
  return found ? admitted(guest, host, found, port) : [UNRESOLVED];
}

/** A stream is checked at each read and write. Layers never change, so the same ones give the same answer. */
export function untilPolicyChanges({ authority }: Client, check: () => boolean): () => boolean {
  let last: { layers: Layer[]; taints: boolean } | undefined;
  return () => {
    const { layers } = authority;
    if (last?.layers.length !== layers.length || last.layers.some((layer, index) => layer !== layers[index]))
      last = { layers, taints: check() };
    return last.taints;
  };
}

function admitted(guest: Client, host: string, found: string[], port: number | undefined): string[] {
  let refusal: unknown;
  const addresses = found.filter((address) => {
    try {
      admitAddress(guest, host, address, port);
      return true;
    } catch (error) {
      refusal ??= error;
      return false;
    }
  });
  if (addresses.length === 0) throw refusal ?? new Refusal('ENOTFOUND', 'ENOTFOUND');
  return addresses;
}

/** The addresses of an admitted name that the guest may dial. */
export async function addressesOf(guest: Client, host: string, port: number | undefined): Promise<string[]> {
  const addresses = await resolveToDial(guest, host, port);
  const known = answers.get(guest) ?? new Map<string, string[]>();
  answers.set(guest, known);
  known.delete(host);
  known.set(host, addresses);
  if (known.size > MAX_REMEMBERED_NAMES) known.delete(known.keys().next().value!);
  return addresses;
}

export const wasAnswered = (guest: Client, host: string, address: string): boolean =>
  !!answers.get(guest)?.get(host)?.includes(address);

/**
 * Resolves the name once, unless an address that it resolved to is given. Gives options for `connect` whose `lookup` can
 * only answer with the addresses that were checked. From then on the stream is held to the policy for those addresses.
 */
export async function route(
  guest: Client,
  stream: OpenStream,
  host: string,
  port: number,
  chosen?: string,
): Promise<Route> {
  const addresses = chosen ? [chosen] : await resolveToDial(guest, host, port, stream);
  const isByName = proxyResolves(guest, host, port);
  const check =
    isByName && addresses[0] === UNRESOLVED
      ? () => (admitHost(guest, host, port), taints(guest, host, port))
      : () => addresses.map((address) => admitAddress(guest, host, address, port)).includes(true);
  stream.check = untilPolicyChanges(guest, check);
  stream.check();
  const proxy = proxyFor(guest.machine.proxy, host);
  if (proxy) return { port, via: { proxy, host: isByName ? host : addresses[0], address: addresses[0] } };
  const found = addresses.map((address) => ({ address, family: isIP(address) }));
  const lookup: LookupFunction = (_host, _options, done) => process.nextTick(done, null, found);
  return { host, port, lookup, noDelay: true, autoSelectFamily: true, autoSelectFamilyAttemptTimeout: 1000 };
}
