// Puts a confined program's surroundings together, starts it, and takes them down again.
import { existsSync, readFileSync, realpathSync } from 'node:fs';
import { delimiter } from 'node:path';
import { isatty } from 'node:tty';
import { assets } from 'safe-interp:assets';
import { locateCommand, searchPath } from '../../../access/program/command.js';
import { folderRules, type FolderRule } from '../../../access/program/folder-rules.js';
import { PlantedFiles } from '../../../access/program/planted.js';
import { ProgramFiles } from '../../../access/program/program-files.js';
import { harmlessVariables } from '../../../access/project/environment.js';
import { findProject } from '../../../access/project/root.js';
import { segmentsWithin } from '../../../common/path-segments.js';
import { PROXY_PORT, type PreloadSetup, type RelaySetup } from '../../../common/program-setup.js';
import { inSlices } from '../../../common/time-slices.js';
import { Launcher } from '../../../confinement/launcher.js';
import { Unavailable } from '../../../confinement/mechanism.js';
import { filesOfNode } from '../../../confinement/node-files.js';
import { removal } from '../../../confinement/program/grants.js';
import { Init, type Job, type TreeRoot } from '../../../confinement/program/init.js';
import { plainRoot } from '../../../confinement/program/plain-root.js';
import { Scratch, type Sandbox } from '../../../confinement/program/sandbox.js';
import { verifyMounts } from '../../../confinement/program/verify-mounts.js';
import { InterpError } from '../../../errors.js';
import { readSystemSettings } from '../../../system/library-spawn.js';
import { inspectNode } from '../../../system/node-binary.js';
import { runTool } from '../../../system/run-tool.js';
import { admitWriteRules } from '../../../system/protect-tools.js';
import { Gateway } from '../../network/gateway.js';
import { hintsFor } from './hints.js';
import { chooseMechanism, type ProgramMechanism } from './mechanisms.js';
import type { ProgramPlan } from './types.js';
import { warnOfHidden } from './warnings.js';

const PROXY_VARIABLES = ['http_proxy', 'https_proxy', 'HTTP_PROXY', 'HTTPS_PROXY'];
/** A Node that lies here finds its libraries among the system's, so the loader need not be asked. */
const SYSTEM_NODE = /^\/usr\/(local\/)?bin\/[^/]+$/;
const MAX_LOGGED_REFUSALS = 100;

function boundSockets(): string[] {
  const table = existsSync('/proc/net/unix') ? readFileSync('/proc/net/unix', 'utf8') : '';
  const paths = new Set(Array.from(table.matchAll(/^(?:\S+ +){7}(\/.*)$/gm), (match) => match[1]));
  return [...paths].flatMap((path) => {
    try {
      return realpathSync.native(path);
    } catch {
      return [];
    }
  });
}

/** So that a tool finds `~/.cache/x` when a rule names it. */
function homeLinks(rules: FolderRule[], project: string | undefined): [string, string][] {
  const links = rules.flatMap(({ dir, real }): [string, string][] => {
    const steps = process.env.HOME ? segmentsWithin(process.env.HOME, dir) : undefined;
    return steps?.length && !(project && segmentsWithin(project, real)) ? [[steps.join('/'), real]] : [];
  });
  return [...new Map(links)].sort(([a], [b]) => a.length - b.length);
}

export class Launch {
  root: TreeRoot | undefined;
  files: ProgramFiles | undefined;
  memoryFolders: string[] = [];
  readonly #plan: ProgramPlan;
  readonly #onRoot: (root: TreeRoot) => void;
  readonly #refusals = new Set<string>();
  #project: string | undefined;
  #scratch: Scratch | undefined;
  #sandbox: Sandbox | undefined;
  #gateway: Gateway | undefined;
  #planted: PlantedFiles | undefined;

  /** `onRoot` is called just before the program runs, to take its streams. It may throw to call the start off. */
  constructor(plan: ProgramPlan, onRoot: (root: TreeRoot) => void) {
    this.#plan = plan;
    this.#onRoot = onRoot;
  }

