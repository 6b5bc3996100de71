import { AsyncLocalStorage } from 'node:async_hooks';
import type { Authority } from '../../access/policy/authority.js';
import { FileRules } from '../../access/policy/file-rules.js';
import { Grants } from '../../access/grants.js';
import { DEFAULT_MASK, MASK_CHANGES } from '../../access/mask.js';
import { Resolver } from '../../access/resolver/resolver.js';
import { errorMessage } from '../../common/error-fields.js';
import { InterpError, invalidOption } from '../../errors.js';
import { Aliases } from '../../mediator/lent/alias-table.js';
import { Channels } from '../../mediator/lent/channel-table.js';
import { closeTransientFiles } from '../../mediator/files/descriptors.js';
import { TemporaryFolder } from '../../mediator/files/temporary-folder.js';
import type { Guest, LogLevel, Machine } from '../../mediator/guest.js';
import { isHostBlocked } from '../../mediator/host-thread.js';
import { Resources } from '../../mediator/resources.js';
import type { Child, Exit } from '../../process/child.js';
import { StandardInput } from '../../mediator/streams/standard-input.js';
import { Watch } from '../../process/watchdog.js';
import { ImportsAhead } from '../../mediator/modules/ahead.js';
import { readUsageNow } from '../../system/usage-now.js';
import type { CommandName, Operands } from '../../wire/commands.js';
import type { Callable, Handles, Invocation, Lent } from '../../wire/handles.js';
import { Kind, type Setup } from '../../wire/messages.js';
import { Budget } from './budget.js';
import { currentContext } from '../connection/call-contexts.js';
import { enclosingScopes } from '../connection/call-scope.js';
import { Connection, type RunOptions } from '../connection/connection.js';
import { endingFor, explainExit, runDeleteHook, type Ending } from './ending.js';
import { Family } from './family.js';
import { withHiddenLevel } from './output.js';
import { assignTokens, nameFolders, planForGuest, type Plan } from './plan.js';
import { SafeBase } from './safe-base.js';
import { Threads } from './threads.js';
import type { Closed, Limits, LogEntry, Output, Usage } from '../types.js';

/** What all interpreters of one supervisor share. */
export interface SupervisorState {
  readonly family: Family<Session>;
  readonly autoPath: string[];
  readonly statics: Record<string, string>;
  readonly syncMode: boolean;
  readonly machine: Machine;
  log(entry: LogEntry): void;
  launch(plan: Plan): Promise<Child>;
}

/** Setup commands get at least this long, so that a short `timeMs` cannot fail `create()`. */
const SETUP_MS = 3000;
const HOOK_MS = 30_000;
/** A child that says it is idle but uses more CPU time than this between two samples must answer a ping. */
const IDLE_CPU_MS = 20;

/** One interpreter's state and life. `Interp` is its public face. */
export class Session implements Guest {
  readonly name: string;
  readonly path: string[];
  readonly parent: Session | undefined;
  readonly supervisor: SupervisorState;
  readonly isSafe: boolean;
  readonly cwd: string;
  readonly withheldVariables: string[];
  readonly limits: Required<Limits>;
  readonly authority: Authority;
  /** The interpreter whose guest asked for it. Whatever that one loses later, this one loses too. */
  readonly creator: Session | undefined;
  readonly hostStatics: Record<string, string>;
  readonly machine: Machine;
  mask: string[];

  readonly isWorker: boolean;
  readonly threads: Threads;
  readonly grants: Grants;
  readonly base: SafeBase;
  readonly resolver: Resolver;
  readonly files: FileRules;
  readonly aliases: Aliases = new Aliases(this);
  readonly channels = new Channels();
  readonly resources: Resources;
  readonly stdin: StandardInput;
  readonly family: Family<Session> = new Family();
  readonly shared = new Map<string, Record<string, unknown>>();
  readonly sentModules = new Set<string>();
  readonly importsAhead = new ImportsAhead();
  readonly required = new Map<string, { version: string; path: string }>();
  #isMetered = false;
  onEvent: ((event: 'output' | 'backgroundError', value: unknown) => void) | undefined;

