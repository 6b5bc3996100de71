// Each plugin gives the same output plain and sandboxed, and another than no plugin gives.
import { join } from 'node:path';
import { sandboxed } from 'safe-interp/rollup';
import { createBuilder, preview } from 'vite';
import { expect, test } from 'vitest';
import { importPackage } from '../packages/index.js';
import { BUNDLERS, textOf, withPlugin } from '../support/builds.js';
import { eventually, interpreters } from '../support/index.js';
import { project } from '../support/project.js';

const FILES = {
  'main.js': 'import "./side.js"; console.log(import.meta.x, "/$p_project"); import("./lazy.js")',
  'side.js': 'console.log("side")',
  'lazy.js': 'console.log("lazy")',
};
const hooks = (text) => `({ root }) => { const seen = []; const plugin = { name: 'mine', ${text} }; return plugin }`;
const REPORT = `generateBundle() { this.emitFile({ type: 'asset', fileName: 'seen', source: JSON.stringify(seen.sort()) }) }`;

test.each([
  [
    'rollup',
    'synchronous hooks',
    hooks(`outputOptions: (options) => ({ ...options, banner: (chunk) => '// ' + chunk.name, chunkFileNames: ({ name }) => name + '.[hash].mjs' }),
      augmentChunkHash: ({ name }) => name, resolveImportMeta: (name) => JSON.stringify(name),
      renderDynamicImport: ({ targetChunk }) => ({ left: 'load(', right: ', "' + targetChunk.name + '")' }),
      resolveFileUrl: ({ fileName }) => JSON.stringify(fileName), onLog(level, log) { seen.push(level + log.code); return false },
      transform(code) { return code + ';eval("");use(import.meta.ROLLUP_FILE_URL_' + this.emitFile({ type: 'asset', name: 'a.txt', source: 'a' }) + ')' }, ${REPORT}`),
  ],
  [
    'rollup',
    'functions as settings',
    hooks(`options(options) { options.external = (id) => id.endsWith('side.js') },
      outputOptions(options) { options.manualChunks = (id, { getModuleInfo }) => getModuleInfo(id).isEntry ? null : 'rest' }`),
  ],
  [
    'rollup',
    'a class with private state',
    `() => new (class { name = 'mine'; #count = 0; renderChunk = (code) => code + this.#count; moduleParsed = () => void this.#count++; banner() { return '// from the prototype' } })`,
  ],
  [
    'rollup',
    'module info, live',
    hooks(`transform(code, id) { this.getModuleInfo(id).meta.direct = 1; return { meta: { mine: (plugin.kept ??= {}) }, moduleSideEffects: null } },
      moduleParsed(info) { (plugin.infos ??= []).push(info); if (info.id.endsWith('side.js')) info.moduleSideEffects = false },
      buildEnd() { for (const info of plugin.infos) seen.push([info.importers.length, info.meta.mine === plugin.kept, info.meta.direct, info.ast.body.length].join()) }, ${REPORT}`),
  ],
  [
    'rollup',
    'changes to the bundle',
    hooks(`generateBundle(options, bundle) { const main = bundle['main.js'];
      main.code += Object.values(main.modules).map(({ code }) => code.length) + main.map.toUrl().slice(0, 20) + options.entryFileNames;
      bundle['renamed.js'] = Object.assign(main, { fileName: 'renamed.js' }); delete bundle['main.js'];
      bundle['new.txt'] = { type: 'asset', fileName: 'new.txt', source: 'new', names: [] } }`),
    { output: { sourcemap: 'hidden' } },
  ],
  [
    'rollup',
    'changes in renderStart and writeBundle',
    hooks(
      `renderStart(options) { options.entryFileNames = 'a.js' }, writeBundle(options, bundle) { bundle['a.js'].code += '// written' }`,
    ),
    { write: true },
  ],
  [
    'vite',
    "changes to the bundle in a page's hook",
    hooks(
      `transformIndexHtml(html, { bundle }) { for (const name in bundle) if (name.includes('lazy')) delete bundle[name] }`,
    ),
  ],
  [
    'rollup',
    'a syntax tree of its own',
    hooks(
      `transform(code, id) { if (id.endsWith('side.js')) return { code: 'use(a:1)', ast: this.parse('use(a+1)') } }`,
    ),
  ],
  [
    'rollup',
    'filters',
    hooks(`load: { filter: { id: { include: '**/*.js', exclude: [/main/, root + '/lazy.*'] } }, handler: (id) => void seen.push('load' + id.slice(-7)) },
      transform: { filter: { code: ['lazy")', /nothing/] }, handler: (code) => void seen.push(code) }, ${REPORT}`),
  ],
  [
    'vite',
    'changes to itself and to the configuration',
    hooks(`apply: (config, { mode }) => mode === 'production' && !config.build.ssr,
      config(config) { config.define = { 'import.meta.x': '1' } }, configEnvironment(name, options) { options.build.assetsDir = name },
      configResolved(config) { seen.push(config.plugins.includes(plugin), config.assetsInclude('a.png')); config.build.cssCodeSplit = false;
        plugin.transform.filter.id = /side/; delete plugin.load; plugin.renderChunk = (code) => code + '// added' },
      load: () => 'wrong', transform: { filter: { id: /never/ }, handler(code, id, { moduleType }) { seen.push(moduleType, this.environment.config.build.cssCodeSplit) } }, ${REPORT}`),
  ],
  [
    'vite',
    'plugins for an environment, and the page',
    hooks(`applyToEnvironment: ({ name }) => [{ name: 'inner', renderChunk: (code) => code + '// ' + name }],
      transformIndexHtml: (html, { bundle, chunk }) => [{ tag: 'meta', attrs: { content: Object.keys(bundle).length + chunk.name } }]`),
  ],
  [
    'esbuild',
    'pluginData and onEnd',
    `() => ({ name: 'mine', setup(build) { const [own, data] = [Symbol(), new (class { text() { return 'kept()' } })];
      build.initialOptions.define = { 'import.meta.x': '1' };
      build.onResolve({ filter: /side/ }, async ({ path, pluginData, kind, resolveDir }) =>
        pluginData === own ? null : { path: (await build.resolve(path, { kind, resolveDir, pluginData: own })).path, pluginData: data });
      build.onLoad({ filter: /side/ }, ({ pluginData }) => ({ contents: pluginData === data && pluginData.text() }));
      build.onEnd(({ outputFiles: [file] }) => { file.contents = Buffer.from(file.text.toUpperCase()) }) } })`,
  ],
])('%s: %s', async (bundler, _name, factory, settings) => {
  const built = withPlugin(bundler, factory, FILES);
  const expected = await built.plain(settings);
  expect(await BUNDLERS[bundler](built.root, [], settings)).not.toBe(expected);
  expect(await built.sandboxed(settings)).toBe(expected);
});

