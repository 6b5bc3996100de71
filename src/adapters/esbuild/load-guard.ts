import { resolve } from 'node:path';
import type { OnResolveArgs, PluginBuild } from 'esbuild';
import type { PluginCode } from '../plugin-code.js';
import { OutOfBounds, type Project } from '../project.js';

/**
 * Once the plugin has generated code, a forbidden file loads only if the project's own code imports it. The check is
 * made at loading, because esbuild expands `import('./' + name)` without asking any resolver.
 */
export function guardLoads(
  build: PluginBuild,
  project: Project,
  pluginCode: PluginCode,
  fail: (error: unknown) => Error,
): void {
  const OWN_QUESTION = {};
  const asked: OnResolveArgs[] = [];
  const wanted = new Set<string>();
  let resolving: Promise<unknown> = Promise.resolve();

  async function resolveAsked({ path, ...options }: OnResolveArgs): Promise<void> {
    if (pluginCode.introduced(options.importer, path)) return;
    wanted.add((await build.resolve(path, { ...options, pluginData: OWN_QUESTION })).path);
  }

  build.onStart(() => void (asked.length = 0));
  build.onResolve({ filter: /(?:)/ }, (args) => void (args.pluginData === OWN_QUESTION || asked.push(args)));
  build.onLoad({ filter: /(?:)/, namespace: 'file' }, async ({ path }) => {
    if (pluginCode.isEmpty || project.isOpen(resolve(path))) return undefined;
    await (resolving = Promise.all([resolving, ...asked.splice(0).map(resolveAsked)]));
    if (wanted.has(path)) return undefined;
    throw fail(new OutOfBounds(`its code imports ${JSON.stringify(path)}, which is outside the project, or a dotfile`));
  });
}
