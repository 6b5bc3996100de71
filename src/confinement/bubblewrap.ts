import { findLinuxTool } from '../system/wrappers.js';
import { SECCOMP_FD, Unavailable, type Mechanism } from './mechanism.js';
import { filesOfNode } from './node-files.js';
import { seccompProgram } from './seccomp.js';

/** New namespaces of every kind, a read-only root that holds only Node, and the seccomp filter. */
export async function bubblewrap(nodePath: string): Promise<Mechanism> {
  const bwrap = findLinuxTool('bwrap');
  if (!bwrap) throw new Unavailable('bwrap is not on the PATH');
  const filter = seccompProgram(1);
  const options = [
    ...['--unshare-all', '--unshare-user', '--as-pid-1', '--die-with-parent', '--new-session', '--cap-drop', 'ALL'],
    ...['--hostname', 'safe-interp', '--uid', '65534', '--gid', '65534'],
    ...(await filesOfNode(nodePath)).flatMap((path) => ['--ro-bind', path, path]),
    // All of /proc that the loader needs, to find libraries relative to the binary.
    ...['--symlink', nodePath, '/proc/self/exe', '--remount-ro', '/', '--chdir', '/'],
    ...(filter ? ['--seccomp', String(SECCOMP_FD)] : []),
  ];
  return {
    os: 'bubblewrap',
    forks: true,
    seccomp: !!filter,
    landlock: false,
    pipedFilter: filter,
    wrap: (command) => [bwrap, ...options, '--', ...command],
  };
}