  readonly closed: Promise<Closed>;
  /** What later calls fail with. Set once it is no longer alive. */
  ending: InterpError | undefined;
  process!: Child;
  #connection!: Connection;
  #watch!: Watch;
  #tmpdir: TemporaryFolder | undefined;
  #budget!: Budget;
  #resolveClosed!: (closed: Closed) => void;
  #intended: Ending | undefined;
  #released: Promise<unknown> | undefined;

  static create(
    supervisor: SupervisorState,
    parent: Session | undefined,
    name: string | undefined,
    plan: Plan,
    creator?: Session,
  ): Promise<Session> {
    return (parent ?? supervisor).family.add(name, (chosen) =>
      new Session(supervisor, parent, chosen, plan, creator).#start(plan),
    );
  }

  private constructor(
    supervisor: SupervisorState,
    parent: Session | undefined,
    name: string,
    plan: Plan,
    creator: Session | undefined,
  ) {
    this.creator = creator;
    this.supervisor = supervisor;
    this.parent = parent;
    this.name = name;
    this.path = [...(parent?.path ?? []), name];
    this.machine = supervisor.machine;
    this.hostStatics = supervisor.statics;
    ({ isSafe: this.isSafe, cwd: this.cwd, limits: this.limits, authority: this.authority, mask: this.mask } = plan);
    this.isWorker = plan.isWorker === true;
    const parentThread = this.isWorker ? creator : undefined;
    this.grants = parentThread?.grants.forWorker() ?? new Grants();
    this.resources = new Resources(parentThread?.resources);
    this.threads = new Threads(this, plan, parentThread?.threads, (workerName, workerPlan) =>
      Session.create(supervisor, this, workerName, workerPlan, this),
    );
    const { grants, cwd } = this;
    this.base = new SafeBase({
      name,
      cwd,
      grants,
      syncMode: supervisor.syncMode || plan.isMadeByGuest,
      parentPath: supervisor.autoPath,
      log: this.log,
    });
    this.resolver = new Resolver(
      grants,
      (specifier) => Object.hasOwn(supervisor.statics, specifier),
      this.authority.notices,
    );
    this.files = new FileRules(grants, this.authority, cwd);
    this.withheldVariables =
      parentThread?.withheldVariables ??
      (plan.project ? Object.keys(process.env).filter((key) => !Object.hasOwn(plan.env, key)) : []);
    this.stdin = new StandardInput(plan.stdin);
    this.closed = new Promise((resolve) => (this.#resolveClosed = resolve));
  }

  async #start(plan: Plan): Promise<Session> {
    const granting = !this.isWorker && plan.packages.grantDependencies();
    if (granting) await granting;
    if (!this.isWorker) nameFolders(plan, this.grants);
    this.base.apply(plan.base);
    const cwd = this.isWorker ? '/' : assignTokens(plan, this.grants);
    if (plan.tmpdir) this.#tmpdir = new TemporaryFolder(plan.tmpdir);
    try {
      this.#attach(await this.supervisor.launch(plan));
    } catch (error) {
      await this.#removeTmpdir();
      throw error;
    }
    this.log('notice', 'Created');
    if (this.process.shortfall)
      this.log('notice', `Confinement is ${this.process.confinement.os}: ${this.process.shortfall}`);
    for (const problem of [...plan.warnings, ...(this.isWorker ? [] : plan.packages.skipped)])
      this.log('error', problem);
    for (const [name, target] of Object.entries(plan.aliases))
      this.aliases.exposed.set(name, { target, args: [], blocking: false });

    const { messageBytes, handles, onTimeout } = this.limits;
    const aliases = Object.keys(plan.aliases);
    const setup: Setup = {
      messageBytes,
      handles,
      env: plan.env,
      cwd,
      hasProject: !!plan.project,
      taintable: this.authority.isTaintable,
      aliases,
      toJSON: plan.toJSON,
    };
    try {
      const steps = [this.runSetup('setUp', [setup, plan.bare ? undefined : this.base.activate()])];
      if (onTimeout === 'interrupt') steps.push(this.runSetup('allowInterrupts', []));
      if (this.mask.join() !== DEFAULT_MASK.join()) steps.push(this.setMask(this.mask));
      if (this.authority.taint.tainted) this.#sendTaint();
      // A warmed-up child has been through this setup once, so it cannot fail, and the first call need not wait.
      if (this.process.isWarm && steps.length === 1) steps[0].catch(() => {});
      else await Promise.all(steps);
    } catch (error) {
      // `create()` is failing, so the delete hook must not run.
      this.base.deleteHook = undefined;
      await this.delete();
      throw error;
    }
    return this;
  }

  #attach(child: Child): void {
    this.process = child;
    // Timers and pipes are shared, so the async context that an ending is noticed in may be anyone's.
    const context = currentContext();
    const end = (ending: Ending): void => void context.runInAsyncScope(this.#end, this, ending, false);
    const fatal = (error: InterpError): void => end(endingFor(error));
    const exited = (exit: Exit): void => end(explainExit(exit, child, this.limits.memoryMb, this.#budget.usage));
    this.#budget = new Budget(this.limits, this.parent && this.parent.#budget, child.idleBytes, fatal, this.isWorker);
    this.#watch = new Watch(child.pid, (usage) => this.#sampled(usage));
    this.#connection = new Connection(child, this, this.limits, {
      output: (output, hasOwner) => this.#print(output, hasOwner),
      backgroundError: (error) => {
        this.log('error', `background error: ${JSON.stringify(error.message.slice(0, 200))}`);
        this.#emit('backgroundError', error);
      },
      working: () => this.#watch.touch(),
      interrupted: () => {
        this.resources.ofKind('program').forEach(([id]) => this.resources.close(id));
        this.threads.stopAll();
      },
      unwound: () => {
        closeTransientFiles(this);
        this.threads.waits.cancelBlocking();
      },
      cpuMs: () => (readUsageNow(child.pid) ?? this.#budget.usage).cpuMs,
      workersCpuMs: () => this.threads.cpuMs,
      hungUp: exited,
      fatal,
    });
    child.onOutput = (stream, text) => this.#print({ stream, text }, false);
    this.authority.taint.listeners.add(this.#sendTaint);
    void child.exited.then(exited);
  }

  get alive(): boolean {
    return !this.ending;
  }

  readonly log = (level: LogLevel, message: string): void =>
    this.supervisor.log({ level, interp: this.path.join(' '), message });

  readonly #sendTaint = (): void => {
    const { tainted } = this.authority.taint;
    this.log('notice', tainted ? 'Tainted' : 'Untainted');
    this.#connection.signal(Kind.taint, Number(tainted));
  };

  /** The host has no handle on a guest's own child, so that child's events are its creator's too. */
  #emit(event: 'output' | 'backgroundError', value: unknown): void {
    this.#notify(event, () => this.onEvent?.(event, value));
    if (this.creator) this.creator.#emit(event, value);
  }

  #print(output: Output, hasOwner: boolean): void {
    if (this.isWorker) return this.threads.print?.(output);
    this.#emit('output', withHiddenLevel(output));
    this.#printToCall(output, hasOwner);
  }

