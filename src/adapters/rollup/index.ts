import { markOf, type HookAnswer } from '../../common/plugin-protocol.js';
import { compiler } from '../compiler.js';
import { ImportGate } from '../gate/imports.js';
import { planOf, type SandboxOptions } from '../sandbox-options.js';
import { Sandbox } from '../sandbox.js';
import { Snapshots } from '../settings/snapshot.js';
import type { Adapter, Guest } from './adapter.js';
import { HookCalls, HOOKS } from './calls.js';
import { admitSnippet } from './code.js';
import { guardPlugins } from './guard.js';
import { ProxyPlugins } from './proxy-plugin.js';
import { ViteObjects } from './vite/objects.js';

/**
 * Runs a Rollup or Vite plugin in a safe interpreter. `plugin` is a package or a path, with `#name` if its factory is
 * a named export. The project is `interpOptions.cwd`, by default the workspace around the working folder.
 */
export async function sandboxed(
  plugin: string,
  pluginOptions?: unknown,
  interpOptions: SandboxOptions = {},
): Promise<{ name: string }[]> {
  const plan = planOf(plugin, interpOptions, process.cwd(), true);
  const sandbox = new Sandbox<Guest>(plugin, plan, pluginOptions, ['adapters/rollup', Object.keys(HOOKS)]);
  const { values, gate } = sandbox;
  const snapshots = new Snapshots(sandbox);
  const adapter = {
    sandbox,
    values,
    gate,
    snapshots,
    imports: new ImportGate(gate),
    scope: { sandbox, snapshots, admitCode: admitSnippet },
    isUsersCode: (code) => calls.isUsersCode(code),
    isProxy: (each) => markOf(values.markFor(each))?.[0] === 'plugin',
  } as Adapter;
  const vite = (adapter.vite = new ViteObjects(adapter));
  const proxies = new ProxyPlugins(adapter, (invocation) => calls.run(invocation));
  const onSetup = ({ plugins, configChanges }: HookAnswer): void => {
    plugins!.forEach((description, index) => proxies.update(index, description));
    vite.applyChanges(configChanges);
  };
  const calls: HookCalls = new HookCalls(adapter, onSetup, interpOptions.env?.NODE_ENV === undefined);

  // It starts meanwhile, and is waited for by the first hook that may need it.
  void compiler.ready(sandbox);
  const guest = await sandbox.start();
  try {
    const [before, after] = guardPlugins(adapter, () => calls.forgetSetup());
    const own = guest.plugins.filter((each) => markOf(each)?.[0] === 'plugin');
    return [...before, ...(values.toHost(own) as { name: string }[]), ...after];
  } catch (error) {
    await sandbox.close();
    throw sandbox.failure(error);
  }
}
