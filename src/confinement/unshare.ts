import { Unavailable, type Mechanism } from './mechanism.js';
import { dyingWithHost, findLinuxTool } from '../system/wrappers.js';

// No user is mapped, so Node starts without capabilities in the new namespaces.
const OPTIONS = ['--user', '--net', '--pid', '--ipc', '--uts', '--mount', '--mount-proc', '--fork', '--kill-child'];

/** No network and no view of other processes. The file tree stays visible, behind the permission model alone. */
export function unshare(): Mechanism {
  const tool = findLinuxTool('unshare');
  if (!tool) throw new Unavailable('unshare is not on the PATH');
  return { os: 'unshare', forks: true, wrap: (command) => dyingWithHost([tool, ...OPTIONS, '--', ...command]) };
}
