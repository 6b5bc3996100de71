import { join } from 'node:path';
import { build } from 'esbuild';
import { rollup } from 'rollup';
import { sandboxed as forEsbuild } from 'safe-interp/esbuild';
import { sandboxed as forRollup } from 'safe-interp/rollup';
import { expect, test } from 'vitest';
import { folder } from '../support/index.js';

const project = () =>
  folder({
    'main.js': '',
    'node_modules/plugin/package.json': { name: 'plugin', type: 'module', main: 'index.js' },
    'node_modules/plugin/index.js': `
      const make = ({ pattern, shout }) => {
        const code = async (id) => 'console.log("' + [await shout('a'), pattern.source, process.env.C, id].join(' ') + '")';
        return { rollup: { name: 'plugin', load: code }, esbuild: { name: 'plugin', setup(build) {
          build.onLoad({ filter: /main/ }, async ({ path }) => ({ contents: await code(path) }));
        } } };
      };
      export default (options) => make(options).rollup;
      export const forRollup = (options) => make(options).rollup;
      export const forEsbuild = (options) => make(options).esbuild;`,
  });
const pluginOptions = { pattern: /b/, shout: (text) => text.toUpperCase() };
const interpOptions = { env: { C: 'c' }, limits: { timeMs: 20_000 } };
const EXPECTED = 'A b c /$p_project/main.js';

test.each(['plugin', './node_modules/plugin/index.js#forRollup'])('Rollup: sandboxed(%j, …)', async (plugin) => {
  const cwd = project();
  const bundle = await rollup({
    input: join(cwd, 'main.js'),
    plugins: [forRollup(plugin, pluginOptions, { ...interpOptions, cwd })],
  });
  const { output } = await bundle.generate({});
  await bundle.close();
  expect(output[0].code).toContain(EXPECTED.replace('/$p_project', cwd));
});

test("esbuild: sandboxed(), in the build's working folder", async () => {
  const cwd = project();
  const plugins = [forEsbuild('plugin#forEsbuild', pluginOptions, interpOptions)];
  const { outputFiles } = await build({ absWorkingDir: cwd, entryPoints: ['main.js'], write: false, plugins });
  expect(outputFiles[0].text).toContain(EXPECTED.replace('/$p_project', cwd));
});
