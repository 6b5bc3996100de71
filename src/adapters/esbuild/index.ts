import type { Plugin } from 'esbuild';
import { planOf, type SandboxOptions } from '../sandbox-options.js';
import { Sandbox } from '../sandbox.js';
import { connect, type Guest } from './connect.js';

/**
 * Runs an esbuild plugin in a safe interpreter. `plugin` is a package or a path, with `#name` if its factory is a named
 * export. The project is `interpOptions.cwd`, by default the workspace around the build's working folder.
 */
export function sandboxed(plugin: string, pluginOptions?: unknown, interpOptions: SandboxOptions = {}): Plugin {
  return {
    name: plugin,
    async setup(build) {
      const workingFolder = build.initialOptions.absWorkingDir ?? process.cwd();
      const plan = planOf(plugin, interpOptions, workingFolder, false);
      const sandbox = new Sandbox<Guest>(plugin, plan, pluginOptions, ['adapters/esbuild']);
      sandbox.esbuild = build.esbuild;
      sandbox.gate.base = workingFolder;
      const guest = await sandbox.start();
      try {
        await connect(build, sandbox, guest);
      } catch (error) {
        await sandbox.close();
        throw sandbox.failure(error);
      }
    },
  };
}
