import { join } from 'node:path';
import { expect, test } from 'vitest';
import { failure, folder, link, start, supervise } from '../support/index.js';

const installed = (path, manifest = {}, code) => ({
  [`${path}/package.json`]: { name: path.split('/').at(-1), ...manifest },
  [`${path}/index.js`]: code ?? `module.exports = ${JSON.stringify(path)}`,
});
const attempt = (interp, code) => interp.eval(`try { ${code} } catch (error) { error.code }`);

test('npm: declared dependencies are granted, each version under its own token', async () => {
  const declared = {
    dependencies: { dep: '1', '@scope/b': '1' },
    peerDependencies: { peer: '1' },
    optionalDependencies: { absent: '1' },
    devDependencies: { dev: '1' },
  };
  const cwd = folder({
    ...installed('node_modules/a', declared, 'module.exports = ["dep", "@scope/b", "peer"].map(require)'),
    ...installed('node_modules/a/node_modules/dep'),
    ...installed('node_modules/@scope/b', { dependencies: { dep: '2' } }, 'module.exports = require("dep")'),
    ...installed('node_modules/dep'),
    ...installed('node_modules/peer'),
    ...installed('node_modules/dev'),
  });
  const interp = await start({ cwd, packages: ['a'] });
  expect((await interp.import('a')).default).toEqual([
    'node_modules/a/node_modules/dep',
    'node_modules/dep',
    'node_modules/peer',
  ]);
  expect(await failure(interp.import('dev'))).toMatchObject({
    code: 'ERR_MODULE_NOT_FOUND',
    message: expect.stringContaining("add 'dev' to the packages option"),
  });
  expect((await failure(interp.import('./node_modules/dev/index.js'))).message).toContain(
    'add its folder to the accessPath option',
  );
  expect((await (await start({ cwd, packages: ['dev'] })).import('dev')).default).toBe('node_modules/dev');
});

test('pnpm and workspaces: links that an installer made are followed', async () => {
  const store = 'node_modules/.pnpm';
  const root = folder({
    'pnpm-workspace.yaml': '',
    ...installed(`${store}/a@1/node_modules/a`, { dependencies: { b: '1' } }, 'module.exports = "a" + require("b")'),
    ...installed(`${store}/b@1/node_modules/b`, {}, 'module.exports = "b"'),
    [`${store}/a@1/node_modules/b`]: link('../../b@1/node_modules/b'),
    ...installed(
      'packages/plugin',
      { dependencies: { a: '1', shared: 'workspace:*' } },
      'module.exports = require("a") + require("shared")',
    ),
    ...installed('packages/shared', {}, 'module.exports = "+shared"'),
    'packages/plugin/node_modules/a': link(`../../../${store}/a@1/node_modules/a`),
    'packages/plugin/node_modules/shared': link('../../shared'),
    'node_modules/plugin': link('../packages/plugin'),
  });
  for (const entry of ['plugin', './packages/plugin']) {
    expect((await (await start({ cwd: root, packages: [entry] })).import(entry)).default).toBe('ab+shared');
  }
});