  /** It runs in the async context of the call that led to the output. */
  #printToCall(output: Output, hasOwner: boolean): void {
    // What a trusted guest writes straight to its descriptors has no owner.
    const scope =
      hasOwner || this.isSafe ? enclosingScopes(this).find(({ onOutput }) => onOutput) : this.#connection.soleScope;
    if (scope?.isOpen) this.#notify('output', () => scope.onOutput?.({ ...output }));
    if (this.creator) this.creator.#printToCall(output, hasOwner);
  }

  #notify(event: string, listen: () => void): void {
    try {
      listen();
    } catch (error) {
      this.log('error', `a listener for ${event} threw: ${errorMessage(error)}`);
    }
  }

  #record({ cpuMs, memoryBytes }: Usage): void {
    // A sample that was under way may be older than one taken at once.
    const usage = { cpuMs: Math.max(cpuMs, this.#budget.usage.cpuMs), memoryBytes };
    this.threads.charge(usage.cpuMs - this.#budget.usage.cpuMs);
    this.#budget.record(usage);
  }

  chargeMemory(bytes: number): void {
    this.#budget.charge(bytes);
  }

  #sampled(usage: Usage): void {
    const isWorking = usage.cpuMs - this.#budget.usage.cpuMs > IDLE_CPU_MS && this.#budget.usage.cpuMs > 0;
    this.#record(usage);
    if (this.#connection.isBusy && (isWorking || !this.threads.isAsleep)) this.#watch.touch();
    else if (isWorking) this.#connection.ping();
  }

  /** Starts to count afresh. Gives the way to read what it and its descendants have used since. */
  meter(): () => Usage {
    const budget = this.#budget;
    this.#isMetered = true;
    this.#sampleAtOnce();
    budget.peakBytes = 0;
    const from = budget.totalCpuMs;
    return () => {
      if (this.alive) this.#sampleAtOnce();
      return { cpuMs: budget.totalCpuMs - from, memoryBytes: budget.peakBytes || budget.usage.memoryBytes };
    };
  }

  #sampleAtOnce(): void {
    const usage = readUsageNow(this.process.pid);
    if (usage) this.#record(usage);
  }

  get handles(): Handles {
    return this.#connection.handles;
  }

  get receivedCost(): number {
    return this.#connection.receivedCost;
  }

  async usage(): Promise<Usage> {
    await this.#watch.sampleNow();
    if (this.ending) throw this.ending;
    return { ...this.#budget.usage };
  }

  run<Name extends CommandName>(name: Name, operands: Operands<Name>, options?: RunOptions): Promise<unknown> {
    return this.#connection.run(name, operands, options);
  }

  runSync<Name extends CommandName>(name: Name, operands: Operands<Name>, options?: RunOptions): unknown {
    return this.#connection.runSync(name, operands, options);
  }

  /** For the supervisor's own commands, which the guest's limits are not meant for. */
  get setupOptions(): RunOptions {
    return { timeMs: Math.max(SETUP_MS, this.limits.timeMs), large: true };
  }

  async runSetup<Name extends CommandName>(name: Name, operands: Operands<Name>): Promise<void> {
    await this.run(name, operands, this.setupOptions);
  }

  /** The descendants that this guest made itself. */
  get creations(): Session[] {
    return [...this.family.descendants()].filter(({ creator }) => creator === this);
  }

  async setMask(denied: string[]): Promise<void> {
    this.mask = denied;
    const inherited = this.creations.map((child) =>
      child.setMask(MASK_CHANGES.deny(child.mask, denied)).catch(() => {}),
    );
    await Promise.all([this.runSetup(this.isWorker ? 'setMaskAtOnce' : 'setMask', [denied]), ...inherited]);
  }

  cancel(signal?: AbortSignal): void {
    this.#connection.cancel(signal);
  }

  lentAt(handle: number): Lent {
    return this.#connection.handles.lentAt(handle);
  }

  invocationOf(fn: Callable, args: unknown[]): Invocation | undefined {
    return this.#connection.handles.invocationOf(fn, args);
  }

  timeLeft(): number {
    return this.#connection.timeLeft();
  }

  child(name: string): Session | undefined {
    const child = this.family.get(name);
    return child?.isWorker ? undefined : child;
  }

  childNames(): string[] {
    return this.family.names.filter((name) => this.child(name));
  }

  createFor(parent: Guest, name: string | undefined, options: unknown): Promise<Session> {
    // The name goes into the log, so a guest may use only plain characters.
    if (name !== undefined && !/^[\w.:-]{1,64}$/.test(name))
      throw invalidOption('a name has 1 to 64 letters, digits or any of _ . : -');
    return Session.create(this.supervisor, parent as Session, name, planForGuest(options, this), this);
  }

  exit(exitCode: number): void {
    const error = new InterpError('ERR_EXITED', `the guest called exit(${exitCode})`);
    this.#connection.alwaysNested = true;
    this.#connection.failSyncCalls(error);
    void this.#end({ closed: { reason: 'exit', exitCode }, error }, true);
  }

  async delete(): Promise<void> {
    const error = new InterpError('ERR_DELETED', `interpreter "${this.name}" was deleted`);
    void this.#end({ closed: { reason: 'deleted' }, error }, true);
    // A hook that waits for its own interpreter's end, or an ancestor's, would wait for itself.
    if (hooksRunning.getStore()?.some((owner) => owner.#descendsFrom(this))) await this.#release(this.#intended!);
    else await this.closed;
  }

  #descendsFrom(other: Session): boolean {
    return this === other || (!!this.parent && this.parent.#descendsFrom(other));
  }

  /** If `orderly`, the delete hooks run first, descendants before parents, and can still call into the guest. */
  async #end(ending: Ending, orderly: boolean): Promise<void> {
    const isFirst = !this.#intended;
    this.#intended ??= ending;
    if (isFirst && this.#isMetered) this.#sampleAtOnce();
    const hasHooks = [this, ...this.family.descendants()].some(({ base }) => base.deleteHook);
    if (isFirst) this.log(orderly ? 'notice' : 'error', orderly ? 'About to delete' : ending.error.message);
    if (!orderly || (isFirst && !hasHooks)) void this.#release(this.#intended);
    if (!isFirst) return;

    await this.family.close(new InterpError('ERR_DELETED', `interpreter "${this.name}" was deleted`));
    const { deleteHook } = this.base;
    if (deleteHook) {
      const hook = (): unknown => hooksRunning.run([...(hooksRunning.getStore() ?? []), this], deleteHook, this.name);
      hookCount++;
      await runDeleteHook(hook, HOOK_MS, this.log);
      if (--hookCount === 0) hooksRunning.disable();
    }
    await this.#release(ending);
    if (this.#tmpdir) await this.#removeTmpdir();
    this.log('notice', 'Deleted');
    this.#resolveClosed(ending.closed);
  }

  async #removeTmpdir(): Promise<void> {
    await this.#tmpdir
      ?.remove()
      .catch((error: unknown) => this.log('error', `could not remove the temporary folder: ${errorMessage(error)}`));
  }

  /** Marks it as ended at once. Resolves when its process is gone and its files, sockets and programs are closed. */
  #release({ error }: Ending): Promise<unknown> {
    if (this.ending) return this.#released ?? Promise.resolve().then(() => this.#released);
    this.ending = error;
    this.#connection.close(error);
    (this.parent ?? this.supervisor).family.remove(this);
    this.authority.taint.listeners.delete(this.#sendTaint);
    this.channels.closeAll();
    this.importsAhead.forget();
    this.stdin.close();
    this.threads.leave();
    const stop = async (): Promise<void> => {
      const owesCpuTime = this.isWorker || this.#budget.owesCpuTime;
      if (owesCpuTime && isHostBlocked()) this.#watch.sampleSync();
      else if (owesCpuTime) await this.#watch.sampleNow();
      await Promise.all([this.#watch.stop(), this.process.kill()]);
      this.#budget.release();
    };
    this.#released = Promise.all([stop(), this.resources.closeAll()]);
    for (const other of this.supervisor.family.descendants()) other.aliases.dropThoseInto(this);
    return this.#released;
  }
}

/** The interpreters from whose delete hooks the running code descends. */
const hooksRunning = new AsyncLocalStorage<Session[]>();
let hookCount = 0;
