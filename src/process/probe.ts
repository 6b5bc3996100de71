// Finds the strongest mechanism that works here by running it: a binary's first child is the probe.
import { InterpError } from '../errors.js';
import { bubblewrap } from '../confinement/bubblewrap.js';
import { FailedStart, type Child } from './child.js';
import { landlock } from '../confinement/landlock.js';
import { NO_MECHANISM, Unavailable, type Mechanism } from '../confinement/mechanism.js';
import { unshare } from '../confinement/unshare.js';
import { dyingWithHost, findLinuxTool } from '../system/wrappers.js';

export type ConfinementMode = 'auto' | 'required' | 'off';
type Start = (mechanism: Mechanism) => Promise<Child>;

export const UNCONFINED: Mechanism = { ...NO_MECHANISM, wrap: dyingWithHost };

export const INSTALL_PERL = 'install perl (on Alpine: apk add perl)';

interface Finding {
  mechanism: Mechanism;
  /** Why each stronger one cannot be used. */
  failures: string[];
}

const findings = new Map<string, Promise<Finding>>();
let hasWarned = false;

async function probe(nodePath: string, start: Start): Promise<Finding & { child?: Child }> {
  if (process.platform !== 'linux')
    return { mechanism: UNCONFINED, failures: [`there is none for ${process.platform}`] };
  const failures: string[] = [];
  let launched: Promise<Mechanism> | undefined;
  const inner = (): Promise<Mechanism> => (launched ??= landlock(nodePath));
  const strongestFirst = [
    () => bubblewrap(nodePath),
    async () => unshare(await inner()),
    inner,
    () => landlock(nodePath, 0),
    () => unshare(),
  ];
  for (const prepare of strongestFirst) {
    try {
      const mechanism = await prepare();
      return { mechanism, failures, child: await start(mechanism) };
    } catch (error) {
      if (!(error instanceof Unavailable || error instanceof FailedStart)) throw error;
      // Something else killed it, such as a kernel that is short of memory. That says nothing about the mechanism.
      if (error instanceof FailedStart && error.wasKilled) throw error;
      if (!failures.includes(error.message)) failures.push(error.message);
    }
  }
  return { mechanism: UNCONFINED, failures };
}

function remedyFor({ seccomp }: Mechanism): string {
  if (process.platform !== 'linux') return 'Run the host on Linux or in a container';
  if (seccomp || findLinuxTool('perl'))
    return 'For the strongest confinement, install bubblewrap and allow user namespaces';
  return `To get Landlock and seccomp, ${INSTALL_PERL}`;
}

export async function confine(nodePath: string, mode: 'auto' | 'required', start: Start): Promise<Child> {
  let child: Child | undefined;
  // A finding holds only while the same tools are found.
  const key = [nodePath, ...['bwrap', 'unshare', 'perl'].map(findLinuxTool)].join('\0');
  if (!findings.has(key)) {
    const finding = probe(nodePath, start).then(({ child: first, ...found }) => {
      child = first;
      return found;
    });
    findings.set(key, finding);
    finding.catch(() => findings.delete(key));
  }
  const { mechanism, failures } = await findings.get(key)!;
  const shortfall = failures.length > 0 ? `${failures.join('; ')}. ${remedyFor(mechanism)}` : undefined;
  if (mechanism !== UNCONFINED) return Object.assign(child ?? (await start(mechanism)), { shortfall });

  const problem = `no OS confinement is available: ${shortfall}`;
  if (mode === 'required')
    throw new InterpError('ERR_CONFINEMENT', `${problem}, or set confinement to 'auto' or 'off'.`);
  child = await start(mechanism).catch((error: unknown) => {
    // Node fails without confinement too, so forget the probe's result.
    findings.delete(key);
    throw error;
  });
  if (!hasWarned) {
    const consequence = 'A guest that escapes its realm could use the network and signal processes';
    process.emitWarning(`safe-interp: ${problem}. ${consequence}; confinement: 'off' accepts that.`, {
      code: 'SAFE_INTERP_UNCONFINED',
    });
  }
  hasWarned = true;
  return Object.assign(child, { shortfall });
}
