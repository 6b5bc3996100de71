import type { Plugin } from 'rollup';
import type { InterpOptions } from '../../index.js';
import { Authored } from '../authored.js';
import { OutOfBounds, Project } from '../project.js';
import { shim, type GuestPlugin } from './shim.js';
import { standIn, type Adapter } from './stand-in.js';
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
  const adapter = { sandbox, project, authored: new Authored(project) };
  const guests = await sandbox.start();
  try {
    const plugins = await Promise.all(
      guests.map((guest, index) => standIn(guest, async () => (await sandbox.start())[index], adapter)),
    );
    return [...plugins, keeper(adapter)];
  } catch (error) {
    await sandbox.close();
    throw sandbox.failure(error);
  }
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
