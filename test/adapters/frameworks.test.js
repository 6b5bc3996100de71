// Published plugins that bring whole compilers, plain and sandboxed.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { sandboxed } from 'safe-interp/rollup';
import { createServer } from 'vite';
import { expect, onTestFinished, test } from 'vitest';
import { importPackage } from '../packages/index.js';
import { BUNDLERS, captureNotices, PAGE, withPlugin } from '../support/builds.js';
import { eventually, interpreters, ROOT } from '../support/index.js';
import { project } from '../support/project.js';

async function serve(root, plugins) {
  const options = { root, plugins, configFile: false, logLevel: 'silent' };
  const server = await createServer({
    ...options,
    server: { host: '127.0.0.1', port: 0 },
    optimizeDeps: { noDiscovery: true },
  });
  onTestFinished(() => server.close());
  await server.listen();
  const { hot } = server.environments.client;
  const [sent, send] = [[], hot.send.bind(hot)];
  hot.send = (...args) => (sent.push(args[0].type ?? args[0]), send(...args));
  const request = (url, init) => fetch(`http://127.0.0.1:${server.httpServer.address().port}${url}`, init);
  return { server, sent, request };
}

async function edit(server, file, from, to) {
  await eventually(() => Object.values(server.watcher.getWatched()).flat()).toContain('main.js');
  writeFileSync(file, readFileSync(file, 'utf8').replace(from, to));
}

