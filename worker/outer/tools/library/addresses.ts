import type { BlockList, IPVersion } from 'node:net';
import { text, type Table } from './table.js';

const METHODS = /^((add|remove)(Address|Range|Subnet)|check|clear)$/;

export const ADDRESSES: Table = {
  socketAddress: ({ builtin }, address: string, port: number, family: IPVersion, flowlabel: number) =>
    new (builtin('net').SocketAddress)({ address, port, family, flowlabel }),
  canonicalAddress({ builtin }, address: string) {
    const { isIP, SocketAddress } = builtin('net');
    const family = isIP(text(address));
    return family ? new SocketAddress({ address, family: family === 4 ? 'ipv4' : 'ipv6' }).address : undefined;
  },
  blockList({ builtin }, state: { list?: BlockList }, method: string, family: string, ...operands: unknown[]) {
    const list = (state.list ??= new (builtin('net').BlockList)());
    if (!METHODS.test(text(method))) return list.rules;
    const args = [...operands.filter((operand) => operand !== undefined), family];
    return Reflect.apply(Reflect.get(list, method) as () => unknown, list, args) as unknown;
  },
};
