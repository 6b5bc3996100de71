import { writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { rollup, watch } from 'rollup';
import { sandboxed } from 'safe-interp/rollup';
import { build } from 'vite';
import { describe, expect, onTestFinished, test } from 'vitest';
import { importPackage, PACKAGES } from '../packages/index.js';
import { eventually, failure, folder, interpreters, link } from '../support/index.js';
import { project } from '../support/project.js';

const summary = (output) =>
  output.map(({ fileName, code, source, map }) => ({ fileName, code, source, mappings: map?.mappings }));

async function bundle(cwd, plugins, options) {
  const built = await rollup({ input: join(cwd, 'main.js'), plugins, ...options });
  try {
    return summary((await built.generate({ format: 'es', sourcemap: true, dir: join(cwd, 'dist') })).output);
  } finally {
    await built.close();
  }
}

/** Builds with a plugin of the test's own, given as the text of its hooks. */
function withHooks(hooks, files, options, interpOptions) {
  const cwd = project({
    'main.js': 'console.log("main")',
    'plugin.mjs': `import fs from 'node:fs'; export default (options) => ({ name: 'mine', ${hooks} })`,
    ...files,
  });
  return { cwd, built: bundle(cwd, [sandboxed('./plugin.mjs', undefined, { cwd, ...interpOptions })], options) };
}

describe('published plugins give the same output', () => {
  test.each([
    [
      'json',
      () => ({ compact: true }),
      { 'main.js': 'import { a } from "./data.json"; console.log(a)', 'data.json': { a: [1], unused: 2 } },
    ],
    [
      'replace',
      (cwd) => ({
        preventAssignment: true,
        include: `${cwd}/*.js`,
        exclude: /other/,
        values: { NAME: (id) => JSON.stringify(id === join(cwd, 'main.js')) },
      }),
      { 'main.js': 'import "./other.js"; console.log(NAME)', 'other.js': 'console.log(NAME)' },
    ],
    ['yaml', () => ({}), { 'main.js': 'import data from "./a.yaml"; console.log(data)', 'a.yaml': 'a: [1, é]' }],
    ['strip', () => ({}), { 'main.js': 'console.log(1); debugger; alert(/x/, 2n)' }],
    [
      'alias',
      (cwd) => ({ entries: [{ find: /^@\/(.*)/, replacement: `${cwd}/lib/$1` }] }),
      { 'main.js': 'import "@/a.js"', 'lib/a.js': 'alert(1)' },
    ],
    [
      'node-resolve',
      (cwd) => ({ rootDir: cwd }),
      {
        'main.js': 'import "./lib"',
        'lib/index.js': 'import "inner"',
        'lib/node_modules/inner/package.json': { module: 'm.js' },
        'lib/node_modules/inner/m.js': 'alert(1)',
      },
    ],
    [
      'commonjs',
      () => ({}),
      {
        'main.js': 'import a from "./a.js"; alert(a)',
        'a.js': 'module.exports = require("./b.js").b',
        'b.js': 'exports.b = 1',
      },
    ],
  ])('@rollup/plugin-%s', async (short, options, files) => {
    const [cwd, name] = [project(files), `@rollup/plugin-${short}`];
    const expected = await bundle(cwd, [(await importPackage(name)).default(options(cwd))]);
    expect(await bundle(cwd, [], { onLog() {} }).catch(() => 'fails')).not.toEqual(expected);
    expect(await bundle(cwd, [sandboxed(name, options(cwd), { cwd })])).toEqual(expected);
    expect(interpreters()).toEqual([]);
  });

  test('two that work together, with an import that neither resolves', async () => {
    const cwd = folder({
      'node_modules/@rollup': link(join(PACKAGES, 'node_modules/@rollup')),
      'main.js': 'import a from "./lib"; import b from "absent"; alert(a, b)',
      'lib/index.js': 'module.exports = require("./a")',
      'lib/a.js': 'exports.a = 1',
    });
    const both = (make) =>
      Promise.all([make('@rollup/plugin-node-resolve', { rootDir: cwd }), make('@rollup/plugin-commonjs', {})]);
    const plain = await both(async (name, options) => (await importPackage(name)).default(options));
    const expected = await bundle(cwd, plain, { onLog() {} });
    expect(expected[0].code).toContain("from 'absent'");
    expect(await bundle(cwd, await both((name, options) => sandboxed(name, options, { cwd })), { onLog() {} })).toEqual(
      expected,
    );
  });

  test('in a Vite build', async () => {
    const local = `export default () => ({ name: 'local', enforce: 'pre', apply: (_config, { command }) => command === 'build',
      config: () => ({ define: { FROM_CONFIG: '1' } }), configResolved(config) { globalThis.mode = config.mode }, configureServer() {},
      resolveId: (id) => (id === 'virtual:mode' ? '\\0mode' : null), load: { filter: { id: /mode$/ }, handler: () => 'export default ' + JSON.stringify(mode) },
      transformIndexHtml: (html) => html.replace('old', 'new'),
      generateBundle(_options, bundle) { for (const file of Object.values(bundle)) if (file.isEntry) file.code += '// ' + file.moduleIds.length } })`;
    const root = project({
      'index.html': '<title>old</title><script type="module" src="/main.js"></script>',
      'main.js': 'import a from "./a.yaml"; import mode from "virtual:mode"; alert([a, mode, FROM_CONFIG])',
      'a.yaml': 'a: 1',
      'local.mjs': local,
    });
    const viteBuild = async (plugins) =>
      summary((await build({ root, plugins, configFile: false, logLevel: 'silent', build: { write: false } })).output);
    const expected = await viteBuild([
      (await importPackage('@rollup/plugin-yaml')).default(),
      (await import(join(root, 'local.mjs'))).default(),
    ]);
    expect(
      await viteBuild([
        sandboxed('@rollup/plugin-yaml', {}, { cwd: root }),
        sandboxed('./local.mjs', {}, { cwd: root }),
      ]),
    ).toEqual(expected);
    expect(JSON.stringify(expected)).toMatch(/<title>new/);
    expect(interpreters()).toEqual([]);
  });
});

test('hooks keep their order and filter, the context works, and no real location shows', async () => {
  const logs = [];
  const { cwd, built } = withHooks(
    `buildStart(options) { globalThis.seen = [options]; this.emitFile({ type: 'chunk', id: process.cwd() + '/extra.js' }) },
    transform: { order: 'pre', filter: { id: /main/ }, async handler(code, id) {
      this.addWatchFile(id); this.warn('careful\\x1b[2J', 3);
      seen.push(id, await this.resolve('./extra.js', id), this.getModuleInfo(id), await this.resolve('../secret.js', id));
      return { code: 'import "./extra.js"; alert("' + this.parse(code).body[0].type + '")', map: null } } },
    resolveId(...args) { seen.push(args) }, moduleParsed(info) { seen.push(info.ast.type, { ...info }) }, banner: '// banner',
    generateBundle(options, bundle) { delete bundle['extra.js.map']; this.emitFile({ type: 'asset', fileName: 'seen', source: Buffer.from(JSON.stringify([seen, options, bundle])) }) }`,
    { 'extra.js': 'alert(2)', 'main.js': 'if (1);' },
    { onwarn: (log) => logs.push(log) },
  );
  const files = Object.fromEntries(
    (await built).map(({ fileName, code, source }) => [fileName, code ?? String(source)]),
  );
  expect(files['main.js']).toMatch(/^\/\/ banner[^]*alert\("IfStatement"\)/);
  expect(files.seen).toMatch(/"\/\$p_project\/main\.js",\{[^}]*\},"external":false,"id":"\/\$p_project\/extra\.js"/);
  expect(files.seen).not.toContain(dirname(cwd));
  expect(logs).toMatchObject([
    {
      plugin: 'mine',
      id: join(cwd, 'main.js'),
      message: expect.stringContaining('careful\\u001b[2J'),
      loc: { column: 3 },
    },
  ]);
});

