import { existsSync } from 'node:fs';
import { SECCOMP_FD, Unavailable, type Mechanism } from './mechanism.js';
import { sharedLibraries } from '../system/node-binary.js';
import { seccompProgram } from './seccomp.js';
import { findLinuxTool } from '../system/wrappers.js';

/** Where distributions keep the parts of Node that they build apart from it. */
const SEPARATE_PARTS = ['acorn', 'acorn-walk', 'cjs-module-lexer', 'minimatch', 'undici'].flatMap((name) => [
  `/usr/share/nodejs/${name}`,
  `/usr/lib/node_modules/${name}`,
]);
/** The loader finds libraries in these without help. */
const STANDARD_FOLDER = /^(\/usr)?\/lib(64)?(\/[\w-]+-linux-[\w]+)?\/[^/]+$/;

export async function bubblewrap(nodePath: string): Promise<Mechanism> {
  const bwrap = findLinuxTool('bwrap');
  if (!bwrap) throw new Unavailable('bwrap is not on the PATH');
  const libraries = await sharedLibraries(nodePath);
  const extras = [
    ...(libraries.every((path) => STANDARD_FOLDER.test(path)) ? [] : ['/etc/ld.so.cache']),
    ...(libraries.some((path) => path.includes('/libnode.so')) ? SEPARATE_PARTS : []),
  ];
  const seccomp = seccompProgram();
  const options = [
    ...['--unshare-all', '--unshare-user', '--as-pid-1', '--die-with-parent', '--new-session', '--cap-drop', 'ALL'],
    ...['--hostname', 'safe-interp', '--uid', '65534', '--gid', '65534'],
    ...[...new Set([nodePath, ...libraries, ...extras.filter((path) => existsSync(path))])].flatMap((path) => [
      '--ro-bind',
      path,
      path,
    ]),
    // All of /proc that the loader needs, to find libraries relative to the binary.
    ...['--symlink', nodePath, '/proc/self/exe', '--remount-ro', '/', '--chdir', '/'],
    ...(seccomp ? ['--seccomp', String(SECCOMP_FD)] : []),
  ];
  return { os: 'bubblewrap', forks: true, seccomp, wrap: (command) => [bwrap, ...options, '--', ...command] };
}
