// The one command that reaches below the public API: it has to take the layers apart.
import { errorMessage } from '../errors.js';
import { Supervisor } from '../index.js';
import { bubblewrap } from '../confinement/bubblewrap.js';
import type { Mechanism } from '../confinement/mechanism.js';
import { inspectNode, safeFlags } from '../system/node-binary.js';
import { tryLayer, type Trial } from '../confinement/trial.js';
import { unshare } from '../confinement/unshare.js';
import type { Flags } from './arguments/flags.js';

interface Finding {
  layer: string;
  works: boolean;
  detail: string;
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

export async function doctorCommand({ json }: Flags): Promise<number> {
  const node = await inspectNode(process.execPath);
  await using supervisor = new Supervisor();
  const interp = await supervisor.create({ limits: { memoryMb: 64 } });
  const { confinement } = interp;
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
  const lines = findings.map(
    ({ layer, works, detail }) => `${(works ? 'ok' : 'MISSING').padEnd(8)}${layer.padEnd(18)}${detail}`,
  );
  const summary = `Node ${process.version} on ${process.platform} ${process.arch}. Interpreters get OS confinement: ${confinement.os}.`;
  process.stdout.write(
    `${json ? JSON.stringify({ node: process.version, confinement, findings }) : [...lines, '', summary].join('\n')}\n`,
  );
  return confinement.os === 'none' ? 1 : 0;
}
