// Turns options into the rights of a new interpreter, before any process is started.
import { statSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { resolve } from 'node:path';
import { Authority, toLayer } from '../../access/policy/authority.js';
import type { FsRule } from '../../access/policy/types.js';
import * as check from '../../access/check.js';
import type { Grants } from '../../access/grants.js';
import { DEFAULT_MASK, MASK_CHANGES } from '../../access/mask.js';
import { Packages } from '../../access/packages/packages.js';
import { harmlessVariables } from '../../access/project/environment.js';
import { Project } from '../../access/project/project.js';
import { findProject } from '../../access/project/root.js';
import { nameProjectFolders, withProject } from '../../access/project/rules.js';
import { denied } from '../../access/refusal.js';
import { segmentsWithin } from '../../common/path-segments.js';
import { InterpError, invalidOption } from '../../errors.js';
import { guestLayer } from '../../mediator/interps/restrict.js';
import { readLocale } from '../../process/locale.js';
import { namedToken } from '../../wire/token-form.js';
import { checkLimits, DEFAULT_LIMITS, projectRootOf } from '../options.js';
import type { Guest } from '../../mediator/guest.js';
import type { BaseOptions, HostFunction, InterpOptions, Limits } from '../types.js';

export interface Plan {
  isSafe: boolean;
  bare: boolean;
  cwd: string;
  /** Whether the guest gets a working folder that stands for `cwd`. */
  entersCwd: boolean;
  env: Record<string, string>;
  locale: string | undefined;
  /** For the log. */
  warnings: string[];
  stdin?: InterpOptions['stdin'];
  /** The real path of its private folder, which is yet to be made. */
  tmpdir?: string;
  limits: Required<Limits>;
  mask: string[];
  base: BaseOptions;
  aliases: Record<string, HostFunction>;
  packages: Packages;
  project?: Project;
  authority: Authority;
  isMadeByGuest: boolean;
  /** A worker thread, which shares its creator's grants. */
  isWorker?: boolean;
  toJSON?: boolean;
}

/** An interpreter whose guest asks for a child, or an ancestor of it. */
export interface Creator extends Guest {
  readonly parent: Creator | undefined;
  readonly limits: Required<Limits>;
  readonly family: { descendantCount: number };
}

function maskOf({ permit = [], deny = [] }: Pick<InterpOptions, 'permit' | 'deny'>): string[] {
  return MASK_CHANGES.deny(MASK_CHANGES.permit(DEFAULT_MASK, permit), deny);
}

function temporaryRule(maxBytes: number): FsRule {
  return {
    dir: resolve(tmpdir(), `safe-interp-${crypto.randomUUID()}`),
    access: 'readwrite',
    name: 'tmpdir',
    maxBytes,
  };
}

function projectFor(options: InterpOptions, cwd: string): Project | undefined {
  if (!options.project) return undefined;
  const given = projectRootOf(options);
  const root = given === undefined ? findProject(cwd) : resolve(cwd, given.dir);
  if (!statSync(root, { throwIfNoEntry: false })?.isDirectory())
    throw invalidOption(`project: ${root} is not a folder`);
  return new Project(root, cwd, options.project === 'readwrite', given?.name);
}

export function planForHost(options: InterpOptions, parent: Pick<Guest, 'cwd' | 'isSafe'> | undefined): Plan {
  const cwd = resolve(parent?.cwd ?? '', options.cwd ?? '');
  if (options.cwd && !statSync(cwd, { throwIfNoEntry: false })?.isDirectory())
    throw invalidOption(`cwd: ${cwd} is not a folder`);
  const { accessPath = [], autoPath, statics, nested, deleteHook, strictNames, policy = {} } = options;
  const unix = policy.unix?.map((rule) => ({ ...rule, path: resolve(cwd, rule.path) })) ?? [];
  const isSafe = options.safe !== false || !!parent?.isSafe;
  if (!isSafe && options.stdin !== undefined)
    throw invalidOption(
      'stdin is only for a safe interpreter; give a trusted one its input as a channel or an argument',
    );
  const temporary = options.tmpdir && temporaryRule(options.tmpdir.maxBytes);
  const fs = [...(policy.fs ?? []), ...(temporary ? [temporary] : [])];
  const TMPDIR = temporary && (isSafe ? `/${namedToken(temporary.name!)}` : temporary.dir);
  const project = projectFor(options, cwd);
  const env = { ...(project && harmlessVariables()), ...options.env, ...(TMPDIR && { TMPDIR }) };
  const layer = toLayer({ ...policy, fs, unix }, (dir) => resolve(cwd, dir));
  return {
    isSafe,
    bare: options.bare ?? false,
    cwd,
    entersCwd: options.cwd !== undefined,
    env,
    ...readLocale(isSafe ? env : {}),
    stdin: options.stdin,
    tmpdir: temporary?.dir,
    limits: { ...DEFAULT_LIMITS, ...options.limits },
    mask: maskOf(options),
    base: { accessPath, autoPath, statics, nested, deleteHook, strictNames },
    aliases: options.aliases ?? {},
    packages: new Packages(options.packages ?? [], cwd),
    project,
    authority: new Authority(project ? withProject(layer, project) : layer),
    isMadeByGuest: false,
    toJSON: options.toJSON,
  };
}

const names = check.listOf(
  check.satisfying<string>('a short string', (value) => typeof value === 'string' && value.length <= 4096),
  256,
);
const checkGuestOptions = check.objectOf<
  Omit<
    InterpOptions,
    'name' | 'autoPath' | 'deleteHook' | 'cwd' | 'aliases' | 'policy' | 'toJSON' | 'stdin' | 'tmpdir' | 'project'
  > & {
    policy?: object;
  }
>({
  safe: check.boolean,
  bare: check.boolean,
  accessPath: names,
  statics: check.boolean,
  nested: check.boolean,
  strictNames: check.boolean,
  packages: names,
  env: check.recordOf(check.text),
  permit: names,
  deny: names,
  limits: checkLimits,
  policy: check.record,
});

export function requireRoomForChild(creator: Creator): void {
  for (let ancestor: Creator | undefined = creator; ancestor; ancestor = ancestor.parent) {
    if (ancestor.family.descendantCount >= ancestor.limits.children) {
      throw new InterpError(
        'ERR_LIMIT_CHILDREN',
        `there may be at most ${ancestor.limits.children} child interpreters and workers; end one, or raise limits.children`,
      );
    }
  }
}

/** A guest can give a child nothing that it lacks. As in Tcl, the child is bare unless it is given something to load. */
export function planForGuest(given: unknown, creator: Creator): Plan {
  const options = checkGuestOptions(given, '');
  const { grants, base } = creator;
  const refuse = (what: string): Error =>
    denied(`interp.create: ${what} is not the guest's to give`, `${what} is not yours to give`);
  const accessPath = (options.accessPath ?? []).map((path) => {
    const dir = grants.tokens.toReal(path);
    if (!dir || !grants.listed(dir)) throw refuse(`the folder ${JSON.stringify(path)}`);
    return dir;
  });
  const packages = (options.packages ?? []).map((name) => {
    const granted = grants.packages.named(name) ?? grants.packages.at(grants.tokens.parse(name)?.dir ?? '');
    if (!granted) throw refuse(`the package ${JSON.stringify(name)}`);
    return granted;
  });
  const lacking = creator.mask.find((name) => !MASK_CHANGES.permit(creator.mask, options.permit ?? []).includes(name));
  if (lacking) throw refuse(`the operation '${lacking}'`);
  if (options.statics && !base.statics) throw refuse('statics');
  if (options.nested && !base.nested) throw refuse('nested');
  if (JSON.stringify(options.env ?? {}).length > 65536) throw invalidOption('env may hold at most 64 KiB');

  const limits = { ...creator.limits, ...options.limits };
  for (const key of Object.keys(limits) as (keyof Limits)[]) {
    if (key !== 'onTimeout') limits[key] = Math.min(limits[key], creator.limits[key]);
  }
  requireRoomForChild(creator);
  return {
    isSafe: true,
    bare: options.bare ?? accessPath.length + packages.length === 0,
    cwd: creator.cwd,
    entersCwd: false,
    env: options.env ?? {},
    ...readLocale(options.env ?? {}),
    limits,
    mask: MASK_CHANGES.deny(maskOf(options), creator.mask),
    base: {
      accessPath: accessPath.length > 0 ? accessPath : undefined,
      statics: options.statics ?? base.statics,
      nested: options.nested,
      strictNames: options.strictNames || grants.strictNames,
    },
    aliases: {},
    packages: Packages.subset(packages),
    authority: new Authority(guestLayer(creator, options.policy ?? {}), creator.authority),
    isMadeByGuest: true,
  };
}

/** Gives the policy's named folders their tokens. Call it before any folder is given a numbered one. */
export function nameFolders({ authority, packages, isMadeByGuest, project }: Plan, grants: Grants): void {
  const { tokens } = grants;
  grants.project = project;
  if (project) return nameProjectFolders(project, authority.base.fs, tokens);
  for (const { dir, name, root } of isMadeByGuest ? [] : authority.base.fs) {
    if (name === undefined) continue;
    tokens.name(dir, name);
    for (const granted of packages.all) tokens.nest(granted.root.dir, dir, root.segmentsOf(granted.root.dir) ?? []);
  }
}

/** Hands out the tokens after the access path's: the policy's folders, then the packages. Gives the working folder. */
export function assignTokens({ authority, packages, cwd, entersCwd, tmpdir }: Plan, grants: Grants): string {
  const folders = authority.layers.at(-1)!.fs;
  for (const { dir } of folders) grants.tokens.for(dir);
  grants.grantPackages(packages);
  if (grants.project) return grants.workingFolder;
  const isNear = folders.some(({ dir }) => dir !== tmpdir && (segmentsWithin(dir, cwd) ?? segmentsWithin(cwd, dir)));
  return entersCwd && isNear ? `/${grants.tokens.for(cwd)}` : '/';
}
