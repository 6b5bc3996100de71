// Looking names up. The supervisor answers for those that the policy lets the guest dial; DNS itself is not spoken.
import { askAsync, callLibrary, unsupported } from '../../../runtime/api.js';
import { requireNode } from '../../internal/node-library/index.js';
import type { Exports } from '../../internal/node-library/library.js';
import { mayUse } from '../../may-use.js';
import { intent } from './intent.js';
import { uv, whenAnswered } from './status.js';
import type { Request } from './stream-wrap.js';

const ORDERS = { DNS_ORDER_VERBATIM: 0, DNS_ORDER_IPV4_FIRST: 1, DNS_ORDER_IPV6_FIRST: 2 };
const familyOf = (address: string): number => (address.includes(':') ? 6 : 4);

function getaddrinfo(request: Request & Exports, name: string, family: number, _hints: number, order: number): number {
  const { dialPort, isListening } = intent.now;
  const answer =
    isListening && name === 'localhost' ? Promise.resolve(['127.0.0.1']) : askAsync<string[]>('lookup', name, dialPort);
  whenAnswered(answer, (status, all = []) => {
    if (status === uv('EACCES') && dialPort !== undefined && request.callback) {
      const { ExceptionWithHostPort } = requireNode('internal/errors');
      return request.callback(new ExceptionWithHostPort(status, 'connect', name, dialPort)) as void;
    }
    const found = all.filter((address) => !family || familyOf(address) === family);
    if (order !== ORDERS.DNS_ORDER_VERBATIM)
      found.sort((a, b) => (familyOf(a) - familyOf(b)) * (order === ORDERS.DNS_ORDER_IPV4_FIRST ? 1 : -1));
    if (dialPort !== undefined && !mayUse('timers')) found.splice(1);
    request.oncomplete(status || (found.length > 0 ? 0 : uv('EAI_NONAME')), found);
  });
  return 0;
}

const refuse = (what: string) => (): never => {
  throw unsupported(what, 'use dns.lookup');
};

/** A resolver can be made, as packages do when they load, but not asked. */
function ChannelWrap(): object {
  const known: Exports = { getServers: () => [], cancel() {} };
  return new Proxy(known, {
    get: (_target, key: string) => (known[key] as unknown) ?? refuse(`dns.Resolver's ${String(key)}`),
  });
}

export const caresWrap = (): Exports => ({
  ...ORDERS,
  AI_ADDRCONFIG: 32,
  AI_ALL: 16,
  AI_V4MAPPED: 8,
  GetAddrInfoReqWrap: class GetAddrInfoReqWrap {},
  GetNameInfoReqWrap: class GetNameInfoReqWrap {},
  QueryReqWrap: class QueryReqWrap {},
  ChannelWrap,
  getaddrinfo,
  getnameinfo: refuse('dns.lookupService'),
  canonicalizeIP: (address: string) => callLibrary('canonicalAddress', address),
  convertIpv6StringToBuffer(address: string) {
    const canonical = new (requireNode('internal/url').URL)(`http://[${address.split('%')[0]}]`).hostname as string;
    const [head, tail = []] = canonical
      .slice(1, -1)
      .split('::')
      .map((part) => part.split(':').filter(Boolean));
    const groups = [...head, ...Array<string>(8 - head.length - tail.length).fill('0'), ...tail];
    return requireNode('buffer').Buffer.from(groups.map((group) => group.padStart(4, '0')).join(''), 'hex') as unknown;
  },
});
