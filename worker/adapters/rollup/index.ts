// The guest's half of the Rollup and Vite adapter. It is guest code like any other, and the host trusts none of it.
import type { Ask, Callable, HookAnswer, HookCall, Loose, Outcome } from '../../../src/common/plugin-protocol.js';
import { Watch } from '../changes.js';
import { loadPlugin, type PluginRequest } from '../load-plugin.js';
import { defineLazy, Values } from '../values.js';
import { Batches } from './batches.js';
import { completeBundle, completeChunk } from './bundle.js';
import { Contexts } from './context.js';
import { passes, type Subject } from './filters.js';
import { toMiddleware } from './middleware.js';
import { flatten, handlerOf, Plugins } from './plugins.js';
import { ViteObjects } from './vite.js';

/** In these a plugin sets itself up, so its hooks and the configuration are looked at again afterwards. */
const SETUP = /^(config\w*|applyToEnvironment|options|outputOptions|buildStart|renderStart)$/;

/** The argument that a hook may change, and the depth at which changes are reported. */
const CHANGEABLE: Record<string, [position: number, depth?: number]> = {
  options: [0],
  outputOptions: [0],
  config: [0],
  configEnvironment: [1],
  buildStart: [0],
  renderChunk: [1, 1],
  renderStart: [0],
  generateBundle: [1, 2],
  writeBundle: [1, 2],
  hotUpdate: [0, 1],
  handleHotUpdate: [0, 1],
};

const SUBJECTS: Record<string, (...args: never[]) => Subject> = {
  resolveId: (id: string, importer?: string) => ({ id, importer }),
  load: (id: string) => ({ id }),
  transform: (code: string, id: string, options?: Subject) => ({ id, code, moduleType: options?.moduleType }),
  renderChunk: (code: string) => ({ code }),
};

export async function start(request: PluginRequest, ask: Ask, hookNames: string[]): Promise<object> {
  const batches = new Batches(ask);
  const values = new Values((...args) => (batches.flush(), ask(...args)));
  const [plugins, contexts, vite] = [
    new Plugins(values, hookNames),
    new Contexts(values, batches),
    new ViteObjects(values),
  ];
  const first = (await flatten(loadPlugin(request, values))).map((plugin) => plugins.markOf(plugin));
  /** Those whose `apply` said no after the adapter had to answer for them. */
  const inactive = new Set<Loose>();

  /** `onBundle` is called if the plugin looks at the bundle that a page's hook is given. */
  function prepare({ hook, args, context, shape }: HookCall, onBundle: (bundle: object) => void): void {
    const objects = args as Loose[];
    if (hook === 'buildStart') contexts.infos(shape).clear();
    if (/^(configureServer|options|buildStart)$/.test(hook)) vite.refresh();
    if (hook === 'moduleParsed') args[0] = contexts.infos(shape).from(args[0] as never, context);
    if (/^(banner|footer|intro|outro|augmentChunkHash)$/.test(hook)) completeChunk(objects[0]);
    if (/^(generate|write)Bundle$/.test(hook)) completeBundle(args[1]);
    if (hook === 'renderChunk') completeChunk(objects[1]);
    if (hook === 'transformIndexHtml') completeChunk(objects[1].chunk as Loose);
    const [holder, key] = hook === 'renderChunk' ? [objects[3], 'chunks'] : [objects[1], 'bundle'];
    const get = /^(renderChunk|transformIndexHtml)$/.test(hook) && Object.getOwnPropertyDescriptor(holder, key)?.get;
    if (!get) return;
    defineLazy(holder, key, () => {
      const bundle = completeBundle(get() as object);
      if (key === 'bundle') onBundle(bundle);
      return bundle;
    });
  }

  function finish({ hook, args, context, shape }: HookCall, given: unknown, watch: Watch | undefined): HookAnswer {
    let result = given as Loose | undefined;
    const answer: HookAnswer = watch ? { changes: watch.take() } : {};
    if (/^(options|outputOptions)$/.test(hook) && result) {
      const [old, made] = [args[0] as Loose, result];
      const valueOf = (object: Loose, key: string): unknown => Object.getOwnPropertyDescriptor(object, key)?.value;
      for (const key of new Set([...Object.keys(old), ...Object.keys(made)]))
        if (valueOf(old, key) !== valueOf(made, key)) answer.changes!.push(watch!.change([key], made));
      result = undefined;
    }
    if (/^(config|configEnvironment)$/.test(hook) && result === args[CHANGEABLE[hook][0]]) result = undefined;
    if (/^(load|transform|renderChunk)$/.test(hook) && typeof result === 'object' && result) {
      // Only Rollup takes a syntax tree.
      if (contexts.isRolldown(shape)) result = { ...result, ast: undefined };
      if (result.meta)
        contexts.infos(shape).adopt(args[hook === 'load' ? 0 : 1] as string, result.meta as Loose, context);
    }
    contexts.infos(shape).flush();
    answer.result =
      hook === 'applyToEnvironment' && typeof result === 'object' ? values.packPlugins!(result) : values.pack(result);
    if (SETUP.test(hook)) {
      answer.configChanges = vite.takeChanges();
      answer.plugins = plugins.all.map((plugin) => plugins.describe(plugin));
    }
    return answer;
  }

  /** Gives a promise only if the hook does, as some hooks are called from within others. */
  function run(call: HookCall): HookAnswer | Promise<HookAnswer> {
    const { hook, args, nodeEnv } = call;
    const plugin = plugins.all[call.plugin];
    const [handler, filter] = [handlerOf(plugin[hook]), (plugin[hook] as Loose | undefined)?.filter];
    if (nodeEnv !== undefined) process.env.NODE_ENV = nodeEnv;
    if (!handler || (inactive.has(plugin) && hook !== 'apply'))
      return { result: hook === 'applyToEnvironment' || undefined };
    if (filter && hook in SUBJECTS && !passes(filter, SUBJECTS[hook](...(args as never[])))) return {};
    if (typeof handler !== 'function') return { result: handler };
    values.revive(args);
    if (hook === 'apply') {
      const applies = !!handler.apply(plugin, args);
      inactive[applies ? 'delete' : 'add'](plugin);
      return { result: applies };
    }
    let watch: Watch | undefined;
    prepare(call, (bundle) => (watch = new Watch(bundle, values, 2)));
    const [position, depth] = CHANGEABLE[hook] ?? [];
    if (position !== undefined) watch = new Watch(args[position] as object, values, depth);
    const fail = (error: unknown): HookAnswer => {
      const raised = contexts.raised.get(error as object);
      if (!raised) throw error;
      return { raised: values.pack(raised) as never };
    };
    try {
      const self = hook === 'applyToEnvironment' ? plugin : contexts.make(call.context, call.shape);
      const result = handler.apply(self, args) as PromiseLike<unknown> | undefined;
      if (typeof result?.then !== 'function') return finish(call, result, watch);
      return Promise.resolve(result).then((settled) => finish(call, settled, watch), fail);
    } catch (error) {
      return fail(error);
    }
  }

  return {
    plugins: first,
    /** The bundler hears of a hook's requests before it has the answer. */
    run(call: HookCall) {
      const answer = run(call);
      return answer instanceof Promise ? answer.finally(batches.flush) : (batches.flush(), answer);
    },
    runAll: (calls: HookCall[]) => batches.runAll(calls, run),
    settle: (outcomes: Outcome[]) => batches.settle(outcomes),
    api: (index: number) => values.pack(plugins.all[index].api),
    middleware(given: Callable) {
      const handler = values.revive(given) as Callable;
      return { handle: toMiddleware(handler), isForErrors: handler.length === 4 };
    },
  };
}
