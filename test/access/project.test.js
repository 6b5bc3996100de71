import { existsSync, readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { failure, folder, link, ROOT, start, supervise } from '../support/index.js';

const { filesOf, onRefusal, withProjectRoot } = createRequire(import.meta.url)(join(ROOT, 'dist/index.bundle.cjs'));

const exporting = (value) => `module.exports = ${value};`;
const PNPM = 'node_modules/.pnpm';

/** A pnpm workspace in `app`, with a folder beside it. */
function workspace(more = {}) {
  const files = {
    'package.json': { workspaces: ['packages/*'], imports: { '#config': './.prettierrc.cjs' } },
    '.prettierrc.cjs': exporting('"config"'),
    '.env': 'SECRET=1',
    '.git/config': 'secret',
    '.hidden/a.js': exporting('"hidden"'),
    '.husky/pre-commit': 'true',
    'key.pem': '-----BEGIN PRIVATE KEY-----',
    'cert.pem': '-----BEGIN CERTIFICATE-----',
    '.env.production': link('production.txt'),
    'production.txt': 'SECRET=3',
    'to-env': link('.env'),
    'to-outside': link('../outside'),
    'packages/a/package.json': { name: 'a' },
    'packages/b/package.json': {},
    'packages/b/node_modules/': '',
    'packages/a/index.js': exporting('require("first")'),
    'packages/a/.env': 'SECRET=2',
    'packages/a/node_modules/first': link(`../../../${PNPM}/first@1/node_modules/first`),
    'node_modules/a': link('../packages/a'),
    [`${PNPM}/first@1/node_modules/first/index.js`]: exporting('[__filename, require("second")]'),
    [`${PNPM}/first@1/node_modules/second`]: link('../../second@1/node_modules/second'),
    [`${PNPM}/second@1/node_modules/second/package.json`]: { exports: './main.mjs' },
    [`${PNPM}/second@1/node_modules/second/main.mjs`]: 'export default 2',
    ...more,
  };
  const inApp = Object.entries(files).map(([name, content]) => [join('app', name), content]);
  return join(folder({ ...Object.fromEntries(inApp), 'outside/a.js': exporting('"outside"') }), 'app');
}

/** What each expression gives in the guest, or the code of its error. */
async function outcomes(interp, expressions) {
  const tried = expressions.map((code) => `(() => { try { return ${code} ?? 'ok' } catch (e) { return e.code } })()`);
  const prelude = `var fs = require('fs'), read = (path) => fs.readFileSync(path, 'utf8'), write = (path) => fs.writeFileSync(path, 'x');`;
  const results = await interp.eval(`${prelude}[${tried.join()}]`);
  return Object.fromEntries(expressions.map((code, index) => [code, results[index]]));
}

const expectOutcomes = async (interp, expected) =>
  expect(await outcomes(interp, Object.keys(expected))).toEqual(expected);

test('files and packages load as in Node, each under one name', async () => {
  const app = workspace();
  const interp = await start({ project: 'read', cwd: join(app, 'packages/a'), packages: ['first'] });
  const first = `/$p_project/${PNPM}/first@1/node_modules/first/index.js`;
  await expectOutcomes(interp, {
    'process.cwd()': '/$p_project/packages/a',
    'require("a")[0]': first,
    'require("./index.js")[1].default': 2,
    'require.resolve("first")': first,
    'fs.realpathSync("node_modules/first/index.js")': first,
    'require("second")': 'MODULE_NOT_FOUND',
    'require("module").createRequire("/$p_project/x")("#config")': 'config',
    'fs.readdirSync("/")': ['$p_project'],
    'fs.realpathSync("../../..")': '/',
  });
  expect((await interp.import('../../.prettierrc.cjs')).default).toBe('config');
});

const CLOSED = {
  'read(".env")': 'SECRET=1',
  'read("to-env")': 'SECRET=1',
  'read("packages/a/.env")': 'SECRET=2',
  'read("production.txt")': 'SECRET=3',
  'read(".git/config")': 'secret',
  'read("key.pem").length': 27,
  'require("./.hidden/a.js")': 'hidden',
  'require("./to-outside/a.js")': 'outside',
};

test('closed names are closed, also in a listed package and under a wide rule, until a rule names them', async () => {
  const cwd = workspace();
  const wide = { packages: ['.', 'a'], policy: { fs: [{ dir: '.', access: 'readwrite' }] } };
  for (const options of [{}, wide]) {
    await expectOutcomes(await start({ project: 'read', cwd, ...options }), {
      ...Object.fromEntries(Object.keys(CLOSED).map((code) => [code, 'EACCES'])),
      'fs.readdirSync(".").filter((name) => /^\\.|pem/.test(name))': ['.husky', '.prettierrc.cjs', 'cert.pem'],
      'read("node_modules/a/.env")': 'EACCES',
      'read(".env.local")': 'ENOENT',
      'read(".config/toolrc")': 'ENOENT',
      'read("/package.json")': 'ENOENT',
      'read("/node_modules/x/package.json")': 'ENOENT',
      'read("/app/package.json")': 'ENOENT',
      [`read(${JSON.stringify(join(cwd, 'package.json'))})`]: 'ENOENT',
    });
  }
  const fs = ['.env', '.env.production', 'packages/a/.env', '.git', 'key.pem', '.hidden', '../outside'].map((dir) => ({
    dir,
    access: 'read',
  }));
  await expectOutcomes(await start({ project: 'read', cwd, policy: { fs } }), {
    ...CLOSED,
    'require("../outside/a.js")': 'outside',
  });
});

const PROTECTED = [
  'write(".git/config")',
  'write(".husky/pre-commit")',
  'write("node_modules/new.js")',
  'write("packages/a/node_modules/new.js")',
  'write(".npmrc")',
  'write("key.pem")',
];

test("writing spares what the user's other tools run, until a rule names it", async () => {
  const cwd = workspace();
  const all = (outcome) => Object.fromEntries(PROTECTED.map((code) => [code, outcome]));
  await expectOutcomes(await start({ project: 'read', cwd }), { 'write("new.js")': 'EACCES' });
  for (const options of [
    { project: 'readwrite' },
    { project: 'read', policy: { fs: [{ dir: '.', access: 'write' }] } },
  ]) {
    await expectOutcomes(await start({ cwd, ...options }), {
      ...all('EACCES'),
      'write("new.js")': 'ok',
      'write("to-env")': 'EACCES',
      'fs.symlinkSync(".env", "new-link")': 'EACCES',
      'fs.renameSync("key.pem", "key.txt")': 'EACCES',
      'void fs.mkdirSync("node_modules/.cache/tool", { recursive: true })': 'ok',
      'write("node_modules/.cache/tool/.state")': 'ok',
      '(fs.symlinkSync("gone", "gone-link"), fs.renameSync("gone-link", "packages/b/package.json"))': 'ok',
      'write("packages/b/node_modules/new.js")': 'EACCES',
      'fs.unlinkSync("packages/a/package.json")': 'EACCES',
      'void fs.mkdirSync("built/node_modules/a", { recursive: true })': 'ok',
      'fs.accessSync("node_modules", fs.constants.W_OK)': 'ok',
      'fs.renameSync("packages", "node_modules/.cache/moved")': 'EXDEV',
    });
  }
  const names = ['.git', '.husky', 'node_modules', 'packages/a/node_modules', '.npmrc', 'key.pem'];
  const fs = names.map((dir) => ({ dir, access: 'write' }));
  await expectOutcomes(await start({ project: 'read', cwd, policy: { fs } }), all('ok'));
});

test('a rule on a folder that is yet to be made keeps the names of the project', async () => {
  const cwd = workspace();
  const interp = await start({
    project: 'read',
    cwd,
    policy: { fs: [{ dir: 'build/out', access: 'write', name: 'out' }] },
  });
  await expectOutcomes(interp, {
    'fs.mkdirSync("packages")': 'EEXIST',
    'fs.mkdirSync("build/out", { recursive: true })': '/$p_project/build',
    'fs.mkdirSync("build/other")': 'EACCES',
    'fs.rmdirSync("build/out")': 'ok',
    'fs.symlinkSync("..", "build/out")': 'EACCES',
    'fs.mkdirSync("build/out/a", { recursive: true })': '/$p_project/build/out',
    'write("/$p_out/a/b")': 'ok',
    'fs.realpathSync("/$p_out/a/b")': '/$p_project/build/out/a/b',
  });
  expect(readFileSync(join(cwd, 'build/out/a/b'), 'utf8')).toBe('x');
  const planted = start({ project: 'read', cwd, policy: { fs: [{ dir: 'to-outside', access: 'write' }] } });
  expect((await failure(planted)).message).toMatch(/is a symlink in the project/);
});

test('a narrower policy covers the files of the project, loaded or read, but not its packages', async () => {
  const interp = await start({ project: 'read', cwd: workspace({ 'node_modules/b/index.js': exporting(1) }) });
  const acts = { 'read("package.json").at(0)': '{', 'require("./.prettierrc.cjs")': 'config' };
  const refused = Object.fromEntries(Object.keys(acts).map((code) => [code, 'EACCES']));
  await interp.withPolicy({}, () => expectOutcomes(interp, { ...refused, 'require("b")': 1 }));
  await expectOutcomes(interp, acts);
});

test('a pool has the project, and the harmless variables under its own', async () => {
  const cwd = workspace({ 'node_modules/task/index.js': 'exports.env = () => process.env;' });
  const pool = supervise().pool({ project: 'read', cwd, module: 'task', size: 1, env: { NO_COLOR: 'own' } });
  const env = await pool.call('env');
  expect(env).toMatchObject({ NODE_ENV: process.env.NODE_ENV, NO_COLOR: 'own' });
  expect(env.PATH).toBeUndefined();
});

test('a project that is bounded to a folder still has the packages above it', async () => {
  const app = workspace({ 'node_modules/b/index.js': exporting('__dirname') });
  const cwd = join(app, 'packages/a');
  const interp = await start(withProjectRoot({ cwd }, cwd));
  const installed = '/$p_project_0/node_modules/b';
  await expectOutcomes(interp, {
    'process.cwd()': '/$p_project',
    'require("b")': installed,
    'fs.realpathSync("/node_modules/b")': installed,
    [`fs.realpathSync("${installed}")`]: installed,
    'read("/$p_project_0/package.json")': 'ENOENT',
    'read("/.prettierrc.cjs")': 'ENOENT',
  });
});

test('the host can ask what a guest may do, and hears what it was refused', async () => {
  const cwd = workspace();
  const at = (path) => join(cwd, path);
  const fs = [
    { dir: 'dist', access: 'write' },
    { dir: 'input', access: 'read', taint: true },
  ];
  vi.stubEnv('VITE_KEY', 'secret');
  onTestFinished(vi.unstubAllEnvs);
  const interp = await start({ project: 'read', cwd, packages: ['a'], policy: { fs } });
  const heard = [];
  onRefusal(interp, ({ kind, subject }) => heard.push([kind, subject]));
  await outcomes(interp, [
    ...['read(".env")', 'read(".env")', 'read(".env.local")', 'fs.readdirSync(".")', 'write("new")'],
    ...[
      'require("./.hidden/a")',
      'require("child_process").execFileSync("git")',
      'process.env.PATH',
      'Object.keys(process.env)',
    ],
  ]);
  await interp.eval('fetch("http://127.0.0.1:65000").catch(() => {})');
  expect(heard).toEqual([
    ['read', at('.env')],
    ['write', at('new')],
    ['read', at('.hidden/a.js')],
    ['exec', 'git'],
    ['env', 'VITE_KEY'],
    ['net', '127.0.0.1:65000'],
  ]);

  await interp.delete();
  const files = filesOf(interp);
  expect(files.folders).toEqual([[cwd, '/$p_project']]);
  expect([at('x/y'), at('../outside')].map(files.toGuest)).toEqual(['/$p_project/x/y', undefined]);
  expect(files.toReal('/$p_project/x/y')).toBe(at('x/y'));
  const names = ['package.json', 'no/such', 'dist/a/b', '.env.local', 'to-env', 'to-outside/a.js', '../x', 'input/a'];
  const allowed = (need) => names.filter((name) => !files.refusal(at(name), need));
  expect([allowed('read'), allowed('write')]).toEqual([['package.json', 'no/such', 'dist/a/b'], ['dist/a/b']]);
  expect(files.refusal(at('.git/config'), 'read')).toContain(`{ dir: "${at('.git')}", access: "read" }`);
  const owned = ['packages/a/index.js', 'packages/a/node_modules/first/index.js', 'dist/a', 'package.json'];
  expect(owned.map((name) => files.owns(at(name)))).toEqual([true, false, true, false]);
  expect(existsSync(at('dist'))).toBe(false);
});
