// Stands in front of every file that esbuild loads. It expands `import('./' + name)` without asking any resolver, so the
// check is made at loading.
import { dirname } from 'node:path';
import type { PluginBuild } from 'esbuild';
import { textOf } from '../gate/authorship.js';
import type { ImportGate } from '../gate/imports.js';
import { admitSourceMaps } from '../gate/source-maps.js';
import type { Sandbox } from '../sandbox.js';

const ANY = { filter: /(?:)/ };

export function guardBuild(build: PluginBuild, sandbox: Sandbox<unknown>, imports: ImportGate): void {
  const { gate } = sandbox;
  const QUESTION = {};

  build.onResolve(ANY, ({ path, ...options }) => {
    const again = async (): Promise<string | undefined> => {
      const resolved = await build.resolve(path, { ...options, pluginData: QUESTION });
      return resolved.external || resolved.namespace !== 'file' ? undefined : resolved.path;
    };
    if (options.pluginData !== QUESTION) imports.note(path, options.importer || undefined, again);
    return undefined;
  });
  build.onLoad({ ...ANY, namespace: 'file' }, async ({ path }) => {
    try {
      await imports.admit(path);
      if (build.initialOptions.sourcemap && gate.authorship.holdsItsWords(path))
        admitSourceMaps(textOf(path), [dirname(path)], gate);
      return undefined;
    } catch (error) {
      throw sandbox.failure(error);
    }
  });
}
