// A confined program under Landlock alone. Landlock can only add rights, so a folder that holds something closed is
// granted entry by entry, and one that may be written can hold nothing closed.
import { readdirSync } from 'node:fs';
import { dirname, join } from 'node:path';
import type { FileView } from '../../common/file-view.js';
import { InterpError } from '../../errors.js';
import { findProgram } from '../../system/find-program.js';
import { Access, ruleset, SIGNAL_SCOPE, type PathRule } from '../landlock-rules.js';
import { programFilter } from './filter.js';
import type { Setting } from './mounts.js';
import type { Sandbox } from './sandbox.js';

const READ = Access.execute | Access.readFile | Access.readDir;
const MAKE_DEVICES = (1 << 6) | (1 << 11);
const WRITE = 0xffff & ~MAKE_DEVICES;
const DEVICES = ['null', 'zero', 'full', 'random', 'urandom'].map((name) => `/dev/${name}`);
/** Programs look up their user and `localhost`, and no file can be put in the place of these. */
const NAME_FILES = ['/etc/passwd', '/etc/group', '/etc/hosts', '/etc/nsswitch.conf'];
const MAX_GRANTS = 50_000;

export const NEEDS_BUBBLEWRAP = 'install bubblewrap and allow user namespaces';

export function landlockCannot(promise: string, remedy: string): InterpError {
  return new InterpError(
    'ERR_CONFINEMENT',
    `only Landlock is available here, and it cannot ${promise}; ${remedy}, or ${NEEDS_BUBBLEWRAP}`,
  );
}

function pathRules(view: FileView): PathRule[] {
  const { entries } = view;
  const holdsClosed = new Set<string>();
  for (const { path, access } of entries) {
    const around = view.at(dirname(path));
    if (access === 'write' || !around || around.access === 'none' || around.path === path) continue;
    if (around.access === 'write' && !around.isWriteOnly)
      throw landlockCannot(
        `protect ${path} in a folder that may be written`,
        'allow writing only to folders without it',
      );
    if (access === 'none')
      for (let dir = dirname(path); !holdsClosed.has(dir); dir = dirname(dir)) holdsClosed.add(dir);
  }
  const rules: PathRule[] = [];
  const pending: string[] = [];
  for (const { path, access, isWriteOnly } of entries) {
    if (access === 'write') rules.push({ path, access: isWriteOnly ? WRITE & ~READ : WRITE });
    else if (access === 'read') pending.push(path);
  }
  for (const path of pending) {
    const isWhole = !holdsClosed.has(path);
    rules.push({ path, access: isWhole ? READ : Access.readDir });
    for (const entry of isWhole ? [] : readdirSync(path, { withFileTypes: true }))
      if (!entry.isSymbolicLink() && !view.has(join(path, entry.name))) pending.push(join(path, entry.name));
    if (pending.length > MAX_GRANTS)
      throw landlockCannot(`close a file among the ${MAX_GRANTS} and more near ${path}`, 'move the closed files away');
  }
  return rules;
}

/** The command that removes a scratch folder, however the program left it. */
export function removal(dir: string): string[] | undefined {
  const [sh, chmod, rm] = ['sh', 'chmod', 'rm'].map((name) => findProgram(name));
  return sh && chmod && rm ? [sh, '-c', '"$1" -R u+rwx "$3"; "$2" -rf "$3"', 'sh', chmod, rm, dir] : undefined;
}

export function underLandlock(abi: number, { view, scratch, given, homeLinks }: Setting): Sandbox {
  const [home, tmp, notes] = [scratch.folder('home'), scratch.folder('tmp'), scratch.write('notes', '', 0o600)];
  const linked: string[] = [];
  for (const [name, target] of homeLinks) {
    if (!linked.some((outer) => name.startsWith(outer))) scratch.link(join('home', name), target);
    linked.push(`${name}/`);
  }
  const { handled, rules } = ruleset(abi, [
    ...pathRules(view),
    ...[home, tmp, notes, ...DEVICES].map((path) => ({ path, access: WRITE })),
    // Node reads its own memory use there. Landlock itself closes other processes' environment, memory and files.
    ...['/proc', ...NAME_FILES, ...given.map((name) => scratch.path(name))].map((path) => ({ path, access: READ })),
  ]);
  return {
    os: 'landlock',
    wrapper: [],
    job: {
      filter: programFilter(abi)!.toString('hex'),
      scope: abi >= 6 ? SIGNAL_SCOPE.toString('hex') : undefined,
      handled: handled.toString('hex'),
      rule: rules.map(({ access, path }) => `${access} ${path}`),
      cleanUp: removal(scratch.dir),
    },
    env: { HOME: home, TMPDIR: tmp },
    memoryFolders: [],
    mountsScratch: false,
    inside: (name) => scratch.path(name),
    notes,
  };
}
