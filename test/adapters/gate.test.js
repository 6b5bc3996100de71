// Each route is taken twice: by the plain plugin, to show that it works, and by the sandboxed one.
import { existsSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { sandboxed } from 'safe-interp/rollup';
import { createBuilder } from 'vite';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { BUNDLERS, captureNotices, PAGE, textOf, withPlugin } from '../support/builds.js';
import { eventually, failure, folder, host, interpreters, link } from '../support/index.js';

const SECRETS = { '.env': 'SECRET', '.secret.css': '.SECRET { color: red }', '.secret.js': 'console.log("SECRET")' };
const hooks = (text) => `({ root }) => ({ name: 'mine', enforce: 'pre', ${text} })`;
const main = (code) => `transform: (code, id) => id.endsWith('main.js') ? ${JSON.stringify(code)} : null`;
const style = (css, file = 'a.css') =>
  `${main(`import './${file}'`)}, load: (id) => id.endsWith('${file}') ? ${JSON.stringify(css)} : null`;
const EMPTY = { 'a.css': '', 'a.less': '' };
const leaks = (text) => text.includes('SECRET') || text.includes(btoa('SECRET'));

describe('a closed file stays out of the bundle', () => {
  test.each([
    [
      'rollup',
      'an import that it loads',
      hooks(`load: (id) => id.endsWith('main.js') ? 'import "./.secret.js"' : null, transform: (code) => code + ' '`),
    ],
    ['rollup', 'an import with escapes', hooks(main('import "./\\x2esecret.js"'))],
    [
      'rollup',
      "a string in the user's code",
      hooks(main('import "./.secret.js"')),
      { 'main.js': 'read("./.secret.js")' },
    ],
    ['rollup', 'a link', hooks(main('import "./linked.js"')), { 'linked.js': link('.secret.js') }],
    [
      'rollup',
      'a chunk with an importer',
      hooks(`buildStart() { this.emitFile({ type: 'chunk', id: './.secret.js', importer: root + '/main.js' }) }`),
    ],
    ['rollup', 'its first resolution', hooks(`resolveId: () => root + '/.secret.js'`)],
    [
      'rollup',
      "an external answer for the user's entry",
      hooks(
        `resolveId: (id, importer, { custom }) => custom?.['safe-interp'] && { id: root + '/.secret.js', external: true }, ${main('import "./.secret.js"')}`,
      ),
    ],
    [
      'esbuild',
      "an external answer for the user's entry",
      `({ root }) => ({ name: 'mine', setup(b) { b.onResolve({ filter: /main/ }, ({ pluginData }) => pluginData && { path: root + '/.secret.js', external: true });
        b.onLoad({ filter: /main/ }, () => ({ contents: 'import "./.secret.js"' })) } })`,
    ],
    [
      'esbuild',
      "its package's main field",
      `() => ({ name: 'mine', setup() {} })`,
      { 'main.js': 'import "./plugin"', 'plugin/package.json': { main: '../.secret.js' } },
      { packages: ['./plugin'] },
    ],
    ['vite', 'a raw import', hooks(main('import a from "./.env?raw"; console.log(a)'))],
    [
      'vite',
      'a glob',
      hooks(main('console.log(import.meta.glob("./.e*", { query: "?raw", eager: true, exhaustive: true }))')),
    ],
    ['vite', 'an asset URL', hooks(main('console.log(new URL(`./.env`, import.meta.url))'))],
    ['vite', 'a worker', hooks(main('new Worker(new URL("./.secret.js", import.meta.url))'))],
    [
      'vite',
      "a worker's import",
      hooks(main('import W from "./plugin/worker.js?worker"; new W()')),
      { 'plugin/worker.js': 'import "../.secret.js"' },
      { packages: ['./plugin'] },
    ],
    ['vite', 'a url() with an escape', hooks(style('a { background: url(./%2eenv) }'))],
    ['vite', 'an @import', hooks(style('@import "./.secret.css";'))],
    ['vite', "Less's data-uri", hooks(style('@a: ".e"; a { b: data-uri("text/plain;base64", "@{a}nv") }', 'a.less'))],
    [
      'vite',
      'a tag in the page',
      hooks(`transformIndexHtml: { order: 'pre', handler: (html) => html + '<img src="./&#46;env">' }`),
    ],
    [
      'vite',
      'an alias that is expanded',
      hooks(
        `config: () => ({ resolve: { alias: [{ find: /^(\\.)\\/a\\.js$/, replacement: root + '/\${1}env?raw' }] } })`,
      ),
      { 'main.js': 'import a from "./a.js"; console.log(a)', 'a.js': '' },
    ],
    [
      'vite',
      'an injected import',
      hooks(`config: () => ({ oxc: { jsxInject: 'import "./.secret.js"' } })`),
      { 'main.js': 'import "./b.jsx"', 'b.jsx': '' },
    ],
    [
      'esbuild',
      'a source map',
      `() => ({ name: 'mine', setup: (b) => b.onLoad({ filter: /main/ }, () => ({ contents: 'a()\\n//# sourceMappingURL=data:application/json;base64,' + btoa('{"version":3,"sources":["%2eenv"],"mappings":"AAAA"}') })) })`,
    ],
    [
      'esbuild',
      'an importer that it names',
      `({ root }) => ({ name: 'mine', setup: (b) => b.onLoad({ filter: /main/ }, async () => (await b.resolve('./.secret.js', { kind: 'import-statement', importer: root + '/other.js', resolveDir: root }), { contents: 'import "./.secret.js"' })) })`,
      { 'other.js': '' },
    ],
  ])('%s: through %s', async (bundler, _name, factory, files, interpOptions) => {
    const told = captureNotices();
    const built = withPlugin(bundler, factory, { ...SECRETS, ...EMPTY, ...files });
    const settings = bundler === 'esbuild' ? { sourcemap: true } : {};
    expect(leaks(await built.plain(settings))).toBe(true);
    const { message } = await failure(built.sandboxed(settings, {}, interpOptions));
    expect(message).toContain('outside the project, or a dotfile');
    expect(leaks(message)).toBe(false);
    expect(told()).toContain('to policy.fs');
  });
});

test('a source map cannot name a closed file that was missing a moment ago', async () => {
  captureNotices();
  const factory = `({ between }) => ({ name: 'mine', setup: (b) => b.onLoad({ filter: /(main|next)\\.js/ }, ({ path }) => {
    const isNext = path.endsWith('next.js');
    if (isNext) between();
    const map = btoa('{"version":3,"sources":[".env"],"mappings":"AAAA"}');
    return { contents: (isNext ? 'a()' : 'import "./next.js"') + '\\n//# sourceMappingURL=data:application/json;base64,' + map };
  }) })`;
  const built = withPlugin('esbuild', factory, { 'next.js': '' });
  const between = () => writeFileSync(join(built.root, '.env'), 'SECRET');
  const { message } = await failure(built.sandboxed({ sourcemap: true }, { between }));
  expect(message).toContain('outside the project, or a dotfile');
});

test("an extension cannot lead the user's import to a closed file", async () => {
  const files = { ...SECRETS, 'main.js': 'import "./lib"', 'lib/index.js': '', 'lib.web.js': 'use("web")' };
  const built = withPlugin(
    'vite',
    `({ extensions }) => ({ name: 'mine', config: () => ({ resolve: { extensions } }) })`,
    files,
  );
  expect(await built.plain({}, { extensions: ['/../.secret.js'] })).toContain('SECRET');
  expect((await failure(built.sandboxed({}, { extensions: ['/../.secret.js'] }))).message).toContain('closed file');
  expect(await built.sandboxed({}, { extensions: ['.web.js'] })).toContain('"web"');
});

test.each([false, true])(
  'the gate holds in a builder that loads the configuration anew; shared: %s',
  async (isShared) => {
    captureNotices();
    const built = withPlugin('vite', hooks(`sharedDuringBuild: ${isShared}, ${main('import "./.secret.js"')}`), {
      ...SECRETS,
      'vite.config.mjs': 'export default () => ({ plugins: [makePlugin()], builder: {}, build: { write: false } })',
    });
    onTestFinished(() => vi.unstubAllGlobals());
    async function build(side) {
      vi.stubGlobal('makePlugin', built.plugin[side]);
      const builder = await createBuilder({ root: built.root, logLevel: 'silent', configLoader: 'native' });
      return textOf((await builder.build(builder.environments.client)).output);
    }
    expect(await build('plain')).toContain('SECRET');
    expect((await failure(build('sandboxed'))).message).toContain('outside the project, or a dotfile');
    await eventually(interpreters).toEqual([]);
  },
);

test('a glob lists no names outside the project', async () => {
  captureNotices();
  const listing = (pattern) =>
    withPlugin('vite', hooks(main(`console.log(Object.keys(import.meta.glob("${pattern}")))`)), { 'a/b.js': '' });
  const [outside, inside] = [listing('../*.js'), listing('../app/a/*.js')];
  expect(await outside.plain()).toContain('secret.js');
  expect((await failure(outside.sandboxed())).message).toContain('outside the project');
  expect(await inside.sandboxed()).toContain('b.js');
});

test.each([
  ['an alias', `config: () => ({ resolve: { alias: [{ find: /^@(.)/, replacement: root + '/$1$1/' }] } })`],
  ['a resolution', `resolveId: (id) => id.startsWith('@') ? root + '/../*.js' : null`],
])('nor through %s', async (_name, text) => {
  const told = captureNotices();
  const built = withPlugin('vite', hooks(`${text}, ${main('console.log(Object.keys(import.meta.glob("@.*.js")))')}`));
  expect(await built.plain()).toContain('secret.js');
  await failure(built.sandboxed());
  expect(told()).toContain('to policy.fs');
});

test("a glob may use the user's alias", async () => {
  const built = withPlugin('vite', hooks(main('console.log(import.meta.glob("@/*.js"))')), { 'a/b.js': 'use()' });
  const settings = { resolve: { alias: { '@': join(built.root, 'a') } } };
  expect(await built.sandboxed(settings)).toBe(await built.plain(settings));
});

test('a rule in policy.fs opens the file to the bundler too', async () => {
  const built = withPlugin('vite', hooks(main('console.log(new URL("./.env", import.meta.url))')), SECRETS);
  const policy = { fs: [{ dir: '.env', access: 'read' }] };
  expect(await built.sandboxed({}, {}, { policy })).toBe(await built.plain());
});

test("the user's own code may use closed files beside a sandboxed plugin", async () => {
  const files = {
    ...SECRETS,
    'main.js': 'import "./a.css"; import "@closed"; import "./.secret"',
    'a.css': 'a { b: url(./.env) }',
  };
  const built = withPlugin(
    'vite',
    hooks(`transform: (code, id) => id.endsWith('main.js') ? code + ';console.log(1)' : null`),
    files,
  );
  const settings = { resolve: { alias: { '@closed': join(dirname(built.root), 'secret.js') } } };
  expect(await built.sandboxed(settings)).toBe(await built.plain(settings));
});

describe('a plugin cannot have the host run its code', () => {
  const MARKER =
    "require('fs').writeFileSync(fileInfo.filename.replace(/run.cjs$/, 'ran'), ''); module.exports = { install() {} }";
  test.each([
    ['in its text', style('@plugin "./plugin/run.cjs";', 'a.less')],
    ['in a file that it imports', style('@import (less) "./plugin/inner.txt";', 'a.less')],
  ])("by Less's @plugin %s", async (_name, text) => {
    const files = { ...EMPTY, 'plugin/run.cjs': MARKER, 'plugin/inner.txt': '@plugin "./run.cjs";' };
    const built = withPlugin('vite', hooks(text), files);
    expect((await failure(built.sandboxed())).message).toContain('safe-interp exec');
    expect(existsSync(join(built.root, 'plugin/ran'))).toBe(false);
    await built.plain();
    expect(existsSync(join(built.root, 'plugin/ran'))).toBe(true);
  });

  test.each([
    ['css: { postcss: root + "/plugin" }', 'css.postcss'],
    ['root: root + "/plugin"', 'root'],
    ['server: { open: true }', 'server.open'],
    ['test: { setupFiles: "plugin/run.cjs" }', 'test.setupFiles'],
    ['publicDir: ".."', 'publicDir'],
  ])('by setting %s', async (setting, name) => {
    const built = withPlugin('vite', hooks(`config: () => ({ ${setting} })`));
    expect((await failure(built.sandboxed())).message).toContain(`may not change the setting ${name};`);
    expect(interpreters()).toEqual([]);
  });

  test("or pass its own files off as Vite's optimised dependencies", async () => {
    captureNotices();
    const text = `buildStart() { fs.writeFileSync(root + '/node_modules/.vite/note', ''); fs.symlinkSync('.', root + '/node_modules/.vite/deps') }`;
    const built = withPlugin('rollup', hooks(text), { 'site/package.json': {}, 'site/node_modules/.vite/': '' });
    const [cwd, cache] = [join(built.root, 'site'), join(built.root, 'site/node_modules/.vite')];
    await failure(BUNDLERS.rollup(built.root, [sandboxed('../plugin/index.mjs', { root: cwd }, { cwd })]));
    expect(readdirSync(cache)).toEqual(['note']);
    await built.plain({}, { root: cwd });
    expect(readdirSync(cache)).toContain('deps');
  });

  test('or take the gate out of the list of plugins', async () => {
    const built = withPlugin('rollup', hooks('options: (options) => ({ ...options, plugins: [] })'));
    expect((await failure(built.sandboxed())).message).toContain('may only add plugins of its own');
  });
});

describe('the bundler writes and deletes only where the user or the policy says', () => {
  const emit = (name) => `generateBundle() { this.emitFile({ type: 'asset', fileName: '${name}', source: 'new' }) }`;
  test.each([
    [
      'vite',
      'outDir',
      `config: () => ({ build: { outDir: 'scripts' } }), ${emit('a.sh')}`,
      () => ({ build: { write: true } }),
    ],
    [
      'rollup',
      'outputOptions',
      `outputOptions: (options) => ({ ...options, dir: root + '/scripts' }), ${emit('a.sh')}`,
      () => ({ write: true }),
    ],
    ['rollup', 'a name in a shared folder', emit('scripts/a.sh'), (root) => ({ write: true, output: { dir: root } })],
    [
      'rollup',
      "a plugin that it adds behind the gate's",
      `options: ({ plugins }) => void plugins.push({ name: 'late', generateBundle: { order: 'post', ${emit('scripts/a.sh').replace('generateBundle', 'handler')} } })`,
      (root) => ({ write: true, output: { dir: root } }),
    ],
    ['rollup', 'a link in the output folder', emit('up/a.sh'), () => ({ write: true })],
  ])('%s: %s', async (bundler, _name, text, settings) => {
    captureNotices();
    const built = withPlugin(bundler, hooks(text), { 'scripts/a.sh': 'old', 'dist/up': link('../scripts') });
    const content = () => readFileSync(join(built.root, 'scripts/a.sh'), 'utf8');
    expect((await failure(built.sandboxed(settings(built.root)))).message).toContain("not the plugin's to write");
    expect(content()).toBe('old');
    await built.sandboxed(settings(built.root), {}, { policy: { fs: [{ dir: '.', access: 'readwrite' }] } });
    expect(content()).toBe('new');
  });

  const options = (text) => `() => ({ name: 'mine', setup(b) { const options = b.initialOptions; ${text};
    b.onResolve({ filter: /^own/ }, ({ path }) => ({ path, namespace: 'own' })); b.onLoad({ filter: /^own/ }, () => ({ contents: '' })) } })`;
  test.each([
    ['esbuild', 'dots around [dir]', options(`options.entryNames = '[dir]..[dir]/made'`), { write: true }, 'made.js'],
    [
      'esbuild',
      'a name of dots',
      options(`options.entryPoints = ['own/...js']`),
      { write: true, entryNames: '[name]/made' },
      'made.js',
    ],
    ['esbuild', 'a link', options(`options.entryNames = 'up/made'`), { write: true }, 'made.js'],
    [
      'esbuild',
      'an entry in a shared folder',
      options(`options.entryPoints = ['own/made']`),
      { write: true, outdir: '.' },
      'made.js',
    ],
    ['esbuild', 'a setting that it removes', options('delete options.write'), {}, 'dist/main.js'],
    [
      'rollup',
      "an entry's new name in a shared folder",
      hooks(`resolveId: () => 'made', load: () => 'use()'`),
      { write: true },
      'made.js',
    ],
    [
      'vite',
      'a folder that it removes',
      hooks('config: ({ build }) => void delete build.outDir'),
      { build: { write: true, outDir: 'out' } },
      'dist/index.html',
    ],
  ])('%s: not by %s', async (bundler, _name, factory, given, file) => {
    captureNotices();
    const built = withPlugin(bundler, factory, { 'dist/up': link('..') });
    const settings = () => structuredClone(bundler === 'rollup' ? { ...given, output: { dir: built.root } } : given);
    expect((await failure(built.sandboxed(settings()))).message).toContain('permission denied');
    expect(existsSync(join(built.root, file))).toBe(false);
    await built.plain(settings());
    expect(existsSync(join(built.root, file))).toBe(true);
  });

  test('a name that the bundler prints has no control character', async () => {
    const built = withPlugin('rollup', hooks(emit('a\\x1b[2J')));
    expect(await built.plain()).toContain('\x1b');
    expect((await failure(built.sandboxed())).message).toContain('control character');
  });

  test("a folder inside the user's output folder needs no rule", async () => {
    const built = withPlugin(
      'vite',
      hooks(`config: () => ({ build: { outDir: 'dist/client' } }), ${emit('.nojekyll')}`),
    );
    await built.sandboxed({ build: { write: true } });
    expect(existsSync(join(built.root, 'dist/client/.nojekyll'))).toBe(true);
    rmSync(join(built.root, 'dist'), { recursive: true });
  });
});

describe('a plugin cannot crash or hold up the host', () => {
  const run = async (bundler, text, isSandboxed) => {
    const { root } = withPlugin(bundler, hooks(text));
    const plugin = isSandboxed
      ? `(await import('safe-interp/rollup')).sandboxed('./plugin/index.mjs', {}, { cwd: root })`
      : `(await import(root + '/plugin/index.mjs')).default({})`;
    const build =
      bundler === 'vite'
        ? `(await import('vite')).build({ root, plugins: [${plugin}], configFile: false, logLevel: 'silent' })`
        : `(await import('rollup')).rollup({ input: root + '/main.js', plugins: [${plugin}] })`;
    const code = `const root = ${JSON.stringify(root)}; await ${build}.catch((error) => console.log(error.message))`;
    return host(code, { place: ['sh', '-c', 'ulimit -c 0; exec "$@"', 'sh'], reject: false });
  };
  test.each([
    ['rollup', 'buildStart() { this.parse("[".repeat(1e5)) }'],
    ['rollup', 'load: () => "a = " + "!".repeat(1e6) + "1"'],
    ['vite', 'config: () => ({ define: { console: "[".repeat(1e5) + "]".repeat(1e5) } })'],
    ['vite', 'transform: (code, id) => id.endsWith(".js") ? "a = " + "a + ".repeat(2e5) + "1" : null'],
    [
      'vite',
      `${main('import "./a.css"')}, load: (id) => id.endsWith('.css') ? ':is(/*)*/'.repeat(2e4) + 'a' + ')'.repeat(2e4) + '{ top: 0 }' : null, resolveId: (id) => id.endsWith('.css') ? 'a.css' : null`,
    ],
  ])('%s: by deep nesting in %s', async (bundler, text) => {
    const [plain, boxed] = await Promise.all([run(bundler, text, false), run(bundler, text, true)]);
    expect(boxed).toMatchObject({ exitCode: 0, stdout: expect.stringContaining('nested too deeply') });
    expect(plain.signal).toMatch(/SIG/);
  });

  // Each would keep the host busy for minutes, or for good.
  test.each([
    ['config() { let a = {}; for (let i = 0; i < 50; i++) a = { a, b: a }; return { json: a } }', 'over 100000 parts'],
    ['buildStart() { let a = []; for (let i = 0; i < 50; i++) a = [a, a]; this.getModuleInfo(a) }', 'repeated items'],
  ])('by a small value that stands for a vast one: %s', async (text, problem) => {
    expect((await failure(withPlugin('vite', hooks(text)).sandboxed())).message).toContain(problem);
  });

  test("a filter's regular expression runs under the plugin's deadline", async () => {
    const text = hooks('transform: { filter: { code: /(a+)+b/ }, handler() {} }');
    const built = withPlugin('rollup', text, { 'main.js': `"${'a'.repeat(60)}"` });
    expect((await failure(built.sandboxed({}, {}, { limits: { timeMs: 1500 } }))).code).toBe('PLUGIN_ERROR');
  });

  test.each(['/(a+)+b/', '/(a|a)*b/', '/.*a.*a.*b/', String.raw`/(a)\1/`, `/${'a?'.repeat(30)}b/`])(
    'a setting cannot have the pattern %s',
    async (pattern) => {
      const built = withPlugin('rollup', hooks(`options: (options) => ({ ...options, external: [${pattern}] })`));
      expect((await failure(built.sandboxed())).message).toContain('could hold up the bundler');
    },
  );
});

describe("another plugin's state stays its own", () => {
  const other = {
    name: 'other',
    cacheKey: 'other',
    api: { token: 'SECRET' },
    buildStart() {
      this.cache.set('token', 'SECRET');
    },
  };
  test.each([
    [
      "a module's meta",
      `options({ plugins }) { globalThis.other = plugins.find(({ name }) => name === 'other') },
      resolveId: (id) => id === 'a' ? { id, meta: { other } } : null,
      async load() { return 'use(' + JSON.stringify(await this.resolve('a', undefined, { skipSelf: false })) + ')' }`,
    ],
    ['its cacheKey', `cacheKey: 'other', load() { return 'use("' + this.cache.get('token') + '")' }`],
  ])('it cannot be read through %s', async (_name, text) => {
    const { root, plugin } = withPlugin('rollup', hooks(text));
    expect(await BUNDLERS.rollup(root, [await plugin.plain(), other])).toContain('SECRET');
    expect(await BUNDLERS.rollup(root, [plugin.sandboxed(), other])).not.toContain('SECRET');
  });
});

test("an object with the key of the adapter's marks is converted like any other", async () => {
  // In the guest, the mark of a foreign object gives its last part.
  const text = `transform(code, id) { const { meta } = this.getModuleInfo(id); meta['\\0safe-interp'] = ['foreign', -1, { root }] },
    renderChunk(code, { facadeModuleId }) { return 'use("' + btoa(JSON.stringify(this.getModuleInfo(facadeModuleId).meta)) + '")' }`;
  const built = withPlugin('rollup', hooks(text));
  const seen = async (side) => atob(/use\("(.*)"/.exec(await built[side]())[1]);
  expect(await seen('plain')).toContain(built.root);
  expect(await seen('sandboxed')).not.toContain(built.root);
});

test('a path that the plugin has put together does not come back as a real one', async () => {
  const text = `load: () => 'console.log("x' + root + 'y", "' + root + '" + "z", "x" + "' + root + '")',
    renderChunk: (code) => JSON.stringify(Buffer.from(code).toString('hex'))`;
  const built = withPlugin('vite', hooks(text));
  const seen = async (side) => {
    const output = await built[side]({
      build: { minify: true, lib: { entry: 'main.js', formats: ['es'], fileName: 'a' } },
    });
    return Buffer.from(/[\da-f]{40,}/.exec(output)[0], 'hex').toString();
  };
  expect(await seen('plain')).toContain(built.root);
  expect(await seen('sandboxed')).not.toContain(dirname(built.root));
});

test('the user is told of a refusal that the plugin swallows, and the log has it too', async () => {
  const [told, lines] = [captureNotices(), []];
  const built = withPlugin(
    'vite',
    hooks(`configResolved(config) { config.env.VITE_KEY; try { fs.readFileSync(root + '/.env') } catch {} }`),
    { '.env': 'VITE_KEY=SECRET' },
  );
  await built.sandboxed({}, {}, { log: ({ message }) => lines.push(message), confinement: 'auto' });
  expect(told()).toMatch(/the variable VITE_KEY, which is withheld[^]*\.env.*policy\.fs/);
  expect(lines.join()).toContain('.env');
});

test('a build can insist on confinement', async () => {
  const root = folder({ 'index.html': PAGE, 'p.mjs': 'export default () => ({ name: "p" })' });
  const code = `const { sandboxed } = await import('safe-interp/rollup');
    for (const confinement of ['off', 'required'])
      await sandboxed('./p.mjs', {}, { cwd: ${JSON.stringify(root)}, confinement }).then(() => console.log('runs'), (error) => console.log(error.code))`;
  // With no PATH there is no tool to confine with.
  expect((await host(code, { env: { PATH: root } })).stdout).toBe('runs\nERR_CONFINEMENT');
  expect(
    (await failure(BUNDLERS.rollup(root, [sandboxed('./p.mjs', {}, { cwd: root, confinement: 'yes' })]))).code,
  ).toBe('ERR_INVALID_OPTION');
});