test('a package cannot widen its grant', async () => {
  const cwd = folder({
    ...installed('.', { name: 'app' }, 'module.exports = "SECRET"'),
    ...installed('private', {}, 'module.exports = "SECRET"'),
    ...installed('node_modules/other', {}, 'module.exports = "SECRET"'),
    ...installed('node_modules/evil', {
      dependencies: {
        '../../private': '1',
        '..': '1',
        '.bin': '1',
        private: '1',
        app: '1',
        'by-main': '1',
        'by-exports': '1',
      },
      imports: { '#up': '../../index.js', '#other': 'other' },
    }),
    ...installed('node_modules/evil/node_modules/undeclared', {}, 'module.exports = "SECRET"'),
    'node_modules/evil/node_modules/private': link('../../../private'),
    'node_modules/evil/node_modules/app': link('../../..'),
    'node_modules/evil/.env.js': 'module.exports = "SECRET"',
    'node_modules/evil/file.js': link('../../index.js'),
    'node_modules/evil/dotfile.js': link('.env.js'),
    'node_modules/evil/up': link('../..'),
    'node_modules/evil/inside.js': link('index.js'),
    'node_modules/by-main/package.json': { main: '../../index.js' },
    'node_modules/by-exports/package.json': { exports: { '.': './../../index.js', './*': './*' } },
  });
  const interp = await start({ cwd, packages: ['evil'] });
  await interp.eval('var inEvil = require("module").createRequire(require.resolve("evil")), fs = require("fs")');
  const files = [
    '.env.js',
    'file.js',
    'dotfile.js',
    'up/index.js',
    '../other/index.js',
    'node_modules/undeclared/index.js',
  ];
  const specifiers = [
    ...files.map((name) => `./${name}`),
    'private',
    'app',
    'other',
    'undeclared',
    '#up',
    '#other',
    'by-main',
    'by-exports',
    'by-exports/../other',
    join(cwd, 'index.js'),
  ];
  for (const specifier of specifiers)
    expect(await attempt(interp, `inEvil(${JSON.stringify(specifier)})`), specifier).toMatch(
      /^(EACCES|MODULE_NOT_FOUND|ERR_\w*PACKAGE|ERR_INVALID_MODULE_SPECIFIER)/,
    );
  for (const name of [...files, 'up/absent'])
    expect(await attempt(interp, `fs.readFileSync('$p(:0:)/${name}')`), name).toBe('EACCES');
  expect(await attempt(interp, 'fs.writeFileSync("$p(:0:)/index.js", "")')).toBe('EACCES');
  expect(await interp.eval('[inEvil("./inside.js"), fs.readdirSync("$p(:0:)")]')).toEqual([
    'node_modules/evil',
    ['dotfile.js', 'file.js', 'index.js', 'inside.js', 'package.json', 'up'],
  ]);
  expect(interp.supervisor.errors()).toContain(`list "${join(cwd, 'private')}" in packages`);

  const trusting = await start({ cwd, packages: ['evil', './private'] });
  expect(await trusting.eval('require("module").createRequire(require.resolve("evil"))("private")')).toBe('SECRET');
});

const NAMES_SERVER = { peerDependenciesMeta: { server: { optional: true } } };
const SERVER = 'module.exports = "SECRET"';
const WORKSPACE = {
  'package.json': { workspaces: ['packages/*'] },
  ...installed('packages/server', {}, SERVER),
  'node_modules/server': link('../packages/server'),
};
const COPY = 'node_modules/.pnpm/server@file+packages+server/node_modules/server';
const plugin = (path, manifest = NAMES_SERVER) => installed(path, manifest, 'module.exports = require("server")');
const INSTALLED = { ...installed('node_modules/server', {}, SERVER), ...plugin('node_modules/plugin') };
const FROM_GIT = { dependencies: { server: 'github:someone/server#v1' } };

function copiedPlugin(parent) {
  const copy = `.pnpm/plugin@file+${parent}+plugin_peer@1.0.0/node_modules/plugin`;
  return { ...plugin(`${parent}/plugin`), ...plugin(`node_modules/${copy}`), 'node_modules/plugin': link(copy) };
}

