// One sandbox with what stands around it in the host: its scratch folder and its gateway.
import { isatty } from 'node:tty';
import { assets } from 'safe-interp:assets';
import type { FolderRule } from '../../../access/program/folder-rules.js';
import type { FileView } from '../../../common/file-view.js';
import { segmentsWithin } from '../../../common/path-segments.js';
import { PROXY_PORT, type PreloadSetup } from '../../../common/program-setup.js';
import { removal } from '../../../confinement/program/grants.js';
import type { Job } from '../../../confinement/program/init.js';
import { Scratch, type Sandbox } from '../../../confinement/program/sandbox.js';
import { runTool } from '../../../system/run-tool.js';
import { Gateway } from '../../network/gateway.js';
import type { ProgramMechanism } from './mechanisms.js';
import type { ProgramPlan } from './types.js';

const PROXY_VARIABLES = ['http_proxy', 'https_proxy', 'HTTP_PROXY', 'HTTPS_PROXY'];

export interface Contents {
  node: string;
  view: FileView;
  rules: FolderRule[];
  project: string | undefined;
}

export interface Prepared {
  sandbox: Sandbox;
  job: Job;
  env: Record<string, string>;
  /** The script that every Node in the sandbox is to load first. */
  preload: string | undefined;
}

/** So that a tool finds `~/.cache/x` when a rule names it. */
function homeLinks({ rules, project }: Contents): [string, string][] {
  const links = rules.flatMap(({ dir, real }): [string, string][] => {
    const steps = process.env.HOME ? segmentsWithin(process.env.HOME, dir) : undefined;
    return steps?.length && !(project && segmentsWithin(project, real)) ? [[steps.join('/'), real]] : [];
  });
  return [...new Map(links)].sort(([a], [b]) => a.length - b.length);
}

export class Enclosure {
  readonly #plan: ProgramPlan;
  readonly #scratch = new Scratch();
  readonly #gateway: Gateway | undefined;
  #mayBeWritten = false;

  constructor(plan: ProgramPlan, onRefusal: (detail: string) => void) {
    const { authority } = (this.#plan = plan);
    if (authority.base.connect.length + authority.base.listen.length > 0)
      this.#gateway = new Gateway({ authority, machine: plan }, onRefusal);
  }

  /** Writes all that the sandbox is given, and says how to start it. */
  async prepare(mechanism: ProgramMechanism, contents: Contents): Promise<Prepared> {
    const { node, view } = contents;
    const scratch = this.#scratch;
    const usesTerminal = this.#plan.stdio === 'inherit';
    const network = await this.#gateway?.open(scratch.path('gateway'));
    if (network) scratch.write('relay.cjs', assets['program/relay']!());
    const takesNotes = usesTerminal && isatty(2);
    const emptyFiles =
      mechanism.os === 'landlock' ? view.entries.filter((entry) => entry.readsAsEmpty).map(({ path }) => path) : [];
    const hasPreload = !!network || takesNotes || emptyFiles.length > 0;
    const given = [...(network ? ['gateway', 'relay.cjs'] : []), ...(hasPreload ? ['preload.cjs'] : [])];
    // A file must exist to be granted, and its text depends on the sandbox.
    if (hasPreload) scratch.write('preload.cjs', '', 0o644);
    const { cwd } = this.#plan;
    const sandbox = mechanism.sandbox({ view, cwd, scratch, given, homeLinks: homeLinks(contents), usesTerminal });
    this.#mayBeWritten = !sandbox.mountsScratch;
    const setup: PreloadSetup = { network, notes: takesNotes ? sandbox.notes : undefined, emptyFiles };
    if (hasPreload)
      scratch.write('preload.cjs', `const SETUP = ${JSON.stringify(setup)};\n${assets['program/preload']!()}`);
    const relay = network && [
      node,
      sandbox.inside('relay.cjs'),
      JSON.stringify({ ...network, gateway: sandbox.inside('gateway') }),
    ];
    return {
      sandbox,
      job: { ...sandbox.job, watch: '1', notes: sandbox.notes, relay },
      env: {
        ...sandbox.env,
        // With a new home folder each time, npm would look for a new version of itself each time.
        npm_config_update_notifier: 'false',
        ...(network && Object.fromEntries(PROXY_VARIABLES.map((name) => [name, `http://127.0.0.1:${PROXY_PORT}`]))),
      },
      preload: hasPreload ? sandbox.inside('preload.cjs') : undefined,
    };
  }

  /** Call once the sandbox stands. Mounts outlast their files, so nothing is left behind if the host is killed. */
  entered(): void {
    if (!this.#mayBeWritten) this.#scratch.remove();
  }

  /** Call when no process is left. */
  async close(): Promise<void> {
    this.#gateway?.close();
    const remove = this.#mayBeWritten && removal(this.#scratch.dir);
    if (remove) await runTool(remove[0], remove.slice(1));
    else this.#scratch.remove();
  }
}
