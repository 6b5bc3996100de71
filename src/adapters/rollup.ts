import type { Plugin, TransformPluginContext } from 'rollup';
import type { InterpOptions } from '../index.js';
import { printable } from '../terminal.js';
import { Authored } from './authored.js';
import { OutOfBounds, Project } from './project.js';
import { hostFor, logToHost, methodsOf } from './rollup/context.js';
import { environmentToGuest, HOOKS, LIVE_OBJECTS, SYNCHRONOUS } from './rollup/hooks.js';
import { shim, type GuestPlugin } from './rollup/shim.js';
import { Sandbox } from './sandbox.js';
import { pick, snapshot, type Settings } from './settings.js';

interface Adapter {
  sandbox: Sandbox<GuestPlugin[]>;
  project: Project;
  authored: Authored;
}

/**
 * Runs a Rollup or Vite plugin in a safe interpreter. `plugin` is a package or a path, with `#name` if its factory is
 * a named export. The project is `interpOptions.cwd`, by default the working folder.
 */
export async function sandboxed(
  plugin: string,
  pluginOptions?: unknown,
  interpOptions: InterpOptions = {},
): Promise<{ name: string }[]> {
  const project = new Project(interpOptions.cwd ?? process.cwd());
  const sandbox = new Sandbox<GuestPlugin[]>(plugin, project, pluginOptions, interpOptions, shim);
  const adapter = { sandbox, project, authored: new Authored(project) };
  const guests = await sandbox.start();
  try {
    const plugins = await Promise.all(guests.map((guest, index) => standIn(guest, index, adapter)));
    return [...plugins, keeper(adapter)];
  } catch (error) {
    await sandbox.close();
    throw sandbox.failure(error);
  }
}

async function standIn(guest: GuestPlugin, index: number, adapter: Adapter): Promise<Plugin> {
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
        return runHook(this, hook, args, index, plugin.name, adapter);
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
  index: number,
  name: string,
  adapter: Adapter,
): Promise<unknown> {
  const { sandbox, project, authored } = adapter;
  const { takes, watched, gives } = HOOKS[hook];
  const context = (given ?? {}) as TransformPluginContext & { environment?: Settings };
  // After a crash, the hooks that only tidy up are not worth a new process.
  if (!sandbox.isRunning && /^(buildEnd|renderError|closeBundle|closeWatcher)$/.test(hook)) return undefined;
  const guest = (await sandbox.start())[index];
  let raised;
  try {
    const sent = takes.map((convert, position) => convert(args[position] as never, project));
    const environment = context.environment && environmentToGuest(context.environment);
    const facts = {
      meta: snapshot({ ...context.meta }, project) as Settings,
      environment,
      methods: methodsOf(context),
      watched,
    };
    const answer = await guest.run(hook, sent, hostFor(context, project), facts);
    if (!answer.raised)
      return gives?.(answer.result, { context, project, authored, args, sent, changed: answer.changed });
    raised = { log: logToHost(answer.raised[0], project), position: answer.raised[1] as number | undefined };
  } catch (error) {
    throw sandbox.failure(error, name === sandbox.name ? name : `${name} (${sandbox.name})`);
  }
  if (!context.error) throw sandbox.failure(raised.log, name);
  return context.error(raised.log, raised.position);
}

/** Stands beside the plugin: vets the imports that the plugin adds to code, and ends its interpreter with the build. */
function keeper({ sandbox, project, authored }: Adapter): Plugin & { enforce: 'pre' } {
  const last = { order: 'post', sequential: true } as const;
  return {
    name: `safe-interp:${sandbox.name}`,
    enforce: 'pre',
    resolveId: {
      order: 'pre',
      async handler(source, importer, options) {
        if (!authored.introduced(importer, source)) return null;
        const resolved = await this.resolve(source, importer, { ...options, skipSelf: true });
        if (!resolved || resolved.external || project.isHarmless(resolved.id)) return resolved;
        throw sandbox.failure(
          new OutOfBounds(`its code imports ${JSON.stringify(source)}, which is outside the project, or a dotfile`),
        );
      },
    },
    closeBundle: {
      ...last,
      async handler() {
        if (!this.meta.watchMode) await sandbox.close();
      },
    },
    closeWatcher: { ...last, handler: () => sandbox.close() },
  };
}
