import { EventEmitter } from 'node:events';
import { resolve } from 'node:path';
import type { Readable, Writable } from 'node:stream';
import { toLayer } from '../access/policy/authority.js';
import * as check from '../access/check.js';
import { MASK_CHANGES } from '../access/mask.js';
import { checkNarrowing } from '../access/policy/check-policy.js';
import type { Policy } from '../access/policy/types.js';
import { invalidOption, type GuestError, type InterpError } from '../errors.js';
import type { Invocation } from '../wire/handles.js';
import { findToken, guestSpecifier, readHostFile, realFolder } from './session/host-paths.js';
import {
  checkAliasOptions,
  checkBaseOptions,
  checkCallOptions,
  checkEvalOptions,
  checkImportOptions,
  checkInterpOptions,
} from './options.js';
import type { Given, Remote, RemoteSync } from './remote.js';
import { planForHost } from './session/plan.js';
import { reconfigure } from './session/reconfigure.js';
import { Session } from './session/session.js';
import type {
  BaseOptions,
  CallOptions,
  Closed,
  Configuration,
  Confinement,
  HostFunction,
  InterpOptions,
  Output,
  Usage,
} from './types.js';

/* eslint-disable @typescript-eslint/no-explicit-any -- a guest's value has whatever type the caller says */

export interface AliasTarget {
  interp: Interp;
  command: string;
}

/** One interpreter: a process, with a guest in it. */
export class Interp extends EventEmitter<{ output: [Output]; backgroundError: [GuestError | InterpError] }> {
  readonly #session: Session;

  /** @internal Use `interpOf`, so that a session has only one. */
  constructor(session: Session) {
    super();
    this.#session = session;
    sessions.set(this, session);
    session.onEvent = (event, value) => this.emit(event, value as never);
  }

  get name(): string {
    return this.#session.name;
  }

  get path(): string[] {
    return [...this.#session.path];
  }

  get isSafe(): boolean {
    return this.#session.isSafe;
  }

  get alive(): boolean {
    return this.#session.alive;
  }

  /** Of the Node process itself, not of a wrapper. */
  get pid(): number {
    return this.#session.process.pid;
  }

  get confinement(): Confinement {
    return this.#session.process.confinement;
  }

  /** Settles once the process is gone and the delete hook has run. */
  get closed(): Promise<Closed> {
    return this.#session.closed;
  }

  /** The denied operations. */
  get mask(): string[] {
    return [...this.#session.mask];
  }

  get tainted(): boolean {
    return this.#session.authority.taint.tainted;
  }

  get #live(): Session {
    if (this.#session.ending) throw this.#session.ending;
    return this.#session;
  }

  /** Gives the value of the last expression, awaited. */
  async eval<T = any>(code: string, options: CallOptions & { filename?: string; strict?: boolean } = {}): Promise<T> {
    const { filename = '<eval>', strict = false, ...call } = checkEvalOptions(options, '');
    return this.#session.run('eval', [check.text(code, 'code'), filename, strict], call) as Promise<T>;
  }

  /** Like `eval`, but blocks the host's thread. The functions in its result are synchronous too. */
  evalSync<T = any>(code: string, options: CallOptions & { filename?: string; strict?: boolean } = {}): T {
    const { filename = '<eval>', strict = false, ...call } = checkEvalOptions(options, '');
    return this.#session.runSync('eval', [check.text(code, 'code'), filename, strict], call) as T;
  }

  async evalFile<T = any>(realPath: string, options: CallOptions = {}): Promise<T> {
    const call = checkCallOptions(options, '');
    return this.#session.run('evalFile', await readHostFile(this.#live, check.path(realPath, 'realPath')), {
      ...call,
      large: true,
    }) as Promise<T>;
  }