test.each([
  ['a workspace', { ...WORKSPACE, ...plugin('node_modules/plugin') }],
  ['a workspace, as bundled', { ...WORKSPACE, ...plugin('node_modules/plugin', { bundleDependencies: ['server'] }) }],
  [
    'a workspace, through a dependency',
    {
      ...WORKSPACE,
      ...installed('node_modules/plugin', { dependencies: { inner: '1' } }, 'module.exports = require("inner")'),
      ...plugin('node_modules/inner'),
    },
  ],
  [
    'a workspace, from a folder that is no member',
    { ...WORKSPACE, ...plugin('downloads/plugin') },
    './downloads/plugin',
  ],
  ['the host', { ...installed('.', {}, SERVER), 'node_modules/server': link('..'), ...plugin('node_modules/plugin') }],
  [
    'a host that is installed itself',
    { ...installed('node_modules/server', {}, SERVER), ...plugin('node_modules/server/node_modules/plugin') },
    './node_modules/server/node_modules/plugin',
  ],
  [
    "pnpm's copy of a folder",
    { ...installed(COPY, {}, SERVER), 'node_modules/server': link(`../${COPY}`), ...plugin('node_modules/plugin') },
  ],
  [
    'a workspace, through a node_modules link that it ships',
    { ...WORKSPACE, ...plugin('downloads/plugin'), 'downloads/plugin/node_modules': link('../../node_modules') },
    './downloads/plugin',
  ],
  [
    'a workspace, through a project that it came in',
    {
      ...WORKSPACE,
      ...plugin('downloads/repo/plugin'),
      'downloads/repo/package.json': { workspaces: ['*'] },
      'downloads/repo/node_modules': link('../../node_modules'),
    },
    './downloads/repo/plugin',
  ],
  [
    'a workspace, for being linked',
    { ...WORKSPACE, ...plugin('downloads/plugin'), 'node_modules/plugin': link('../downloads/plugin') },
  ],
  ["a workspace, for being pnpm's copy of a folder that is no member", { ...WORKSPACE, ...copiedPlugin('downloads') }],
  ['a copy of a file: folder', { ...INSTALLED, 'package.json': { devDependencies: { server: 'file:../server' } } }],
  [
    'a copy that a copy asked for',
    {
      ...INSTALLED,
      'package.json': { dependencies: { api: './api' } },
      ...installed('node_modules/api', { dependencies: { server: 'file:../server' } }),
    },
  ],
  [
    'a copy that a workspace asked for',
    {
      ...INSTALLED,
      'package.json': { workspaces: ['api'] },
      ...installed('api', { dependencies: { server: 'file:../server' } }),
      'node_modules/@app/api': link('../../api'),
    },
  ],
  [
    'a private copy, for naming an optional git source',
    {
      ...installed('node_modules/server', { private: true }, SERVER),
      ...plugin('node_modules/plugin', { ...FROM_GIT, optionalDependencies: FROM_GIT.dependencies }),
    },
  ],
  [
    'a private copy',
    { ...installed('node_modules/server', { private: true }, SERVER), ...plugin('node_modules/plugin') },
  ],
])('a plugin is not given %s unless the host lists it', async (_name, files, entry = 'plugin') => {
  const cwd = folder(files);
  const interp = await start({ cwd, packages: [entry] });
  expect((await failure(interp.import(entry))).code).toBe('MODULE_NOT_FOUND');
  const [, dir] = /host's own code.*list "(.*)" in packages/.exec(interp.supervisor.errors());
  expect((await (await start({ cwd, packages: [entry, dir] })).import(entry)).default).toBe('SECRET');
});

test.each([
  [
    'a member is given the members that it declares',
    { ...WORKSPACE, ...plugin('packages/plugin') },
    './packages/plugin',
  ],
  ["so is pnpm's copy of a member", { ...WORKSPACE, ...copiedPlugin('packages') }],
  [
    'a private git dependency is granted',
    { ...installed('node_modules/server', { private: true }, SERVER), ...plugin('node_modules/plugin', FROM_GIT) },
  ],
  ['so is a tarball', { ...INSTALLED, 'package.json': { dependencies: { server: 'file:server-1.0.0.tgz' } } }],
])('%s', async (_name, files, entry = 'plugin') => {
  expect((await (await start({ cwd: folder(files), packages: [entry] })).import('plugin')).default).toBe('SECRET');
});

test('a graph that declares too much is cut short, and the log says so', async () => {
  const names = (count) => Object.fromEntries(Array.from({ length: count }, (_, index) => [`d${index}`, '1']));
  const files = Object.keys(names(60)).map((name) => installed(`node_modules/${name}`, { dependencies: names(1000) }));
  const interp = await start({ cwd: folder(Object.assign({}, ...files)), packages: ['d0'] });
  expect((await interp.import('d59')).default).toBe('node_modules/d59');
  expect(interp.supervisor.errors()).toContain('too many dependencies');
});

test('a package that is missing or broken is named', async () => {
  const cwd = folder({ 'node_modules/broken/package.json': '{' });
  expect((await failure(supervise().create({ cwd, packages: ['absent'] }))).message).toMatch(
    /cannot find "absent".*install it/,
  );
  expect((await failure(supervise().create({ cwd, packages: ['broken'] }))).message).toContain('broken/package.json');
});
