// Calls a hook in the guest, and takes its answer.
import {
  markOf,
  type Callable,
  type HookAnswer,
  type HookCall,
  type Loose,
  type Posted,
} from '../../common/plugin-protocol.js';
import { InterpError } from '../../index.js';
import { compiler } from '../compiler.js';
import { offBehalf } from '../gate/reads.js';
import { logToHost } from '../logs.js';
import type { Adapter, Guest } from './adapter.js';
import { Batches } from './batches.js';
import { callMethod, positionOf, shapeOf, type Context } from './context.js';
import { ROLLUP_HOOKS, type Hook } from './hooks.js';
import { VITE_HOOKS } from './vite/hooks.js';

export const HOOKS: Record<string, Hook> = { ...ROLLUP_HOOKS, ...VITE_HOOKS };

/** Vite calls these once. An interpreter that takes the place of another is told of them again. */
const REPLAYED = /^(apply|config\w*|applyToEnvironment)$/;
/** The bundler calls nothing more after one of these has failed. */
const BEFORE_THE_BUILD = /^(options|apply|config|configEnvironment|configResolved|applyToEnvironment)$/;
const CLEANUP = /^(buildEnd|renderError|closeBundle|closeWatcher|onLog)$/;
const PER_MODULE = /^(resolveId|resolveDynamicImport|load|transform|moduleParsed)$/;
const KEPT_CONTEXTS = 256;

export interface Invocation {
  /** The plugin's number in the guest, and its name. */
  plugin: number;
  name: string;
  hook: string;
  context: Context;
  args: unknown[];
}

export class HookCalls {
  /** The calls of `transform` that are under way, each with its module's id. */
  readonly #inTransform = new Map<HookCall, string>();
  readonly #adapter: Adapter;
  readonly #onSetup: (answer: HookAnswer) => void;
  readonly #followsNodeEnv: boolean;
  /** By the number of the call. */
  readonly #contexts = new Map<number, Context>();
  #lastCall = 0;
  readonly #finished: [perModule: number[], others: number[]] = [[], []];
  readonly #shapes = new Map<string, number>();
  readonly #shapeContexts: Context[] = [];
  #journal: Invocation[] = [];
  #latest: Context | undefined;
  #batches: Batches | undefined;

