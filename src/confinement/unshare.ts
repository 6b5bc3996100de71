import { dyingWithHost, findLinuxTool } from '../system/wrappers.js';
import { NO_MECHANISM, Unavailable, type Mechanism } from './mechanism.js';

// No user is mapped, so Node starts without capabilities in the new namespaces.
const OPTIONS = ['--user', '--net', '--pid', '--ipc', '--uts', '--mount', '--mount-proc', '--fork', '--kill-child'];

/** No network and no view of other processes. The file tree stays visible, so it takes `inner` to close the files. */
export function unshare(inner: Mechanism = NO_MECHANISM): Mechanism {
  const tool = findLinuxTool('unshare');
  if (!tool) throw new Unavailable('unshare is not on the PATH');
  const wrap = (command: string[]): string[] => dyingWithHost([tool, ...OPTIONS, '--', ...inner.wrap(command)]);
  return { ...inner, os: 'unshare', forks: true, wrap };
}