test("a plugin loads the project's configuration, and hands the bundler a file of its own package", async () => {
  const cwd = folder({
    'main.js': 'import "runtime"',
    'mine.config.cjs': 'exports.file = "./runtime.js"',
    'node_modules/mine/runtime.js': 'alert("from the package")',
    'node_modules/mine/index.js': `const { file } = require(process.cwd() + '/mine.config.cjs');
      module.exports = () => ({ name: 'mine', resolveId: (id) => (id === 'runtime' ? require.resolve(file) : null) })`,
  });
  expect((await bundle(cwd, [sandboxed('mine', {}, { cwd })]))[0].code).toContain('from the package');
});

test("a Vite plugin has Vite's helpers and logger, and its parser, but not the bundler itself", async () => {
  const root = project({
    'index.html': '<script type="module" src="/main.js"></script>',
    'main.js': 'alert(1)',
    'plugin.mjs': `import { createFilter, parseAst } from 'vite'; import { rolldown } from 'rolldown';
      export default ({ bundles }) => ({ name: 'mine', configResolved: ({ logger }) => logger.warnOnce('unheard'),
        async transform(code, id) { if (bundles) await rolldown({}); if (createFilter('*.js')(id) && parseAst(code).body[0].expression.callee.name === 'alert') return 'alert("' + this.environment.config.mode + '")' } })`,
  });
  const viteBuild = (options) =>
    build({
      root,
      configFile: false,
      logLevel: 'silent',
      build: { write: false },
      plugins: [sandboxed('./plugin.mjs', options, { cwd: root, packages: ['vite', 'rolldown'] })],
    });
  expect((await viteBuild({})).output[0].code).toMatch(/alert\(.production.\)/);
  expect((await failure(viteBuild({ bundles: true }))).message).toContain('is native code');
});

test("this.error is the bundler's own", async () => {
  expect(
    await failure(withHooks('transform() { this.error({ message: "no good", code: "MINE" }, 8) }').built),
  ).toMatchObject({ plugin: 'mine', pluginCode: 'MINE', loc: { line: 1, column: 8 } });
});

