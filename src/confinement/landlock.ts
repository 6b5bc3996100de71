// Confinement that needs no namespace and no privilege: Landlock closes the files, and the seccomp filter the rest.
import { Access, ruleset } from './landlock-rules.js';
import { Launcher, Limit, OWN_PID } from './launcher.js';
import { Unavailable, type Mechanism } from './mechanism.js';
import { filesOfNode } from './node-files.js';
import { seccompProgram } from './seccomp.js';

/** OpenSSL fails Node's start if its configuration exists and cannot be read. */
const NO_OPENSSL_CONFIG = '--openssl-config=/nonexistent/openssl.cnf';
/** Node would find the host's time zone in the link /etc/localtime, and Landlock does not hide links. */
const ENVIRONMENT = { TZ: 'UTC' };

/** Gives `'seccomp'` where the kernel has no Landlock, or `mostAbi` is 0. */
export async function landlock(nodePath: string, mostAbi = Infinity): Promise<Mechanism> {
  const launcher = Launcher.require();
  const [kernelAbi, files] = await Promise.all([launcher.landlockAbi(), filesOfNode(nodePath)]);
  const abi = Math.min(kernelAbi, mostAbi);
  const filter = seccompProgram(OWN_PID)!;
  const common = { forks: false, seccomp: true, env: ENVIRONMENT };
  if (abi > 0) {
    const access = Access.execute | Access.readFile | Access.readDir;
    const rules = ruleset(
      abi,
      files.map((path) => ({ path, access })),
    );
    const wrap = (command: string[]): string[] => launcher.wrap(rules, filter, command);
    return { ...common, os: 'landlock', landlock: true, nodeFlags: [NO_OPENSSL_CONFIG], wrap };
  }
  return {
    ...common,
    os: 'seccomp',
    landlock: false,
    wrap: (command) => launcher.wrap(undefined, filter, command),
    // A filter cannot be tightened from outside, and Node must open files to start. With room for no new descriptor
    // every later open fails, /proc/PID/mem included, and with no capability the child cannot raise that limit.
    async seal(pid) {
      if (!(await launcher.setLimits(pid, [Limit.openFiles, 0])))
        throw new Unavailable("the child's limit on open files could not be set");
    },
  };
}