test("an option's function shares the plugin's objects, and an instance keeps its methods", async () => {
  const factory = `({ visit, counter }) => ({ name: 'mine', async transform() {
    class Tree { nodes = [{ value: 1 }, { value: 2 }]; each(callback) { this.nodes.forEach(callback) } get size() { return this.nodes.length } }
    const tree = new Tree(), [first] = tree.nodes;
    const result = await visit(tree);
    return 'alert(' + JSON.stringify([tree, result === first, tree.nodes[1] === first, counter.next(), counter.next()]) + ')' } })`;
  const options = () => ({
    async visit(tree) {
      tree.each((node) => (node.value *= tree.size));
      await null;
      return tree.nodes.reverse()[1];
    },
    counter: new (class {
      #count = 0;
      next() {
        return ++this.#count;
      }
    })(),
  });
  const built = withPlugin('rollup', factory);
  expect(await built.sandboxed({}, options())).toBe(await built.plain({}, options()));
});

test("a plugin among a plugin's options is loaded beside it", async () => {
  const root = project({ 'main.js': 'export { default } from "./a.mdx"', 'a.mdx': '~~struck~~' });
  const options = { remarkPlugins: [(await importPackage('remark-gfm')).default] };
  const build = (plugin) => BUNDLERS.rollup(root, [plugin], { external: /react/ });
  const expected = await build((await importPackage('@mdx-js/rollup')).default(options));
  expect(expected).toContain('"del"');
  expect(await build(sandboxed('@mdx-js/rollup', options, { cwd: root }))).toBe(expected);
});

test("a plugin keeps its state across a builder's environments, and serves a second build", async () => {
  const built = withPlugin(
    'vite',
    hooks(
      `apply: () => true, renderChunk(code) { return code + 'use(' + [seen.push(1), this.environment.name] + ')' }`,
    ),
  );
  async function buildBoth(plugin) {
    const builder = await createBuilder({
      root: built.root,
      configFile: false,
      logLevel: 'silent',
      plugins: [plugin],
      builder: { sharedConfigBuild: true },
      environments: {
        client: { build: { write: false } },
        ssr: { build: { ssr: join(built.root, 'main.js'), write: false } },
      },
    });
    const texts = [];
    for (const environment of Object.values(builder.environments))
      texts.push(textOf((await builder.build(environment)).output));
    return texts;
  }
  const [expected, plugin] = [await buildBoth(await built.plugin.plain()), built.plugin.sandboxed()];
  expect(await buildBoth(plugin)).toEqual(expected);
  expect(interpreters()).toEqual([]);
  expect(await buildBoth(plugin)).toEqual(expected);
});

test("the interpreter ends with Vite's preview server", async () => {
  const { root, plugin } = withPlugin('vite', hooks(''), { 'dist/index.html': '' });
  const options = { root, configFile: false, logLevel: 'silent', preview: { host: '127.0.0.1', port: 0 } };
  const server = await preview({ ...options, plugins: [plugin.sandboxed()] });
  expect(interpreters()).not.toEqual([]);
  await server.close();
  await eventually(interpreters).toEqual([]);
});