  /** A package, a token path or a granted real path. With `argv`, it is run as the main program. */
  async import<T = any>(specifier: string, options: CallOptions & { argv?: string[] } = {}): Promise<Remote<Given<T>>> {
    const { argv, ...call } = checkImportOptions(options, '');
    this.#live.base.requireReady();
    return this.#session.run(
      'import',
      [guestSpecifier(this.#session, check.path(specifier, 'specifier')), argv],
      call,
    ) as Promise<Remote<Given<T>>>;
  }

  /** Like `import`, but blocks the host's thread. The module's functions are synchronous too. */
  importSync<T = any>(specifier: string, options: CallOptions & { argv?: string[] } = {}): RemoteSync<Given<T>> {
    const { argv, ...call } = checkImportOptions(options, '');
    this.#live.base.requireReady();
    const name = guestSpecifier(this.#session, check.path(specifier, 'specifier'));
    return this.#session.runSync('import', [name, argv], call) as RemoteSync<Given<T>>;
  }

  /** Calls a global by its name, or a function that this guest gave the host, which has no other way to take options. */
  call<T = any>(globalName: string | HostFunction, args: unknown[] = [], options?: CallOptions): Promise<T> {
    try {
      const target = this.#callee(globalName, args);
      const call = options && checkCallOptions(options, '');
      return (
        typeof target === 'string'
          ? this.#session.run('call', [target, args], call)
          : this.#session.run('invoke', target, call)
      ) as Promise<T>;
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /** Like `call`, but blocks the host's thread. The functions in its result are synchronous too. */
  callSync<T = any>(globalName: string | HostFunction, args: unknown[] = [], options?: CallOptions): T {
    const target = this.#callee(globalName, args);
    const call = options && checkCallOptions(options, '');
    return (
      typeof target === 'string'
        ? this.#session.runSync('call', [target, args], call)
        : this.#session.runSync('invoke', target, call)
    ) as T;
  }

  /** A global's name, or how to call a function or a method. */
  #callee(globalName: string | HostFunction, args: unknown[]): string | Invocation {
    const invocation = typeof globalName === 'function' ? this.#session.invocationOf(globalName, args) : undefined;
    const target = invocation ?? check.word(globalName, 'globalName');
    check.array(args, 'args');
    return target;
  }

  async get<T = any>(name: string): Promise<T> {
    return this.#session.run('get', [check.word(name, 'name')]) as Promise<T>;
  }

  async set(name: string, value: unknown): Promise<void> {
    await this.#session.run('set', [check.word(name, 'name'), [value]]);
  }

  /** Resolves when the guest has no timer or request left to wait for. */
  async idle(options: CallOptions = {}): Promise<void> {
    await this.#session.run('idle', [], checkCallOptions(options, ''));
  }

  /** Makes properties of `holder` globals of the guest, live in both directions. A function is bound now. */
  async share(holder: object, names: string[]): Promise<void> {
    const values = check.satisfying<Record<string, unknown>>('an object', (value) => Object(value) === value)(
      holder,
      'holder',
    );
    const isFunction = (name: string): boolean => typeof values[name] === 'function';
    const variables = check
      .listOf(check.word)(names, 'names')
      .filter((name) => !isFunction(name));
    const functions = names
      .filter(isFunction)
      .map((name) => [name, (values[name] as HostFunction).bind(holder)] as const);
    for (const name of variables) this.#live.shared.set(name, values);
    await this.#session.runSetup('share', [variables, Object.fromEntries(functions)]);
  }

  async alias(
    name: string,
    target: HostFunction | AliasTarget,
    options: { args?: unknown[]; blocking?: boolean } = {},
  ): Promise<void> {
    const { args = [], blocking = false } = checkAliasOptions(options, '');
    if (typeof target !== 'function' && !(target?.interp instanceof Interp)) {
      throw invalidOption('the target of an alias must be a function, or { interp, command }');
    }
    const to =
      typeof target === 'function'
        ? target
        : { guest: this.#relative(target.interp), command: check.word(target.command, 'command') };
    await this.#live.aliases.define(check.word(name, 'name'), { target: to, args: [...args], blocking });
  }

  async unalias(name: string): Promise<void> {
    await this.#live.aliases.remove(name);
  }

  aliases(): string[] {
    return [...this.#session.aliases.exposed.keys()];
  }

  /** The target and the prefix arguments; undefined if there is no such alias. */
  aliasTarget(
    name: string,
  ): (Partial<AliasTarget> & { target: HostFunction | AliasTarget; args: unknown[] }) | undefined {
    const alias = this.#session.aliases.exposed.get(name);
    if (!alias) return undefined;
    const args = [...alias.args];
    if (typeof alias.target === 'function') return { target: alias.target, args };
    const target = { interp: interpOf(alias.target.guest as Session), command: alias.target.command };
    return { ...target, target, args };
  }

  async hide(name: string, hiddenName: string = name): Promise<void> {
    await this.#live.aliases.hide(name, check.word(hiddenName, 'hiddenName'));
  }

  async expose(hiddenName: string, name: string = hiddenName): Promise<void> {
    await this.#live.aliases.expose(hiddenName, check.word(name, 'name'));
  }

  hidden(): string[] {
    return [...this.#session.aliases.hidden.keys()];
  }

  async invokeHidden<T = any>(hiddenName: string, args: unknown[] = []): Promise<T> {
    return this.#live.aliases.callHidden(hiddenName, check.array(args, 'args')) as T;
  }

  /** Gives a bare interpreter the Safe Base. */
  async init(options: BaseOptions = {}): Promise<void> {
    const session = this.#live;
    if (session.base.isReady) throw invalidOption(`"${this.name}" is already initialised; use configure()`);
    if (!session.isSafe)
      throw invalidOption(`"${this.name}" is not a safe interpreter, and init() would not make it one`);
    await session.runSetup('installBase', [session.base.initialize(checkBaseOptions(options, ''))]);
  }

  configuration(): Configuration {
    this.#session.base.requireReady();
    return this.#session.base.configuration();
  }

  async configure(options: BaseOptions): Promise<void> {
    this.#live.base.requireReady();
    await reconfigure(this.#session, checkBaseOptions(options, ''));
  }

  async addToAccessPath(dir: string): Promise<string> {
    const { base, grants, resolver, cwd } = this.#live;
    base.requireReady();
    const real = resolve(cwd, check.path(dir, 'dir'));
    if (grants.listed(real)) return grants.tokens.for(real);
    const token = grants.list(real);
    resolver.forget();
    await this.#session.runSetup('setSearchPath', [base.searchUpdate('added')]);
    return token;
  }

  /** Also finds the folders of the policy and of packages. */
  findInAccessPath(dir: string): string {
    return findToken(this.#session, check.path(dir, 'dir'));
  }

  async create(options: InterpOptions = {}): Promise<Interp> {
    const checked = checkInterpOptions(options, '');
    const parent = this.#live;
    return interpOf(await Session.create(parent.supervisor, parent, checked.name, planForHost(checked, parent)));
  }

  children(): string[] {
    return this.#session.childNames();
  }

  async permit(...operations: string[]): Promise<void> {
    await this.#changeMask('permit', operations);
  }

  async permitOnly(...operations: string[]): Promise<void> {
    await this.#changeMask('permitOnly', operations);
  }

  async deny(...operations: string[]): Promise<void> {
    await this.#changeMask('deny', operations);
  }

  async denyOnly(...operations: string[]): Promise<void> {
    await this.#changeMask('denyOnly', operations);
  }

  trap(...operations: string[]): Promise<void> {
    return this.deny(...operations);
  }

  untrap(...operations: string[]): Promise<void> {
    return this.permit(...operations);
  }

  #changeMask(change: keyof typeof MASK_CHANGES, operations: string[]): Promise<void> {
    return this.#live.setMask(MASK_CHANGES[change](this.#session.mask, operations));
  }

  async attachChannel(name: string, stream: Readable | Writable): Promise<void> {
    check.record(stream, 'stream');
    this.#live.channels.attach(check.word(name, 'name'), stream);
  }

  async shareChannel(name: string, to: Interp): Promise<void> {
    this.#live.channels.pass(name, this.#relative(to).channels, false);
  }

  async transferChannel(name: string, to: Interp): Promise<void> {
    this.#live.channels.pass(name, this.#relative(to).channels, true);
  }

  #relative(other: Interp): Session {
    if (!(other instanceof Interp) || other.#session.supervisor !== this.#session.supervisor) {
      throw invalidOption('the other interpreter must be one of the same supervisor');
    }
    return other.#live;
  }

  /** While `work` runs, the guest may do only what both its policy and `narrower` allow. */
  async withPolicy<T>(narrower: Policy, work: () => T): Promise<Awaited<T>> {
    check.callable(work, 'the second argument');
    const lift = this.#live.authority.narrow(
      toLayer(checkNarrowing(narrower, 'policy'), (dir) => realFolder(this.#session, dir)),
    );
    try {
      return await work();
    } finally {
      lift();
    }
  }

  async untaint(): Promise<void> {
    this.#live.authority.taint.set(false);
  }

  async usage(): Promise<Usage> {
    return this.#live.usage();
  }

  /** Stops what the guest is doing, as a deadline would. */
  async cancel(): Promise<void> {
    if (this.alive) this.#session.cancel();
    if (!this.alive) await this.#session.delete();
  }

  /** Ends it and its descendants. Resolves when their processes are gone. */
  delete(): Promise<void> {
    return this.#session.delete();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.delete();
  }
}

const interps = new WeakMap<Session, Interp>();
const sessions = new WeakMap<Interp, Session>();

/** @internal */
export const sessionOf = (interp: Interp): Session => sessions.get(interp)!;

/** @internal */
export function interpOf(session: Session): Interp {
  if (!interps.has(session)) interps.set(session, new Interp(session));
  return interps.get(session)!;
}
