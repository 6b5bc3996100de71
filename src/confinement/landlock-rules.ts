// Landlock's access rights, and which of them each version of its ABI has.
import { statSync } from 'node:fs';

export const Access = {
  execute: 1 << 0,
  writeFile: 1 << 1,
  readFile: 1 << 2,
  readDir: 1 << 3,
  truncate: 1 << 14,
  deviceIoctl: 1 << 15,
} as const;

/** The rights that mean something for a file. The kernel refuses a rule that gives a file any other. */
const FILE_RIGHTS = Access.execute | Access.writeFile | Access.readFile | Access.truncate | Access.deviceIoctl;
const BIND_AND_CONNECT = 3;
const ABSTRACT_SOCKETS_AND_SIGNALS = 3;

export interface PathRule {
  path: string;
  access: number;
}

export interface Ruleset {
  /** A struct landlock_ruleset_attr: all that is refused unless a rule allows it. */
  handled: Buffer;
  rules: PathRule[];
}

/** Version 2 added moving between folders, 3 truncation, and 5 the ioctls of devices. */
const fileSystemRights = (abi: number): number => 2 ** (abi >= 5 ? 16 : abi >= 3 ? 15 : abi >= 2 ? 14 : 13) - 1;

/** Refuses nothing but signals to processes outside the ruleset. Needs version 6. */
export const SIGNAL_SCOPE = Buffer.from(BigUint64Array.of(0n, 0n, 2n).buffer);

/** Refuses all that this version can, but for the rules. A path that does not exist is left out. */
export function ruleset(abi: number, wanted: PathRule[]): Ruleset {
  const fields = [
    fileSystemRights(abi),
    ...(abi >= 4 ? [BIND_AND_CONNECT] : []),
    ...(abi >= 6 ? [ABSTRACT_SOCKETS_AND_SIGNALS] : []),
  ];
  const rules = wanted.flatMap(({ path, access }) => {
    const stats = statSync(path, { throwIfNoEntry: false });
    return stats ? [{ path, access: access & fileSystemRights(abi) & (stats.isDirectory() ? -1 : FILE_RIGHTS) }] : [];
  });
  return { handled: Buffer.from(BigUint64Array.from(fields, BigInt).buffer), rules };
}
