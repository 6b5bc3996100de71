import type { Plugin, TransformPluginContext } from 'rollup';
import { printable } from '../../common/terminal.js';
import type { PluginCode } from '../plugin-code.js';
import type { Project } from '../project.js';
import type { Sandbox } from '../sandbox.js';
import { pick, snapshot, type Settings } from '../settings.js';
import { hostFor, logToHost, methodsOf } from './context.js';
import { environmentToGuest, HOOKS, LIVE_OBJECTS, SYNCHRONOUS } from './hooks.js';
import type { Answer, GuestPlugin } from './shim.js';

export interface Adapter {
  sandbox: Sandbox<GuestPlugin[]>;
  project: Project;
  pluginCode: PluginCode;
}

/** The plugin in the interpreter that is running now, which may not be the first. */
type Current = () => Promise<GuestPlugin>;

/** The bundler calls nothing more after one of these has failed. */
const BEFORE_THE_BUILD = /^(options|config|configEnvironment|configResolved|applyToEnvironment)$/;

/** The plugin that the bundler gets in place of the guest's. */
export async function proxyPlugin(guest: GuestPlugin, current: Current, adapter: Adapter): Promise<Plugin> {
  const { sandbox, project } = adapter;
  const fields = Object.entries(pick(guest.fields, 'name version enforce apply')).filter(
    ([, value]) => typeof value === 'string',
  );
  const plugin: Settings & { name: string } = {
    name: sandbox.name,
    ...Object.fromEntries(fields.map(([key, value]) => [key, printable(value as string)])),
  };
  for (const [hook, settings] of Object.entries(guest.hooks)) {
    if (SYNCHRONOUS.includes(hook)) {
      throw new Error(
        `the ${hook} hook of "${plugin.name}" cannot be sandboxed: the bundler calls it synchronously; run this plugin without sandboxed()`,
      );
    }
    if (Object.hasOwn(HOOKS, hook)) {
      const { filter, ...order } = pick(settings, 'order sequential filter');
      const handler = function (this: TransformPluginContext, ...args: unknown[]): Promise<unknown> {
        return runHook(this, hook, args, current, plugin.name, adapter);
      };
      plugin[hook] = {
        ...(snapshot(order, project) as object),
        ...(filter ? { filter: project.toHost(snapshot(filter, project)) } : {}),
        handler,
      };
      // Vite takes this one only as a function.
      if (hook === 'applyToEnvironment') plugin[hook] = handler;
    } else if (LIVE_OBJECTS.includes(hook)) {
      plugin[hook] = () =>
        Promise.reject(
          sandbox.failure(
            new Error(`the ${hook} hook cannot be sandboxed: it is given a live server; sandboxed() is for builds`),
            plugin.name,
          ),
        );
    }
  }
  if ('apply' in guest.hooks) {
    // Vite asks synchronously, so the plugin is asked ahead about each command.
    const ask = async (command: string, mode: string): Promise<boolean> =>
      !!(await guest.run('apply', [{}, { command, mode }], () => {}, { meta: {}, methods: [] })).result;
    const answers = { build: await ask('build', 'production'), serve: await ask('serve', 'development') };
    plugin.apply = (_config: unknown, { command }: { command: 'build' | 'serve' }) => answers[command];
  }
  return plugin;
}

async function runHook(
  given: TransformPluginContext | undefined,
  hook: string,
  args: unknown[],
  current: Current,
  name: string,
  adapter: Adapter,
): Promise<unknown> {
  const { sandbox, project, pluginCode } = adapter;
  const { takes, watched, gives } = HOOKS[hook];
  const context = (given ?? {}) as TransformPluginContext & { environment?: Settings };
  // If the interpreter has ended, do not start a new one just for a cleanup hook.
  if (!sandbox.isRunning && /^(buildEnd|renderError|closeBundle|closeWatcher)$/.test(hook)) return undefined;
  const guest = await current();
  let raised;
  try {
    const sent = takes.map((convert, position) => convert(args[position] as never, project));
    const environment = context.environment && environmentToGuest(context.environment, project);
    const facts = {
      meta: snapshot({ ...context.meta }, project) as Settings,
      environment,
      methods: methodsOf(context),
      watched,
    };
    const answer = await guest.run(hook, sent, hostFor(context, project), facts);
    if (hook === 'options' && answer.added?.length) await addPlugins(args[0] as Settings, answer.added, adapter);
    if (!answer.raised)
      return gives?.(answer.result, { context, project, pluginCode, args, sent, changed: answer.changed });
    raised = { log: logToHost(answer.raised[0], project), position: answer.raised[1] as number | undefined };
  } catch (error) {
    if (BEFORE_THE_BUILD.test(hook)) await sandbox.close();
    throw sandbox.failure(error, name === sandbox.name ? name : `${name} (${sandbox.name})`);
  }
  if (!context.error) throw sandbox.failure(raised.log, name);
  return context.error(raised.log, raised.position);
}

async function addPlugins(options: Settings, added: NonNullable<Answer['added']>, adapter: Adapter): Promise<void> {
  const made = (first: boolean): Promise<Plugin[]> =>
    Promise.all(
      added
        .filter(({ isFirst }) => !!isFirst === first)
        .map(({ plugin }) => proxyPlugin(plugin, async () => plugin, adapter)),
    );
  options.plugins = [...(await made(true)), options.plugins, ...(await made(false))].flat();
}
