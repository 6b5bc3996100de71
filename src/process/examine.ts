// Tries each layer of confinement by itself on this machine, for `safe-interp doctor`.
import { errorMessage } from '../common/error-fields.js';
import { bubblewrap } from '../confinement/bubblewrap.js';
import { landlock } from '../confinement/landlock.js';
import { NO_MECHANISM } from '../confinement/mechanism.js';
import { ACTS, tryLayer, type Act, type Trial } from '../confinement/trial.js';
import { unshare } from '../confinement/unshare.js';
import { inspectNode, safeFlags } from '../system/node-binary.js';
import { findLinuxTool } from '../system/wrappers.js';
import { INSTALL_PERL } from './probe.js';

export interface Finding {
  layer: string;
  works: boolean;
  detail: string;
}

/** What the checks use of an interpreter. */
interface Examined<Confinement> {
  confinement: Confinement;
  eval<T>(code: string): Promise<T>;
  usage(): Promise<{ memoryBytes: number }>;
}

const REALM_CHECK = `
  const outer = this.constructor.constructor('return this')() !== globalThis;
  const error = await import('no such module').catch((thrown) => thrown);
  !outer && error instanceof Error`;
const ALLOCATE = 'try { new Uint8Array(256 * 2 ** 20); false } catch { true }';

async function attempt(
  layer: string,
  remedy: string,
  check: () => Promise<[works: boolean, detail: string]>,
): Promise<Finding> {
  const [works, detail] = await check().catch((error: unknown): [boolean, string] => [false, errorMessage(error)]);
  return { layer, works, detail: works || !remedy ? detail : `${detail}; ${remedy}` };
}

function judge(trial: Trial, promised: readonly Act[] = ACTS): [boolean, string] {
  const open = ACTS.filter((act) => trial[act]);
  const refused = ACTS.filter((act) => !trial[act]).join(', ') || 'nothing';
  return [
    promised.every((act) => !trial[act]),
    `refuses ${refused}${open.length > 0 ? `; leaves open ${open.join(', ')}` : ''}`,
  ];
}

/** Returns a finding for each layer, and the confinement that an interpreter gets by default. */
export async function examineLayers<Confinement>(supervisor: {
  create(options?: { limits: { memoryMb: number } }): Promise<Examined<Confinement>>;
}): Promise<{ confinement: Confinement; findings: Finding[] }> {
  const node = await inspectNode(process.execPath);
  const interp = await supervisor.create({ limits: { memoryMb: 64 } });
  const userNamespaces = 'allow user namespaces';
  const findings = [
    await attempt('realm', '', async () => [
      await interp.eval<boolean>(REALM_CHECK),
      "the guest's objects and errors are its own",
    ]),
    await attempt('permission model', '', async () =>
      judge(await tryLayer(node.path, NO_MECHANISM, safeFlags(node)), ['reading', 'writing', 'spawning']),
    ),
    await attempt('bubblewrap', `install bubblewrap and ${userNamespaces}`, async () =>
      judge(await tryLayer(node.path, await bubblewrap(node.path)), ['reading', 'writing', 'connecting', 'signalling']),
    ),
    await attempt('unshare', `install util-linux and ${userNamespaces}`, async () =>
      judge(await tryLayer(node.path, unshare()), ['connecting', 'signalling']),
    ),
    await attempt(
      'landlock',
      findLinuxTool('perl') ? 'it needs Linux 5.13 with Landlock enabled' : INSTALL_PERL,
      async () => {
        const mechanism = await landlock(node.path);
        return mechanism.landlock ? judge(await tryLayer(node.path, mechanism)) : [false, 'the kernel refuses it'];
      },
    ),
    await attempt('seccomp', 'it needs perl or bubblewrap, on x64 or arm64', async () => {
      const mechanism = await landlock(node.path, 0).catch(() => bubblewrap(node.path));
      return mechanism.seccomp ? judge(await tryLayer(node.path, mechanism)) : [false, 'no filter'];
    }),
    await attempt('hard memory cap', "install util-linux's prlimit, or perl", async () => {
      const works = await interp.eval<boolean>(ALLOCATE);
      return [works, `256 MB under a limit of 64 ${works ? 'is refused' : 'is not refused'} by the kernel`];
    }),
    await attempt('watchdog', '', async () => {
      const { memoryBytes } = await (await supervisor.create()).usage();
      return [memoryBytes > 0, `an idle interpreter has ${Math.round(memoryBytes / 2 ** 20)} MB resident`];
    }),
  ];
  return { confinement: interp.confinement, findings };
}