  async start(): Promise<void> {
    readSystemSettings();
    const { path: node } = await inspectNode(this.#plan.execPath);
    try {
      if (this.#plan.confinement === 'off') await this.#startUnconfined(node);
      else await this.#startConfined(node);
    } catch (error) {
      if (!(error instanceof Unavailable)) throw error;
      const code = this.root
        ? /No such file/.test(error.message)
          ? 'ERR_NOT_FOUND'
          : 'ERR_CRASHED'
        : 'ERR_CONFINEMENT';
      const advice =
        code === 'ERR_NOT_FOUND' ? '; if it is a script, check that the program on its first line is installed' : '';
      throw new InterpError(code, `could not start "${this.#plan.command}": ${error.message}${advice}`);
    }
  }

  #environment(path: string[], own: Record<string, string | undefined>): Record<string, string> {
    const { cwd, env } = this.#plan;
    const all = { ...harmlessVariables(), PATH: path.join(delimiter), PWD: cwd, ...own, ...env };
    return Object.fromEntries(Object.entries(all).filter(([, value]) => value !== undefined));
  }

  #run(init: Init, file: string, env: Record<string, string>, job: Job): Promise<void> {
    const { command, args, cwd } = this.#plan;
    this.#onRoot((this.root = init));
    const variables = Object.entries(env).map(([name, value]) => `${name}=${value}`);
    return init.run({ ...job, file, argv: [command, ...args], cwd, env: variables });
  }

