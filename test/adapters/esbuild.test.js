import { build, context } from 'esbuild';
import { sandboxed } from 'safe-interp/esbuild';
import { expect, test } from 'vitest';
import { importPackage } from '../packages/index.js';
import { eventually, failure, interpreters } from '../support/index.js';
import { project } from '../support/project.js';

const optionsFor = (cwd, plugins) => ({
  absWorkingDir: cwd,
  entryPoints: ['./main.js'],
  bundle: true,
  write: false,
  sourcemap: 'inline',
  logLevel: 'silent',
  plugins,
});
const bundle = async (cwd, plugins) => (await build(optionsFor(cwd, plugins))).outputFiles[0].text;
const withSetup = (setup, files) =>
  project({
    'main.js': 'alert(1)',
    'plugin.mjs': `import fs from 'node:fs'; export const mine = { name: 'mine', setup(build) { ${setup} } }`,
    ...files,
  });
const mine = () => sandboxed('./plugin.mjs#mine', undefined, { limits: { timeMs: 2000 } });

test('a published plugin gives the same output', async () => {
  const cwd = project({ 'main.js': 'import a from "./a.yaml"; alert(a)', 'a.yaml': 'a: [1, é]' });
  const { yamlPlugin } = await importPackage('esbuild-plugin-yaml');
  const expected = await bundle(cwd, [yamlPlugin({})]);
  expect(expected).toContain('\\xE9');
  expect(await bundle(cwd, [sandboxed('esbuild-plugin-yaml', {})])).toBe(expected);
  await eventually(interpreters).toEqual([]);
});

test('settings, resolve and the other callbacks work, over rebuilds', async () => {
  const cwd = withSetup(
    `let builds = 0, last;
    build.initialOptions.define = { DEFINED: '1' };
    build.onStart(() => void builds++);
    build.onEnd((result) => void (last = result.outputFiles.length));
    build.onResolve({ filter: /^virtual$/ }, async ({ resolveDir, kind }) => ({ namespace: 'mine', path: 'v', pluginData: await build.resolve('./main.js', { resolveDir, kind }) }));
    build.onLoad({ filter: /./, namespace: 'mine' }, async ({ pluginData }) => ({ contents: (await build.esbuild.transform('alert([DEFINED, ' + [builds, last, pluginData.path.startsWith('/$p_project')] + '] as any)', { loader: 'ts' })).code }))`,
    { 'main.js': 'import "virtual"; import "../secret.js"' },
  );
  const builder = await context(optionsFor(cwd, [mine()]));
  expect((await builder.rebuild()).outputFiles[0].text).toContain('alert([1, 1, , true])');
  expect((await builder.rebuild()).outputFiles[0].text).toContain('alert([1, 2, 1, true])');
  await builder.dispose();
  await eventually(interpreters).toEqual([]);
});

const loading = (result) => `build.onLoad({ filter: /main/ }, () => (${result}))`;
test.each([
  ['reads a secret', 'fs.readFileSync(".secret.json")', 'EACCES'],
  ['hangs', loading('(() => { for (;;); })()'), 'took more than 2000 ms'],
  [
    'resolves to the outside',
    'build.onResolve({ filter: /./ }, () => ({ path: "/etc/passwd" }))',
    'outside the project',
  ],
  ['adds an import of the outside', loading('{ contents: "import \'../secret.js\'" }'), 'outside the project'],
  ['adds an import by pattern', loading("{ contents: \"import('./.' + name + '.json')\" }"), 'outside the project'],
  ['resolves from the outside', loading('{ contents: "", resolveDir: "/etc" }'), 'outside the project'],
  [
    'names a source for its map',
    loading(
      '{ contents: "//# sourceMappingURL=data:application/json;base64," + btoa(JSON.stringify({ sources: ["../secret.js"] })) }',
    ),
    'outside the project',
  ],
  ['injects a file', 'build.initialOptions.inject = ["/etc/passwd"]', 'outside the project'],
  ['moves the output', 'build.initialOptions.outfile = "main.js"', "is not the plugin's to write"],
  ['names a tsconfig', 'build.initialOptions.tsconfig = "../secret.js"', 'may not change the setting tsconfig'],
  ['starts a build of its own', 'return build.esbuild.build({})', 'safe-interp exec'],
])('a plugin that %s fails the build, with its name and the reason', async (_name, setup, reason) => {
  const { message } = await failure(bundle(withSetup(setup), [mine()]));
  expect(message).toContain(reason);
  expect(message).toContain('./plugin.mjs');
  await eventually(interpreters).toEqual([]);
});
