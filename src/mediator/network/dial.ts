import { isIP, type LookupFunction, type TcpNetConnectOpts } from 'node:net';
import { canonicalAddress, canonicalHost, mayDial, rulesFor } from '../../access/policy/addresses.js';
import type { Authority } from '../../access/policy/authority.js';
import { denied, Refusal } from '../../access/refusal.js';
import type { OpenStream } from '../streams/open-stream.js';

/** An interpreter or a confined program. */
export interface Client {
  readonly authority: Authority;
}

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

const describe = (host: string, port: number | undefined): string =>
  port === undefined ? `look up ${host}` : `connect ${host}:${port}`;
const ruleFor = (host: string, port: number | undefined): string =>
  `{ host: "${host}"${port === undefined ? '' : `, ports: [${port}]`} } to policy.connect`;

/** Checks the name before anything is looked up or opened. Gives it in canonical form. */
export function admitHost({ authority }: Client, asked: string, port: number | undefined): string {
  const host = canonicalHost(asked);
  if (!host) throw denied(`connect "${asked.slice(0, 255)}": not a host name or an address`);
  const refusing = authority.layers.find(({ connect }) => rulesFor(connect, host, port).length === 0);
  if (!refusing) return host;
  const hint = authority.hint(refusing, ruleFor(host, port));
  throw denied(`${describe(host, port)}: no rule allows it; ${hint}`);
}

/** Gives whether what is read from there taints. */
function admitAddress({ authority }: Client, host: string, address: string, port: number | undefined): boolean {
  const refusing = authority.layers.find(({ connect }) => !mayDial(connect, host, address, port));
  if (refusing) {
    const hint = authority.hint(refusing, ruleFor(address, port));
    throw denied(`${describe(host, port)}: its address ${address} is private or not listed; ${hint}`);
  }
  const rules = authority.layers.flatMap(({ connect }) => [
    ...rulesFor(connect, host, port),
    ...rulesFor(connect, address, port),
  ]);
  return rules.some((rule) => rule.taint);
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
  const addresses = admitted(guest, host, isIP(host) ? [host] : await resolveName(guest, host), port);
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
): Promise<TcpNetConnectOpts> {
  const resolved = chosen ? [chosen] : isIP(host) ? [host] : await resolveName(guest, host, stream);
  const addresses = admitted(guest, host, resolved, port);
  stream.check = () => addresses.map((address) => admitAddress(guest, host, address, port)).includes(true);
  const found = addresses.map((address) => ({ address, family: isIP(address) }));
  const lookup: LookupFunction = (_host, _options, done) => process.nextTick(done, null, found);
  return { host, port, lookup, noDelay: true, autoSelectFamily: true, autoSelectFamilyAttemptTimeout: 1000 };
}