  async #startUnconfined(node: string): Promise<void> {
    const { command, args, cwd, stdio, env: given } = this.#plan;
    const path = given.PATH?.split(delimiter) ?? searchPath(cwd, node, undefined);
    const file = locateCommand(command, cwd, path, undefined);
    const { HOME, TMPDIR, SystemRoot, USERPROFILE, TEMP } = process.env;
    const env = this.#environment(path, { HOME, TMPDIR, SystemRoot, USERPROFILE, TEMP });
    const perl = Launcher.find()?.perl;
    if (perl) return this.#run(await Init.start(perl, [], stdio), file, env, {});
    this.#onRoot((this.root = await plainRoot([file, ...args], { cwd, env, stdio: [stdio, stdio, stdio] })));
  }

  async #startConfined(node: string): Promise<void> {
    const plan = this.#plan;
    const { cwd, command } = plan;
    const root = (this.#project = plan.project ? findProject(cwd) : undefined);
    const projectRule =
      plan.project === 'readwrite' ? [{ dir: root!, subdirs: true, label: `the project ${root}` }] : [];
    admitWriteRules([...projectRule, ...plan.authority.writeRules]);
    let mechanism = await chooseMechanism(plan);
    const rules = folderRules(plan.authority);
    const files = (this.files = new ProgramFiles({
      cwd,
      project: root === undefined ? undefined : { root, writes: plan.project === 'readwrite' },
      rules,
      nodeFiles: SYSTEM_NODE.test(node) ? [node] : await filesOfNode(node),
      programs: [mechanism.perl, ...plan.programs],
      sockets: boundSockets(),
    }));
    await inSlices(files.decide());
    const path = plan.env.PATH?.split(delimiter) ?? searchPath(cwd, node, files.view);
    const file = locateCommand(command, cwd, path, files.view);

    let started = await this.#enter(mechanism, rules).catch(async (error: unknown) => {
      if (!(error instanceof Unavailable && (await mechanism.isAtFault()))) throw error;
      plan.log('notice', `bubblewrap cannot run: ${error.message}`);
    });
    if (!started) {
      this.#gateway?.close();
      this.#scratch!.remove();
      started = await this.#enter((mechanism = await chooseMechanism(plan)), rules);
    }
    const { init, sandbox, relay, hasPreload } = started;
    this.memoryFolders = sandbox.memoryFolders;
    if (sandbox.mountsScratch) this.#scratch!.remove();
    const env = this.#environment(path, {
      ...sandbox.env,
      // With a new home folder each time, npm would look for a new version of itself each time.
      npm_config_update_notifier: 'false',
      ...(relay && Object.fromEntries(PROXY_VARIABLES.map((name) => [name, `http://127.0.0.1:${PROXY_PORT}`]))),
    });
    if (hasPreload)
      env.NODE_OPTIONS = `--require ${JSON.stringify(sandbox.inside('preload.cjs'))} ${env.NODE_OPTIONS ?? ''}`.trim();
    plan.log('notice', `Confinement is ${sandbox.os}${root ? `, and the project is ${root}` : ''}`);
    if (root) warnOfHidden(files, plan);
    if (root && (plan.project === 'readwrite' || rules.some(({ writes }) => writes)))
      this.#planted = new PlantedFiles(root, files.view, files.findings);
    const relayCommand = relay && [
      node,
      sandbox.inside('relay.cjs'),
      JSON.stringify({ ...relay, gateway: sandbox.inside('gateway') }),
    ];
    await this.#run(init, file, env, { ...sandbox.job, watch: '1', notes: sandbox.notes, relay: relayCommand });
  }

  /** Builds the sandbox, with the init process waiting in it. */
  async #enter(
    mechanism: ProgramMechanism,
    rules: FolderRule[],
  ): Promise<{ init: Init; sandbox: Sandbox; relay?: Omit<RelaySetup, 'gateway'>; hasPreload: boolean }> {
    const { cwd, stdio, authority } = this.#plan;
    const { view } = this.files!;
    const scratch = (this.#scratch = new Scratch());
    const hasNetwork = authority.base.connect.length + authority.base.listen.length > 0;
    this.#gateway = hasNetwork ? new Gateway({ authority }, (detail) => this.#noteRefusal(detail)) : undefined;
    const relay = await this.#gateway?.open(scratch.path('gateway'));
    if (relay) scratch.write('relay.cjs', assets['program/relay']!());
    const onTerminal = stdio === 'inherit' && isatty(2);
    const emptyFiles =
      mechanism.os === 'landlock' ? view.entries.filter((entry) => entry.readsAsEmpty).map(({ path }) => path) : [];
    const hasPreload = hasNetwork || onTerminal || emptyFiles.length > 0;
    const given = [...(relay ? ['gateway', 'relay.cjs'] : []), ...(hasPreload ? ['preload.cjs'] : [])];
    if (hasPreload) scratch.write('preload.cjs', '', 0o644);
    const links = homeLinks(rules, this.#project);
    const sandbox = mechanism.sandbox({
      view,
      cwd,
      scratch,
      given,
      homeLinks: links,
      usesTerminal: stdio === 'inherit',
    });
    const setup: PreloadSetup = { network: relay, notes: onTerminal ? sandbox.notes : undefined, emptyFiles };
    if (hasPreload)
      scratch.write('preload.cjs', `const SETUP = ${JSON.stringify(setup)};\n${assets['program/preload']!()}`);
    const init = await Init.start(mechanism.perl, sandbox.wrapper, stdio);
    this.root = init;
    if (sandbox.os === 'bubblewrap') verifyMounts(init.pid, view);
    return { init, sandbox: (this.#sandbox = sandbox), relay, hasPreload };
  }

  #noteRefusal(detail: string): void {
    if (this.#refusals.has(detail) || this.#refusals.size >= MAX_LOGGED_REFUSALS) return;
    this.#refusals.add(detail);
    this.#plan.log('error', detail);
  }

  /** Logs what the program's error text shows that it was refused. */
  explainFailure(): void {
    if (!(this.root instanceof Init) || !this.files) return;
    const { cwd, authority } = this.#plan;
    const hasSockets = this.#sandbox?.os === 'bubblewrap';
    for (const hint of hintsFor(this.root.notes, {
      view: this.files.view,
      cwd,
      project: this.#project,
      authority,
      hasSockets,
    }))
      this.#noteRefusal(hint);
  }

  /** Call when no process is left. */
  async finish(): Promise<void> {
    this.#gateway?.close();
    const dir = this.#scratch?.dir;
    const remove = dir && this.#sandbox?.mountsScratch === false ? removal(dir) : undefined;
    if (remove) await runTool(remove[0], remove.slice(1));
    else this.#scratch?.remove();
    this.files?.tidy();
    const moved = this.#planted ? await inSlices(this.#planted.quarantine()) : [];
    for (const [from, to] of moved.slice(0, MAX_LOGGED_REFUSALS))
      this.#plan.warn(
        `the program made "${from}", which other tools would obey; it was renamed to "${to}". If you trust it, rename it back`,
      );
  }
}
