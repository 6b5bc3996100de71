import { BlockList } from 'node:net';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import {
  canonicalAddress,
  canonicalHost,
  isPublicAddress,
  mayDial,
  rangeTest,
} from '../../src/access/policy/addresses.ts';

// Nothing here is dialled.

test.each([
  ['Example.COM.', 'example.com'],
  ['bücher.example', 'xn--bcher-kva.example'],
  ['0x7f.1', '127.0.0.1'],
  ['2130706433', '127.0.0.1'],
  ['[::FFFF:7f00:1]', '127.0.0.1'],
  ['0:0:0:0:0:0:0:1', '::1'],
  ['fe80::1%eth0', undefined],
  ['a.example@b.example', undefined],
  ['a.example/b', undefined],
  ['', undefined],
])('the host %j is %j', (host, canonical) => {
  expect(canonicalHost(host)).toBe(canonical);
});

test('private, link-local and translated addresses are not public', () => {
  const special =
    '0.0.0.0 10.1.2.3 100.64.0.1 127.9.9.9 169.254.1.1 172.31.255.255 192.168.0.1 224.0.0.1 255.255.255.255 :: ::1 fe80::1 fd00::1 ff02::1 64:ff9b::a00:1 2002:a00:1::1';
  expect(special.split(' ').filter(isPublicAddress)).toEqual([]);
  expect(['203.0.113.7', '172.32.0.1', '2001:db8::1'].map(isPublicAddress)).toEqual([true, true, true]);
});

const PUBLIC = '203.0.113.7';
test.each([
  [[{ host: 'api.example' }], 'api.example', PUBLIC, 1, true],
  [[{ host: 'api.example' }], 'evilapi.example', PUBLIC, 1, false],
  [[{ host: 'api.example' }], PUBLIC, PUBLIC, 1, false],
  [[{ host: 'api.example' }], 'api.example', '10.0.0.1', 1, false],
  [[{ host: 'api.example' }, { host: '10.0.0.0/8' }], 'api.example', '10.0.0.1', 1, true],
  [[{ host: '10.0.0.0/8' }], 'api.example', '10.0.0.1', 1, false],
  [[{ host: '*.example' }], 'a.b.example', PUBLIC, 1, true],
  [[{ host: '*.b.example' }], 'b.example', PUBLIC, 1, false],
  [[{ host: '*' }], PUBLIC, PUBLIC, 1, true],
  [[{ host: '*' }], '127.0.0.1', '127.0.0.1', 1, false],
  [[{ host: '*' }, { host: '127.0.0.1', ports: [80] }], '127.0.0.1', '127.0.0.1', 22, false],
  [[{ host: '10.0.0.0/31' }], '10.0.0.2', '10.0.0.2', 1, false],
  [[{ host: '::/0' }], '10.0.0.2', '10.0.0.2', 1, false],
  [[{ host: '::ffff:10.0.0.0/104' }], '10.0.0.2', '10.0.0.2', 1, true],
  [[{ host: 'fd00::/8', ports: [1, [80, 90]] }], 'fd12::1', 'fd12::1', 90, true],
  [[{ host: 'fd00::/8', ports: [1, [80, 90]] }], 'fd12::1', 'fd12::1', 91, false],
  [[{ host: PUBLIC, ports: [] }], PUBLIC, PUBLIC, 1, false],
])('under %j, %s at %s port %i: %s', (rules, host, address, port, allowed) => {
  expect(mayDial(rules, host, address, port)).toBe(allowed);
});

test("a range holds the addresses that Node's BlockList says it does", () => {
  const group = fc.constantFrom('0', '0', '1', '8000', 'fffe');
  const families = {
    ipv4: [
      fc.array(fc.constantFrom(0, 1, 128, 255), { minLength: 4, maxLength: 4 }).map((bytes) => bytes.join('.')),
      32,
    ],
    ipv6: [fc.array(group, { minLength: 8, maxLength: 8 }).map((groups) => groups.join(':')), 128],
  };
  for (const [family, [addresses, width]] of Object.entries(families)) {
    const agrees = fc.property(addresses, addresses, fc.nat(width), (network, address, bits) => {
      const block = new BlockList();
      block.addSubnet(network, bits, family);
      expect(rangeTest(canonicalAddress(address))([`${network}/${bits}`])).toBe(block.check(address, family));
    });
    fc.assert(agrees, { seed: 1, numRuns: 2000 });
  }
});