test.each([
  ['@vitejs/plugin-react', 'App.jsx', 'export default function App() { return <b>Hello</b> }'],
  [
    '@vitejs/plugin-vue',
    'App.vue',
    '<script setup lang="ts">enum A { b }</script><template><b>Hello {{ A.b }}</b></template><style scoped lang="less">b { i { top: 0 } }</style>',
  ],
  [
    '@sveltejs/vite-plugin-svelte#svelte',
    'App.svelte',
    '<script>let a = $state(0)</script><b>Hello {a}</b><style>b { top: 0 }</style>',
  ],
])('%s builds, serves and updates', async (plugin, file, text) => {
  const [name, exported = 'default'] = plugin.split('#');
  const told = captureNotices();
  // A folder down, so that Vite's cache is the test's own.
  const workspace = project({
    'site/package.json': { type: 'module' },
    'site/index.html': PAGE,
    'site/main.js': `import App from './${file}'; console.log(App)`,
    'site/svelte.config.js': 'export default {}',
    [`site/${file}`]: text,
  });
  const root = join(workspace, 'site');
  // Svelte names files from the working folder.
  process.chdir(root);
  onTestFinished(() => process.chdir(ROOT));
  async function use(make) {
    const built = await BUNDLERS.vite(root, [make()], {
      build: { rolldownOptions: { external: /^(react|vue|svelte)\b/ } },
    });
    writeFileSync(join(root, file), text);
    const { server, sent, request } = await serve(root, [make()]);
    const get = async (url) => (await (await request(url)).text()).replace(/\b[tv]=\w+|\/\/# sourceMappingURL.*/g, '');
    const before = [await get('/'), await get(`/${file}`)];
    await edit(server, join(root, file), 'Hello', 'Edited');
    await eventually(() => sent).toContain('update');
    const after = await get(`/${file}`);
    await server.close();
    writeFileSync(join(root, file), text);
    return { built, before, after };
  }
  const factory = (await importPackage(name))[exported];
  const expected = await use(() => factory());
  expect(expected.after).toContain('Edited');
  expect(await use(() => sandboxed(plugin, undefined, { cwd: root }))).toEqual(expected);
  expect(told()).not.toContain('safe-interp');
  expect(interpreters()).toEqual([]);
});

test('TypeScript, Babel and Terser find their configuration files', async () => {
  const root = project({
    'package.json': {},
    'tsconfig.json': {
      compilerOptions: { target: 'es2022', lib: ['es5'], types: [], declaration: true, outDir: 'dist', rootDir: '.' },
    },
    '.babelrc': { plugins: ['@babel/plugin-transform-arrow-functions'] },
    'main.ts': 'export const twice = (number: number): number => number * 2',
  });
  const plugins = {
    '@rollup/plugin-typescript': { tsconfig: join(root, 'tsconfig.json'), filterRoot: root },
    '@rollup/plugin-babel': { cwd: root, babelHelpers: 'bundled', extensions: ['.ts'] },
    '@rollup/plugin-terser': { maxWorkers: 1 },
  };
  const build = (make) => BUNDLERS.rollup(root, Object.entries(plugins).map(make), { input: join(root, 'main.ts') });
  const expected = await build(async ([name, options]) => (await importPackage(name)).default(options));
  expect(expected).toMatch(/function\(\w\)\{return 2\*\w[^]*declare const twice/);
  expect(await build(([name, options]) => sandboxed(name, options, { cwd: root }))).toBe(expected);
});

test('a plugin has the middlewares, the watcher and the modules of the server, and no more than it may read', async () => {
  const told = captureNotices();
  const factory = `({ root }) => ({ name: 'mine', configureServer(server) {
    const changed = [], attempt = (work) => (async () => work())().then(() => 'works', (error) => 'fails');
    server.watcher.on('change', (file) => changed.push(file.slice(root.length)));
    server.middlewares.use((req, res, next) => { res.setHeader('x-mine', '1'); if (req.url === '/short') req.url = '/main.js'; next() });
    server.middlewares.use('/echo', async (req, res) => { res.writeHead(201, { 'x-cookie': String(req.headers.cookie) }); req.pipe(res) });
    return () => server.middlewares.use(async (req, res, next) => req.originalUrl !== '/state' ? next() : res.end(JSON.stringify({
      changed, url: server.moduleGraph.getModuleById(root + '/main.js').url, code: (await server.transformRequest('/main.js')).code,
      reads: await attempt(() => server.transformRequest('/.secret.json')), runs: await attempt(() => server.ssrLoadModule('/quiet.js')) }))) } })`;
  const built = withPlugin('vite', factory, { 'quiet.js': '', '.hidden': 'a' });
  async function use(plugin, from, to) {
    const { server, sent, request } = await serve(built.root, [plugin]);
    const echo = await request('/echo', { method: 'POST', body: 'body', headers: { cookie: 'a=1' } });
    const short = await request('/short');
    for (const file of ['.hidden', 'main.js']) await edit(server, join(built.root, file), from, to);
    await eventually(() => sent).toContain('full-reload');
    const state = await (await request('/state')).json();
    await server.close();
    const seen = [
      echo.status,
      await echo.text(),
      short.headers.get('x-mine'),
      short.headers.get('content-type'),
      state.url,
    ];
    return { ...state, seen, cookie: echo.headers.get('x-cookie'), changed: [...new Set(state.changed)].sort() };
  }
  const plain = await use(await built.plugin.plain(), 'a', 'b');
  expect(plain).toMatchObject({ cookie: 'a=1', changed: ['/.hidden', '/main.js'], reads: 'works', runs: 'works' });
  expect(await use(built.plugin.sandboxed(), 'b', 'a')).toEqual({
    ...plain,
    code: expect.stringContaining('"main"'),
    cookie: 'undefined',
    changed: ['/main.js'],
    reads: 'fails',
    runs: 'fails',
  });
  expect(told()).toContain('cannot use server.ssrLoadModule');
});

test("a plugin's changes to a request or an update reach later plugins, and it can handle errors", async () => {
  const { root, plugin } = withPlugin(
    'vite',
    `() => ({ name: 'mine', handleHotUpdate(update) { const { read } = update; update.read = async () => 'mine ' + await read() },
      configureServer({ middlewares }) {
        middlewares.use((request, response, next) => { request.headers.accept = 'mine'; next() });
        return () => middlewares.use((error, request, response, next) => response.end('caught ' + error.message)) } })`,
  );
  const texts = [];
  const later = {
    name: 'later',
    handleHotUpdate: async ({ read }) => void texts.push(await read()),
    configureServer: ({ middlewares }) =>
      void middlewares.use(({ headers }, _response, next) => next(new Error(headers.accept))),
  };
  const { server, request } = await serve(root, [plugin.sandboxed(), later]);
  expect(await (await request('/')).text()).toBe('caught mine');
  await edit(server, join(root, 'main.js'), 'main', 'edited');
  await eventually(() => texts).toContain('mine console.log("edited")');
});
