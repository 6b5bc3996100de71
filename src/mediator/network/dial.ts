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

function lookUp(host: string, stream: OpenStream): Promise<string[]> {
  return import('node:dns').then(
    ({ default: dns }) =>
      new Promise((resolve, reject) => {
        if (stream.isClosed) return resolve([]);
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

function resolveName(guest: Client, host: string, stream: OpenStream): Promise<string[]> {
  const queue = lookups.get(guest) ?? { last: Promise.resolve(), waiting: 0 };
  lookups.set(guest, queue);
  if (queue.waiting >= MAX_WAITING_LOOKUPS)
    throw new Refusal('EAI_AGAIN', `${MAX_WAITING_LOOKUPS} names are waiting to be looked up`);
  queue.waiting++;
  const lookup = queue.last.then(() => lookUp(host, stream)).finally(() => queue.waiting--);
  queue.last = lookup.catch(() => {});
  return lookup;
}

/** Checks the name before anything is looked up or opened. Gives it in canonical form. */
export function admitHost({ authority }: Client, asked: string, port: number): string {
  const host = canonicalHost(asked);
  if (!host) throw denied(`connect "${asked.slice(0, 255)}": not a host name or an address`);
  const refusing = authority.layers.find(({ connect }) => rulesFor(connect, host, port).length === 0);
  if (!refusing) return host;
  const hint = authority.hint(refusing, `{ host: "${host}", ports: [${port}] } to policy.connect`);
  throw denied(`connect ${host}:${port}: no rule allows it; ${hint}`);
}

/** Gives whether what is read from there taints. */
function admitAddress({ authority }: Client, host: string, address: string, port: number): boolean {
  const refusing = authority.layers.find(({ connect }) => !mayDial(connect, host, address, port));
  if (refusing) {
    const hint = authority.hint(refusing, `{ host: "${address}", ports: [${port}] } to policy.connect`);
    throw denied(`connect ${host}:${port}: its address ${address} is private or not listed; ${hint}`);
  }
  const rules = authority.layers.flatMap(({ connect }) => [
    ...rulesFor(connect, host, port),
    ...rulesFor(connect, address, port),
  ]);
  return rules.some((rule) => rule.taint);
}

/**
 * Resolves the name once, and gives options for `connect` whose `lookup` can only answer with the addresses that were
 * checked. From then on the stream is held to the policy for those addresses.
 */
export async function route(guest: Client, stream: OpenStream, host: string, port: number): Promise<TcpNetConnectOpts> {
  let refusal: unknown;
  const addresses = (isIP(host) ? [host] : await resolveName(guest, host, stream)).filter((address) => {
    try {
      admitAddress(guest, host, address, port);
      return true;
    } catch (error) {
      refusal ??= error;
      return false;
    }
  });
  if (addresses.length === 0) throw refusal ?? new Refusal('ENOTFOUND', 'ENOTFOUND');
  stream.check = () => addresses.map((address) => admitAddress(guest, host, address, port)).includes(true);
  const found = addresses.map((address) => ({ address, family: isIP(address) }));
  const lookup: LookupFunction = (_host, _options, done) => process.nextTick(done, null, found);
  return { host, port, lookup, noDelay: true, autoSelectFamily: true, autoSelectFamilyAttemptTimeout: 1000 };
}
