import type { Plugin } from 'rollup';
import type { InterpOptions } from '../../index.js';
import { PluginCode } from '../plugin-code.js';
import { OutOfBounds, Project } from '../project.js';
import { shim, type GuestPlugin } from './shim.js';
import { proxyPlugin, type Adapter } from './proxy-plugin.js';
import { Sandbox } from '../sandbox.js';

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
  const adapter = { sandbox, project, pluginCode: new PluginCode(project) };
  const guests = await sandbox.start();
  try {
    const plugins = await Promise.all(
      guests.map((guest, index) => proxyPlugin(guest, async () => (await sandbox.start())[index], adapter)),
    );
    return [...plugins, guardPlugin(adapter)];
  } catch (error) {
    await sandbox.close();
    throw sandbox.failure(error);
  }
}

/** A second plugin, in the host. It checks the imports that the guest adds, and ends its interpreter with the build. */
function guardPlugin({ sandbox, project, pluginCode }: Adapter): Plugin & { enforce: 'pre' } {
  const last = { order: 'post', sequential: true } as const;
  return {
    name: `safe-interp:${sandbox.name}`,
    enforce: 'pre',
    resolveId: {
      order: 'pre',
      async handler(source, importer, options) {
        if (!pluginCode.introduced(importer, source)) return null;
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
