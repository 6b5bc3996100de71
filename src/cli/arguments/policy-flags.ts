import { existsSync, readFileSync } from 'node:fs';
import { isIP } from 'node:net';
import { basename, dirname, resolve } from 'node:path';
import { parse, printParseErrorCode, type ParseError } from 'jsonc-parser';
import { toUtf8 } from '../../common/text.js';
import { errorCode, errorMessage } from '../../common/error-fields.js';
import type { Policy } from '../../index.js';
import { withinTime } from '../../common/time-limit.js';
import { UsageError } from './usage-error.js';

export interface PolicyFlags {
  allowRead?: string[];
  allowWrite?: string[];
  allowNet?: string[];
  allowRun?: string[];
  policy?: string;
}

/** The working folder, in a spelling by which `exec` tells the bare flag from `=.`. */
export const BARE_FOLDER = './.';

/** What each flag allows when it has no list. Unlike in Deno that is not every file, as a guest needs a folder's token. */
export const BARE_ALLOWANCES: Record<string, string | undefined> = {
  '--allow-read': BARE_FOLDER,
  '--allow-write': BARE_FOLDER,
  '--allow-net': '*',
  '--allow-run': undefined,
};

/** The time limit for matching a guest's argument, as `(a+)+` can take exponential time. A timeout refuses the call. */
const MATCH_MS = 100;

type Rules<Key extends keyof Policy> = NonNullable<Policy[Key]>;

function folderRule(flag: string, dir: string, access: 'read' | 'write'): Rules<'fs'>[number] {
  // A path to write need not exist: the guest may create it.
  if (access === 'read' && !existsSync(dir)) throw new UsageError(`${flag}: there is no file or folder "${dir}"`);
  return { dir, access };
}

/** As in Deno, a local address with a port may be listened on too. */
function networkRules(entry: string): Pick<Policy, 'connect' | 'listen'> {
  const [, name, port] = isIP(entry.replace(/\/\d+$/, ''))
    ? [entry, entry]
    : (/^(\[.*\]|[^:]*)(?::(\d+))?$/.exec(entry) ?? []);
  if (name === undefined)
    throw new UsageError(`--allow-net: "${entry}" is not a host with an optional port, such as example.com:443`);
  const host = name.replace(/^\[(.*)\]$/, '$1') || '0.0.0.0';
  const ports = port === undefined ? undefined : [Number(port)];
  const addresses = host === 'localhost' ? ['127.0.0.1', '::1'] : isIP(host) ? [host] : [];
  return {
    connect: [...new Set([host, ...addresses])].map((each) => ({ host: each, ports })),
    listen: addresses.map((address) => ({ address, ports: ports ?? [[0, 65535]] })),
  };
}

/** In a file, `args` is a list of regular expressions, one for each argument, which must match all of it. */
function argumentVetter(patterns: unknown, where: string): ((args: string[]) => boolean) | undefined {
  if (patterns === undefined) return undefined;
  try {
    if (!Array.isArray(patterns) || !patterns.every((pattern) => typeof pattern === 'string'))
      throw new Error('it must be a list of strings');
    const expressions = patterns.map((pattern) => new RegExp(`^(?:${new RegExp(pattern, 'u').source})$`, 'u'));
    return (args) =>
      args.length === expressions.length &&
      withinTime(MATCH_MS, () => args.every((arg, index) => expressions[index].test(arg)));
  } catch (error) {
    throw new UsageError(`${where}: ${errorMessage(error)}`);
  }
}

function readJson(file: string): unknown {
  let text: string;
  try {
    text = toUtf8(readFileSync(file)).toString();
  } catch (error) {
    throw new UsageError(
      `--policy: cannot read ${file}: ${errorCode(error) === 'ENOENT' ? 'no such file' : errorMessage(error)}`,
    );
  }
  const errors: ParseError[] = [];
  const value = parse(text, errors, { allowTrailingComma: true }) as unknown;
  if (errors.length === 0) return value;
  const line = text.slice(0, errors[0].offset).split('\n').length;
  throw new UsageError(`--policy: ${file} is not valid JSON: ${printParseErrorCode(errors[0].error)} on line ${line}`);
}

/** Reads a policy file: resolves its paths against the file and compiles `args`. The library validates the rules. */
function readPolicyFile(file: string): Policy {
  const policy = readJson(file) as Record<string, unknown> | null;
  if (typeof policy !== 'object' || policy === null || Array.isArray(policy))
    throw new UsageError(`--policy: ${file} must hold a JSON object`);
  for (const [section, key] of Object.entries({ fs: 'dir', connect: '', listen: '', unix: 'path', exec: 'command' })) {
    const rules = policy[section] ?? [];
    if (!Array.isArray(rules)) throw new UsageError(`--policy: "${section}" in ${file} must be a list of rules`);
    rules.forEach((rule: Record<string, unknown> | null, index) => {
      const path = rule?.[key];
      if (typeof path === 'string' && path !== '' && (section !== 'exec' || /[\\/]/.test(path)))
        rule![key] = resolve(dirname(file), path);
      if (section === 'exec' && rule?.args !== undefined)
        rule.args = argumentVetter(rule.args, `--policy: exec[${index}].args`);
    });
  }
  return policy;
}

export function policyFrom({
  allowRead = [],
  allowWrite = [],
  allowNet = [],
  allowRun = [],
  policy: file,
}: PolicyFlags): Policy {
  const policy = file === undefined ? {} : readPolicyFile(file);
  const network = allowNet.map(networkRules);
  return {
    ...policy,
    fs: [
      ...allowRead.map((dir) => folderRule('--allow-read', dir, 'read')),
      ...allowWrite.map((dir) => folderRule('--allow-write', dir, 'write')),
      ...(policy.fs ?? []),
    ],
    connect: [...(policy.connect ?? []), ...network.flatMap(({ connect }) => connect!)],
    listen: [...(policy.listen ?? []), ...network.flatMap(({ listen }) => listen!)],
    exec: [
      ...(policy.exec ?? []),
      ...allowRun.flatMap((command) => [...new Set([command, basename(command)])].map((name) => ({ name, command }))),
    ],
  };
}

/** With a project, bare --allow-write is all of it, bare --allow-read adds nothing, and what is written can be read. */
export function projectAndPolicy(flags: PolicyFlags): { project: 'read' | 'readwrite'; policy: Policy } {
  const named = (paths: string[] = []): string[] => paths.filter((path) => path !== BARE_FOLDER);
  const policy = policyFrom({ ...flags, allowRead: named(flags.allowRead), allowWrite: [] });
  const writable = named(flags.allowWrite).map((dir) => ({ dir, access: 'readwrite' as const }));
  return {
    project: flags.allowWrite?.includes(BARE_FOLDER) ? 'readwrite' : 'read',
    policy: { ...policy, fs: [...policy.fs!, ...writable] },
  };
}
