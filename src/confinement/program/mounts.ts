// A confined program under bubblewrap: new namespaces, and a root that holds only the view.
import { readlinkSync } from 'node:fs';
import { userInfo } from 'node:os';
import { dirname, join } from 'node:path';
import { isatty } from 'node:tty';
import { ancestors } from '../../common/ancestors.js';
import type { FileView, ViewEntry } from '../../common/file-view.js';
import { segmentsWithin } from '../../common/path-segments.js';
import { programFilter } from './filter.js';
import type { Sandbox, Scratch } from './sandbox.js';

export const NAMESPACES = ['--unshare-all', '--unshare-user', '--as-pid-1', '--die-with-parent', '--cap-drop', 'ALL'];
const OWN = '/run/safe-interp';
const HOME = `${OWN}/home`;
/** Empty, writable and in memory. */
const PRIVATE = ['/tmp', '/run'];

export interface Setting {
  view: FileView;
  cwd: string;
  scratch: Scratch;
  /** Files of the scratch folder that the program gets. */
  given: string[];
  /** Links to make in the private home folder: relative paths, and their targets. */
  homeLinks: [string, string][];
  usesTerminal: boolean;
}

type Mount = [path: string, ...options: string[]];

function accountFiles(): Record<string, string> {
  let name = 'user';
  try {
    name = userInfo().username;
  } catch {
    // The host's user has no name.
  }
  const [uid, gid] = [process.getuid!(), process.getgid!()];
  return {
    passwd: `${name}:x:${uid}:${gid}::${HOME}:/bin/sh\n`,
    group: `${name}:x:${gid}:\n`,
    hosts: '127.0.0.1 localhost safe-interp\n::1 localhost\n',
  };
}

/** A mount cannot be renamed. Without these, a folder could be moved with its secrets to where the next run shows them. */
function pins(view: FileView, entries: ViewEntry[]): Mount[] {
  const pinned = new Set<string>();
  for (const { path, access } of entries) {
    const around = access === 'write' ? undefined : view.at(dirname(path));
    if (around?.access !== 'write') continue;
    for (let dir = dirname(path); dir !== around.path; dir = dirname(dir)) pinned.add(dir);
  }
  return [...pinned].map((dir) => [dir, '--bind', dir]);
}

/** The folders above a project in /tmp would be writable, and what a tool wrote beside the project would be lost. */
function readOnlyParents(view: FileView, paths: string[]): string[] {
  const tops = paths.flatMap((path) =>
    PRIVATE.flatMap((dir) => {
      const steps = segmentsWithin(dir, path) ?? [];
      return steps.length > 1 && !view.at(join(dir, steps[0])) ? join(dir, steps[0]) : [];
    }),
  );
  return [...new Set(tops)];
}

function terminal(): Mount[] {
  const fd = [0, 1, 2].find((each) => isatty(each));
  // The program has a session of its own, where /dev/tty would lead nowhere. Prompts open it.
  return fd === undefined ? [] : [['/dev/tty', '--dev-bind', readlinkSync(`/proc/self/fd/${fd}`)]];
}

export function underBubblewrap(
  bwrap: string,
  { view, cwd, scratch, given, homeLinks, usesTerminal }: Setting,
): Sandbox {
  const { entries } = view;
  const [empty, closed] = [scratch.write('empty', ''), scratch.write('closed', '', 0)];
  const mountOf = ({ path, access, isFolder, readsAsEmpty }: ViewEntry): Mount => {
    if (access !== 'none') return [path, access === 'write' ? '--bind' : '--ro-bind', path];
    return isFolder ? [path, '--tmpfs'] : [path, '--ro-bind', readsAsEmpty ? empty : closed];
  };
  const privateFolders = PRIVATE.filter((dir) => dir === '/run' || !view.has(dir));
  const parents = readOnlyParents(view, [cwd, ...entries.map(({ path }) => path)]);
  const isUnder = (path: string, dirs: string[]): boolean =>
    [...ancestors(dirname(path))].some((dir) => dirs.includes(dir));
  const mounts: Mount[] = [
    ...entries.map(mountOf),
    ['/proc', '--proc'],
    ['/dev', '--dev'],
    ...[...privateFolders, ...parents].map((dir): Mount => [dir, '--tmpfs']),
    ...pins(view, entries),
    ...[...view.links].filter(([path]) => !view.at(path)).map(([path, target]): Mount => [path, '--symlink', target]),
    ...Object.entries(accountFiles())
      .filter(([name]) => !view.at(`/etc/${name}`))
      .map(([name, text]): Mount => [`/etc/${name}`, '--ro-bind', scratch.write(name, text)]),
    [HOME, '--dir'],
    ...homeLinks
      .filter(
        ([name]) =>
          !isUnder(
            name,
            homeLinks.map(([other]) => other),
          ),
      )
      .map(([name, target]): Mount => [join(HOME, name), '--symlink', target]),
    ...given.map((name): Mount => [join(OWN, name), '--ro-bind', scratch.path(name)]),
    ...(view.at(cwd) ? [] : [[cwd, '--dir'] as Mount]),
    ...(usesTerminal ? terminal() : []),
  ];
  const closedFolders = entries.filter(({ access, isFolder }) => access === 'none' && isFolder).map(({ path }) => path);
  return {
    os: 'bubblewrap',
    wrapper: [
      ...[bwrap, ...NAMESPACES, '--hostname', 'safe-interp'],
      ...mounts.sort(([a], [b]) => a.length - b.length).flatMap(([path, ...options]) => [...options, path]),
      ...[...closedFolders, ...parents, ...(view.has('/') ? [] : ['/'])].flatMap((dir) => ['--remount-ro', dir]),
      '--',
    ],
    job: { namespace: '1', filter: programFilter()!.toString('hex') },
    env: { HOME, TMPDIR: '/tmp' },
    memoryFolders: [...privateFolders, '/dev'],
    mountsScratch: true,
    inside: (name) => join(OWN, name),
    notes: `${OWN}/notes`,
  };
}