  /** `onSetup` gets each answer in which the plugin says how it has changed itself. */
  constructor(adapter: Adapter, onSetup: (answer: HookAnswer) => void, followsNodeEnv: boolean) {
    const { sandbox } = (this.#adapter = adapter);
    this.#onSetup = onSetup;
    this.#followsNodeEnv = followsNodeEnv;
    Object.assign(sandbox.services, {
      context: this.#serve,
      post: (items: Posted[]) => this.#batches?.take(items),
      shape: (number: number) => shapeOf(this.#shapeContexts[number], adapter),
    });
    sandbox.onStart = async (guest) => {
      this.#batches = new Batches(sandbox, guest, this.#serve);
      for (const each of this.#journal) await sandbox.call(guest.run as Callable, [this.#callOf(each)]);
    };
  }

  readonly #serve = (number: number, method: string, args: never[]): unknown =>
    callMethod(this.#contexts.get(number) ?? this.#latest!, this.#adapter, method, args);

  isUsersCode(code: string): boolean {
    const { authorship } = this.#adapter.gate;
    for (const [{ args }, id] of this.#inTransform) if (args[0] === code && !authorship.holdsItsWords(id)) return true;
    return false;
  }

  forgetSetup(): void {
    this.#journal = [];
  }

  #callOf({ plugin, hook, context, args }: Invocation): HookCall {
    const { environment, meta } = context as Context & { environment?: object };
    const key = `${hook} ${environment && markOf(this.#adapter.vite.environment(environment))} ${meta?.watchMode}`;
    if (!this.#shapes.has(key)) this.#shapes.set(key, this.#shapeContexts.push(context) - 1);
    if ('resolve' in context) this.#latest = context;
    const sent = HOOKS[hook].takes
      .slice(0, args.length)
      .map((convert, at) => convert(args[at] as never, this.#adapter));
    const call: HookCall = { plugin, hook, args: sent, context: ++this.#lastCall, shape: this.#shapes.get(key)! };
    this.#contexts.set(call.context, context);
    if (this.#followsNodeEnv && REPLAYED.test(hook)) call.nodeEnv = process.env.NODE_ENV;
    return call;
  }

  #take(answer: HookAnswer, { hook, context, args }: Invocation): unknown {
    if (answer.result != null) this.#adapter.gate.authorship.noteAnswer();
    if (answer.plugins) this.#onSetup(answer);
    const { result, changes } = answer;
    return HOOKS[hook].gives?.({ result, changes, context, adapter: this.#adapter, args: args as never[] });
  }

  #raise([log, position]: NonNullable<HookAnswer['raised']>, { context, name }: Invocation): never {
    const converted = logToHost(log, this.#adapter.sandbox);
    if (!context.error) throw this.#adapter.sandbox.failure(converted, name);
    return context.error(converted, positionOf(position));
  }

  #failure(error: unknown, { name }: Invocation): Error {
    const { sandbox } = this.#adapter;
    const { id, loc, pos, frame } = logToHost(error, sandbox);
    const fields = Object.entries({ id, loc, pos, frame }).filter(([, value]) => value !== undefined);
    const failure = sandbox.failure(error, name === sandbox.name ? name : `${name} (${sandbox.name})`);
    // Vite knows that code, and keeps quiet about the requests that were under way when it closed.
    if (error instanceof InterpError && error.code === 'ERR_DELETED') fields.push(['code', 'ERR_CLOSED_SERVER']);
    return Object.assign(failure, Object.fromEntries(fields) as Loose);
  }

  run(invocation: Invocation): unknown {
    const { hook } = invocation;
    const { guest } = this.#adapter.sandbox;
    // If the interpreter has ended, no new one is started just for these.
    if (!guest && CLEANUP.test(hook)) return undefined;
    return offBehalf(() => (HOOKS[hook].isSync ? this.#runSync(invocation, guest) : this.#runAsync(invocation, guest)));
  }

  #runSync(invocation: Invocation, guest: Guest | undefined): unknown {
    const { sandbox } = this.#adapter;
    let answer: HookAnswer;
    if (invocation.hook === 'apply') this.#journal.push(invocation);
    // For a second build there is no interpreter yet to ask. The new one will stay idle if its answer is no.
    if (!guest && invocation.hook === 'apply') return true;
    try {
      if (!guest) throw new Error('its interpreter has ended');
      const call = this.#callOf(invocation);
      this.#finish(call);
      answer = sandbox.callSync(guest.run as Callable, [call]);
      if (!answer.raised) return this.#take(answer, invocation);
    } catch (error) {
      if (BEFORE_THE_BUILD.test(invocation.hook)) void sandbox.close();
      throw this.#failure(error, invocation);
    }
    return this.#raise(answer.raised, invocation);
  }

  async #runAsync(invocation: Invocation, running: Guest | undefined): Promise<unknown> {
    const { sandbox } = this.#adapter;
    const { hook, context, args } = invocation;
    const guest = running ?? (await sandbox.start());
    let [call, answer]: [HookCall?, HookAnswer?] = [];
    try {
      const starting = !CLEANUP.test(hook) && compiler.ready(sandbox);
      if (starting) await starting;
      call = this.#callOf(invocation);
      if (hook === 'transform') this.#inTransform.set(call, args[1] as string);
      const isBatched = PER_MODULE.test(hook);
      if (!isBatched) this.#batches!.flush();
      answer = await (isBatched ? this.#batches!.call(call) : sandbox.call<HookAnswer>(guest.run as Callable, [call]));
      if (REPLAYED.test(hook)) this.#journal.push({ ...invocation, args: [...args] });
      if (!answer.raised) return await this.#take(answer, invocation);
    } catch (error) {
      if (BEFORE_THE_BUILD.test(hook) && !context.meta?.watchMode) await sandbox.close();
      throw this.#failure(error, invocation);
    } finally {
      if (call) this.#inTransform.delete(call);
      if (call) this.#finish(call);
    }
    if (BEFORE_THE_BUILD.test(hook) && !context.meta?.watchMode) await sandbox.close();
    return this.#raise(answer.raised, invocation);
  }

  /** A plugin may go on using a hook's context. In place of one that is dropped, it gets the latest. */
  #finish({ hook, context }: HookCall): void {
    const finished = this.#finished[PER_MODULE.test(hook) ? 0 : 1];
    if (finished.push(context) > KEPT_CONTEXTS) this.#contexts.delete(finished.shift()!);
  }
}