const OUTSIDE = 'outside the project, or a dotfile';
test.each([
  ['reads a dotfile', 'buildStart() { fs.readFileSync(".secret.json") }', 'EACCES'],
  ['reads above the project', 'buildStart() { fs.readFileSync("../secret.js") }', 'ENOENT'],
  ['writes', 'buildStart() { fs.writeFileSync("main.js", "") }', 'EACCES'],
  ['hangs', 'transform() { for (;;); }', 'took more than 2000 ms'],
  ['resolves to the outside', 'resolveId: () => process.cwd() + "/../secret.js"', OUTSIDE],
  ['resolves to a real path', 'resolveId: () => "/etc/passwd"', OUTSIDE],
  ['resolves to a dotfile', 'resolveId: () => ({ id: process.cwd() + "/.secret.json?x" })', OUTSIDE],
  ['loads from the outside', 'async buildStart() { await this.load({ id: "/etc/passwd" }) }', OUTSIDE],
  [
    'emits a chunk from the outside',
    'buildStart() { this.emitFile({ type: "chunk", id: process.cwd() + "/../secret.js" }) }',
    OUTSIDE,
  ],
  ['watches the outside', 'buildStart() { this.addWatchFile("/etc") }', OUTSIDE],
  ['adds an import of the outside', 'transform: () => "export { default } from \'../secret.js\'"', OUTSIDE],
  [
    'emits above the output',
    'buildStart() { this.emitFile({ type: "asset", fileName: "a/../../x", source: "" }) }',
    'outside the output folder',
  ],
  [
    'renames an output file',
    'generateBundle(_o, bundle) { bundle["main.js"].fileName = "../x" }',
    'outside the output folder',
  ],
  ['changes the input', 'options(options) { options.input = ["/etc/passwd"] }', OUTSIDE],
  [
    'acts through a plugin that it adds',
    'options: (options) => ({ ...options, plugins: [{ name: "free", resolveId: () => "/etc/passwd" }, ...options.plugins] })',
    OUTSIDE,
  ],
  [
    'changes a setting that is not listed',
    'options: (options) => ({ ...options, preserveSymlinks: true })',
    'may not change the setting preserveSymlinks',
  ],
])('a plugin that %s fails the build, with its name and the reason', async (_name, hooks, reason) => {
  const { message } = await failure(withHooks(hooks, {}, {}, { limits: { timeMs: 2000 } }).built);
  expect(message).toContain(reason);
  expect(message).toContain('./plugin.mjs');
  expect(interpreters()).toEqual([]);
});

test("the project's own import of the outside still builds, under a name that hides where it is", async () => {
  const { cwd, built } = withHooks(
    'transform: (code, id) => ({ code: code + ";alert(" + JSON.stringify(btoa(id)) + ")", map: null })',
    { 'main.js': 'export { default } from "../secret.js"' },
  );
  const [{ code }] = await built;
  expect(code).toContain('SECRET');
  expect(code).toContain(btoa('/$outside0/secret.js'));
  expect(code).not.toContain(btoa(join(dirname(cwd), 'secret.js')));
});

test.each([
  ['build: { outDir: "../elsewhere" }', "is not the plugin's to write"],
  ['build: { outDir: process.cwd() }', 'a folder of its own'],
  ['envPrefix: ""', 'may not change the setting envPrefix'],
  ['resolve: { alias: { a: "/etc/passwd" } }', OUTSIDE],
])('a Vite plugin cannot set %s', async (setting, reason) => {
  const root = project({
    'index.html': '',
    'plugin.mjs': `export default () => ({ name: 'mine', config: () => ({ ${setting} }) })`,
  });
  const built = build({
    root,
    configFile: false,
    logLevel: 'silent',
    build: { write: false },
    plugins: [sandboxed('./plugin.mjs', {}, { cwd: root })],
  });
  expect((await failure(built)).message).toContain(reason);
  expect(interpreters()).toEqual([]);
});

test('one interpreter serves the rebuilds of watch mode, and a new one follows a hang', async () => {
  const cwd = project({
    'main.js': 'alert(1)',
    'plugin.cjs':
      'let builds = 0; module.exports = () => ({ name: "mine", transform(code) { while (code.includes("hang")); this.warn("build " + ++builds) } })',
  });
  const events = [];
  const plugins = [sandboxed('./plugin.cjs', {}, { cwd, limits: { timeMs: 1500 } })];
  const watcher = watch({
    input: join(cwd, 'main.js'),
    plugins,
    onwarn: ({ message }) => events.push(/build \d/.exec(message)[0]),
    watch: { skipWrite: true },
  });
  onTestFinished(() => watcher.close());
  watcher.on('event', ({ code, result }) => (/^(END|ERROR)$/.test(code) && events.push(code), result?.close()));
  for (const [index, code] of ['alert(2)', 'hang', 'alert(3)', undefined].entries()) {
    await eventually(() => events.filter((event) => event === 'END').length).toBe(index + 1);
    await new Promise((resolve) => setTimeout(resolve, 200));
    if (code) writeFileSync(join(cwd, 'main.js'), code);
  }
  expect(events.filter((event) => event !== 'END')).toEqual(['build 1', 'build 2', 'ERROR', 'build 1']);
  await watcher.close();
  expect(interpreters()).toEqual([]);
});
