// Tries each layer of confinement by itself on this machine, for `safe-interp doctor`.
import { errorMessage } from '../common/error-fields.js';
import { bubblewrap } from '../confinement/bubblewrap.js';
import type { Mechanism } from '../confinement/mechanism.js';
import { tryLayer, type Trial } from '../confinement/trial.js';
import { unshare } from '../confinement/unshare.js';
import { inspectNode, safeFlags } from '../system/node-binary.js';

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

const NO_WRAPPER: Mechanism = { os: 'none', forks: false, wrap: (command) => command };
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

function judge(trial: Trial, promised: (keyof Trial)[]): [boolean, string] {
  const acts = Object.keys(trial) as (keyof Trial)[];
  const open = acts.filter((act) => trial[act]);
  const refused = acts.filter((act) => !trial[act]).join(', ') || 'nothing';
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
      judge(await tryLayer(node.path, NO_WRAPPER, safeFlags(node)), ['files', 'processes']),
    ),
    await attempt('bubblewrap', `install bubblewrap and ${userNamespaces}`, async () =>
      judge(await tryLayer(node.path, await bubblewrap(node.path)), ['files', 'network', 'signals']),
    ),
    await attempt('seccomp', 'it needs bubblewrap, on x64 or arm64', async () => {
      const { seccomp } = await bubblewrap(node.path);
      const works = !!seccomp && !(await tryLayer(node.path, await bubblewrap(node.path))).processes;
      return [works, works ? 'refuses new processes, and every call that is not listed' : 'no filter'];
    }),
    await attempt('unshare', `install util-linux and ${userNamespaces}`, async () =>
      judge(await tryLayer(node.path, unshare()), ['network', 'signals']),
    ),
    await attempt('hard memory cap', "install util-linux's prlimit", async () => {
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
