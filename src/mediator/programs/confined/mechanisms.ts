// Which mechanism confines programs on this machine. bubblewrap is presumed to work until a start under it fails.
import { landlockCannot, NEEDS_BUBBLEWRAP, underLandlock } from '../../../confinement/program/grants.js';
import { NAMESPACES, underBubblewrap, type Setting } from '../../../confinement/program/mounts.js';
import type { Sandbox } from '../../../confinement/program/sandbox.js';
import { Launcher } from '../../../confinement/launcher.js';
import { InterpError } from '../../../errors.js';
import { runTool } from '../../../system/run-tool.js';
import { findLinuxTool } from '../../../system/wrappers.js';
import type { ProgramPlan } from './types.js';

const PROBE = [...NAMESPACES, '--ro-bind', '/', '/', '--proc', '/proc', '--dev', '/dev', '--'];

/** By path. */
const works = new Map<string, boolean>();
let knownAbi: number | undefined;

export interface ProgramMechanism {
  os: Sandbox['os'];
  perl: string;
  sandbox(setting: Setting): Sandbox;
  /** After a failed start: whether the mechanism itself is at fault. If so, it is not chosen again. */
  isAtFault(): Promise<boolean>;
}

function noLayer(problem: string): InterpError {
  return new InterpError(
    'ERR_CONFINEMENT',
    `a program cannot be confined here: ${problem}, or set confinement to 'off', which keeps only the limits`,
  );
}

export async function chooseMechanism({ project, authority }: ProgramPlan): Promise<ProgramMechanism> {
  if (process.platform !== 'linux') throw noLayer(`there is no OS layer for ${process.platform}; run it on Linux`);
  const launcher = Launcher.find();
  if (!launcher) throw noLayer('it takes Perl, on x64 or arm64; install perl (on Alpine: apk add perl)');
  const { perl } = launcher;
  const bwrap = findLinuxTool('bwrap');
  if (bwrap && works.get(bwrap) !== false) {
    async function isAtFault(): Promise<boolean> {
      if (!works.has(bwrap!)) works.set(bwrap!, (await runTool(bwrap!, [...PROBE, perl, '-e', '1'])).status === 0);
      return !works.get(bwrap!);
    }
    return { os: 'bubblewrap', perl, sandbox: (setting) => underBubblewrap(bwrap, setting), isAtFault };
  }
  const abi = (knownAbi ||= await launcher.landlockAbi());
  if (abi === 0) throw noLayer(`bubblewrap cannot run and the kernel has no Landlock; ${NEEDS_BUBBLEWRAP}`);
  if (project === 'readwrite') {
    throw landlockCannot(
      'keep .git, node_modules and the closed files safe in a project that may be written',
      'allow writing only to the output folder, such as dist',
    );
  }
  const { connect, listen } = authority.base;
  if (connect.length + listen.length > 0)
    throw landlockCannot('hold a program to listed hosts and ports', 'run it with no network rules');
  return { os: 'landlock', perl, sandbox: (setting) => underLandlock(abi, setting), isAtFault: async () => false };
}
