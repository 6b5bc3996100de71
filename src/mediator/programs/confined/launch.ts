// Decides what a confined program sees and is run as, starts it, and clears up after it.
import { existsSync, readFileSync, realpathSync } from 'node:fs';
import { basename, delimiter } from 'node:path';
import { locateCommand, searchPath } from '../../../access/program/command.js';
import { folderRules } from '../../../access/program/folder-rules.js';
import { PlantedFiles } from '../../../access/program/planted.js';
import { ProgramFiles } from '../../../access/program/program-files.js';
import { harmlessVariables } from '../../../access/project/environment.js';
import { isSecret } from '../../../access/project/names.js';
import { findProject } from '../../../access/project/root.js';
import { inSlices } from '../../../common/time-slices.js';
import { Launcher } from '../../../confinement/launcher.js';
import { Unavailable } from '../../../confinement/mechanism.js';
import { filesOfNode } from '../../../confinement/node-files.js';
import { Init, type Job, type TreeRoot } from '../../../confinement/program/init.js';
import { plainRoot } from '../../../confinement/program/plain-root.js';
import type { Sandbox } from '../../../confinement/program/sandbox.js';
import { isUncovered, verifyMounts } from '../../../confinement/program/verify-mounts.js';
import { InterpError } from '../../../errors.js';
import { readSystemSettings } from '../../../system/library-spawn.js';
import { inspectNode } from '../../../system/node-binary.js';
import { admitWriteRules } from '../../../system/protect-tools.js';
import { Enclosure, type Contents, type Prepared } from './enclosure.js';
import { hintsFor } from './hints.js';
import { chooseMechanism, type ProgramMechanism } from './mechanisms.js';
import type { ProgramPlan } from './types.js';
import { warnOfHidden, warnOfOtherCommand } from './warnings.js';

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

export class Launch {
  root: TreeRoot | undefined;
  readonly #plan: ProgramPlan;
  readonly #onRoot: (root: TreeRoot) => void;
  readonly #refusals = new Set<string>();
  #project: string | undefined;
  #files: ProgramFiles | undefined;
  #secrets: string[] = [];
  #enclosure: Enclosure | undefined;
  #sandbox: Sandbox | undefined;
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
    const mechanism = await chooseMechanism(plan);
    const rules = folderRules(plan.authority);
    const files = (this.#files = new ProgramFiles({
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

    const contents = { node, view: files.view, rules, project: root };
    let started = await this.#enter(mechanism, contents).catch(async (error: unknown) => {
      if (!(error instanceof Unavailable && (await mechanism.isAtFault()))) throw error;
      plan.log('notice', `bubblewrap cannot run: ${error.message}`);
    });
    if (!started) {
      await this.#enclosure!.close();
      started = await this.#enter(await chooseMechanism(plan), contents);
    }
    const { init, sandbox, job, preload } = started;
    const env = this.#environment(path, started.env);
    if (preload) env.NODE_OPTIONS = `--require ${JSON.stringify(preload)} ${env.NODE_OPTIONS ?? ''}`.trim();
    plan.log('notice', `Confinement is ${sandbox.os}${root ? `, and the project is ${root}` : ''}`);
    if (root) warnOfHidden(files, plan);
    warnOfOtherCommand(file, files.view, plan);
    if (root && (plan.project === 'readwrite' || rules.some(({ writes }) => writes)))
      this.#planted = new PlantedFiles(root, files.view, files.findings);
    await this.#run(init, file, env, job);
  }

  /** Builds the sandbox, with the init process waiting in it. */
  async #enter(mechanism: ProgramMechanism, contents: Contents): Promise<Prepared & { init: Init }> {
    const enclosure = (this.#enclosure = new Enclosure(this.#plan, (detail) => this.#noteRefusal(detail)));
    const prepared = await enclosure.prepare(mechanism, contents);
    const init = (this.root = await Init.start(mechanism.perl, prepared.sandbox.wrapper, this.#plan.stdio));
    this.#sandbox = prepared.sandbox;
    if (mechanism.os === 'bubblewrap') {
      verifyMounts(init.pid, contents.view);
      this.#secrets = contents.view.entries
        .filter(({ path, access, readsAsEmpty }) => access === 'none' && (readsAsEmpty || isSecret(basename(path))))
        .map(({ path }) => path);
    }
    enclosure.entered();
    return { ...prepared, init };
  }

  get memoryFolders(): string[] {
    return this.#sandbox?.memoryFolders ?? [];
  }

  /** Editors save by replacing a file, and the mount that closed it goes with the old one. */
  uncoveredSecret(): string | undefined {
    return this.#secrets.find((path) => isUncovered(this.root!.pid, path));
  }

  #noteRefusal(detail: string): void {
    if (this.#refusals.has(detail) || this.#refusals.size >= MAX_LOGGED_REFUSALS) return;
    this.#refusals.add(detail);
    this.#plan.log('error', detail);
  }

  /** Logs what the program's error text shows that it was refused. */
  explainFailure(): void {
    if (!(this.root instanceof Init) || !this.#files) return;
    const { cwd, authority } = this.#plan;
    const isLandlockAlone = this.#sandbox?.os === 'landlock';
    for (const hint of hintsFor(this.root.notes, {
      view: this.#files.view,
      cwd,
      project: this.#project,
      authority,
      isLandlockAlone,
    }))
      this.#noteRefusal(hint);
  }

  /** Call when no process is left. */
  async finish(): Promise<void> {
    await this.#enclosure?.close();
    this.#files?.made.release();
    let left = MAX_LOGGED_REFUSALS;
    const tell = (from: string, to: string): void => {
      if (left-- > 0)
        this.#plan.warn(
          `"${from}" appeared while the program ran, and other tools would obey it; it was renamed to "${to}". If you trust it, rename it back`,
        );
    };
    if (this.#planted) await inSlices(this.#planted.quarantine(tell));
  }
}
