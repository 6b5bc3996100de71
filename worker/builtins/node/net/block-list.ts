import { callLibrary } from '../../../runtime/api.js';
import { fromJson, type Exports } from '../../internal/node-library/library.js';

const [AF_INET, AF_INET6] = [2, 10];
const nameOf = (family: number): string => (family === AF_INET ? 'ipv4' : 'ipv6');

class SocketAddress {
  readonly fields: { address: string; port: number; family: number; flowlabel: number };

  constructor(address: string, port: number, family: number, flowlabel: number) {
    this.fields = {
      ...fromJson<SocketAddress['fields']>('socketAddress', address, port, nameOf(family), flowlabel),
      family,
    };
  }

  detail(out: object): object {
    return Object.assign(out, this.fields);
  }

  flowlabel(): number {
    return this.fields.flowlabel;
  }
}

/** The object itself is the key to its list in the outer realm. */
class BlockList {
  #call(method: string, { fields }: SocketAddress, second?: string | number): unknown {
    return callLibrary('blockList', this, method, nameOf(fields.family), fields.address, second);
  }

  addAddresses(addresses: SocketAddress[]): void {
    for (const address of addresses) this.#call('addAddress', address);
  }

  addRange(start: SocketAddress, end: SocketAddress): boolean {
    try {
      this.#call('addRange', start, end.fields.address);
      return true;
    } catch {
      return false;
    }
  }

  addAddress = (address: SocketAddress): unknown => this.#call('addAddress', address);
  addSubnet = (network: SocketAddress, prefix: number): unknown => this.#call('addSubnet', network, prefix);
  removeAddress = (address: SocketAddress): unknown => this.#call('removeAddress', address);
  removeRange = (start: SocketAddress, end: SocketAddress): unknown =>
    this.#call('removeRange', start, end.fields.address);
  removeSubnet = (network: SocketAddress, prefix: number): unknown => this.#call('removeSubnet', network, prefix);
  check = (address: SocketAddress): unknown => this.#call('check', address);
  checkString = (address: string, family: number): unknown =>
    callLibrary('blockList', this, 'check', nameOf(family), address);
  clear = (): unknown => callLibrary('blockList', this, 'clear');
  getRules = (): string[] => fromJson<string[]>('blockList', this, 'rules');
  getSize = (): number => this.getRules().length;
}

export const blockList = (): Exports => ({ AF_INET, AF_INET6, SocketAddress, BlockList });
