import { invalidOption } from '../../errors.js';
import { canonicalAddress, isHostPattern, parseRange } from './addresses.js';
import * as check from '../check.js';
import type { ConnectRule, ExecRule, FsRule, ListenRule, Policy, Ports, UnixRule } from './types.js';

export type * from './types.js';

const MAX_RULES = 256;
const port = check.integer(0, 65535);

const ports: check.Check<Ports> = check.listOf((value, name) => {
  if (!Array.isArray(value)) return port(value, name);
  const range = check.listOf(port)(value, name);
  if (range.length !== 2 || range[0] > range[1]) throw invalidOption(`${name} must be a port or [lowest, highest]`);
  return range as [number, number];
}, MAX_RULES);

const textThat = (expected: string, fits: (text: string) => unknown): check.Check<string> =>
  check.satisfying(expected, (value) => typeof value === 'string' && value.length <= 255 && !!fits(value));

const fsRule = check.objectOf<FsRule>(
  {
    dir: check.path,
    access: check.oneOf('read', 'write', 'readwrite'),
    name: textThat('made of letters, digits and _', (text) => /^\w+$/.test(text)),
    subdirs: check.boolean,
    exclusive: check.boolean,
    dotfiles: check.boolean,
    symlinks: check.oneOf('inside', 'ignore', 'refuse'),
    maxBytes: check.number(0),
    taint: check.boolean,
  },
  ['dir', 'access'],
);
const connectRule = check.objectOf<ConnectRule>(
  {
    host: textThat('a host name, an address or a CIDR block, with no scheme or port', isHostPattern),
    ports,
    taint: check.boolean,
  },
  ['host'],
);
const listenRule = check.objectOf<ListenRule>(
  {
    ports,
    address: textThat('an IP address', canonicalAddress),
    from: check.listOf(textThat('an address or a CIDR block', parseRange), MAX_RULES),
  },
  ['ports'],
);
const UNIX_KEYS = { path: check.path, name: check.word };
const EXEC_KEYS = {
  name: check.word,
  command: check.path,
  args: check.callable as check.Check<ExecRule['args']>,
  confined: check.boolean,
};
const unixRule = check.objectOf<UnixRule>(UNIX_KEYS, ['path', 'name']);
const execRule = check.objectOf<ExecRule>(EXEC_KEYS, ['name', 'command']);

const RULE_LISTS = {
  fs: check.listOf(fsRule, MAX_RULES),
  connect: check.listOf(connectRule, MAX_RULES),
  listen: check.listOf(listenRule, MAX_RULES),
  unix: check.listOf(unixRule, MAX_RULES),
  exec: check.listOf(execRule, MAX_RULES),
};

export const checkPolicy = check.objectOf<Policy>(RULE_LISTS);

export const checkProgramPolicy = check.objectOf<Pick<Policy, 'fs' | 'connect' | 'listen'>>({
  fs: RULE_LISTS.fs,
  connect: RULE_LISTS.connect,
  listen: RULE_LISTS.listen,
});

/** A policy that only narrows another picks sockets and programs by name, so their real paths may be left out. */
export const checkNarrowing = check.objectOf<Policy>({
  ...RULE_LISTS,
  unix: check.listOf(check.objectOf<UnixRule>(UNIX_KEYS, ['name']), MAX_RULES),
  exec: check.listOf(check.objectOf<ExecRule>(EXEC_KEYS, ['name']), MAX_RULES),
});
