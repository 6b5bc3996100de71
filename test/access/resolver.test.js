import { execa } from 'execa';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { failure, folder, link, start } from '../support/index.js';

const SEED = Number(process.env.SEED ?? 11);
const TREES = Number(process.env.TREES ?? 25);

const pick = fc.constantFrom;
const FILES = [
  'index.js',
  'a.js',
  'a.cjs',
  'a b.js',
  'lib.js',
  'lib/index.js',
  'lib/a.js',
  'lib/a.min.js',
  'lib/b/index.js',
  'c+/a.js',
];
const SUBPATHS = [
  '',
  '/',
  '/.',
  '/a',
  '/a.js',
  '/a.js?q',
  '/a%20b.js',
  '/a b',
  '/lib',
  '/lib/',
  '/lib/a',
  '/lib/a.js',
  '/lib/a.min.js',
  '/lib/b',
  '/lib/../a.js',
  '/lib%2fa.js',
  '/c+/a',
  '/axjs',
];
const TARGETS = [
  './a.js',
  './a.cjs',
  './a',
  './a%20b.js',
  './a.js?q',
  './lib',
  './lib/a.js',
  './*',
  './*.js',
  './lib/*',
  './lib/*.js',
  './*/*.js',
  '../a.js',
  '/a.js',
  './lib/../a.js',
  './lib/%2e%2E/a.js',
  './node_modules/dep/a.js',
  'bad:x',
  'dep',
  'dep/*',
  'dep/a',
  null,
  1,
];
const KEYS = [
  '',
  '/a',
  '/a.js',
  '/*',
  '/*.js',
  '/*.min.js',
  '/lib',
  '/lib/',
  '/lib/*',
  '/lib/*.js',
  '/lib/a.*',
  '/c+/*',
  '/*/*',
];

const mapOf = (keys, value, maxKeys) => fc.dictionary(pick(...keys), value, { maxKeys, noNullPrototype: true });
const { target } = fc.letrec((tie) => ({
  target: fc.oneof(
    { maxDepth: 3 },
    { weight: 3, arbitrary: pick(...TARGETS) },
    fc.array(tie('target'), { maxLength: 3 }),
    mapOf(['node', 'import', 'require', 'default', 'browser'], tie('target'), 3),
  ),
}));
const subpaths = (prefix) =>
  mapOf(
    KEYS.map((key) => prefix + key),
    target,
    8,
  );
const sometimes = (arbitrary) => fc.option(arbitrary, { nil: undefined, freq: 2 });
// Versions of Node disagree on a `main` that ends in a slash or a dot or has escapes, and on a number as `exports`.
const manifest = fc.record({
  type: pick(undefined, undefined, 'commonjs', 'module'),
  main: sometimes(pick('a', './a.js', 'lib', './lib/b', 'absent', '', 1)),
  exports: sometimes(
    fc.oneof(
      target.filter((value) => value !== 1),
      subpaths('.'),
      subpaths('.'),
      mapOf(['.', 'node', '0'], target, 2),
    ),
  ),
  imports: sometimes(subpaths('#x')),
});
const contents = fc.record({
  manifest,
  inLib: sometimes(fc.record({ type: pick(undefined, 'module'), main: pick(undefined, 'a', '../a.js', 'absent') })),
  absent: fc.subarray(FILES, { maxLength: 3 }),
});
const question = fc.record({
  from: pick('', 'lib/', 'lib/b/', 'lib/node_modules/shipped/'),
  specifier: fc
    .tuple(pick('dep', 'dep', '@s/dep', 'SELF', '#x', '#x', '.', './lib/..'), pick(...SUBPATHS))
    .map((pieces) => pieces.join('')),
});
const tree = fc.record({
  app: contents,
  hoisted: contents,
  scoped: contents,
  nested: sometimes(contents),
  shipped: sometimes(contents),
  questions: fc.array(question, { minLength: 30, maxLength: 30 }),
});

/** Each file's text names it. One that is taken for an ES module throws, so formats are compared too. */
function filesOf({ app, hoisted, scoped, nested, shipped, questions }, index) {
  const files = {};
  const self = `app${index}`;
  const root = `${index}/node_modules/${self}`;
  const add = (dir, name, { manifest, inLib, absent }, more) => {
    files[`${dir}/package.json`] = { name, ...manifest, ...more };
    if (inLib) files[`${dir}/lib/package.json`] = inLib;
    for (const file of FILES) if (!absent.includes(file)) files[`${dir}/${file}`] = `module.exports = '${dir}/${file}'`;
  };
  add(root, self, app, { dependencies: { dep: '*', '@s/dep': '*' } });
  add(`${index}/node_modules/dep`, 'dep', hoisted);
  add(`${index}/node_modules/@s/dep`, '@s/dep', scoped, { dependencies: { dep: '*' } });
  if (nested) add(`${root}/node_modules/dep`, 'dep', nested);
  if (shipped) add(`${root}/lib/node_modules/dep`, 'dep', shipped);
  for (const { from } of questions) files[`${root}/${from}ask.cjs`] = ASK;
  const asked = questions.map(({ from, specifier }) => [`./${from}ask.cjs`, specifier.replace('SELF', self)]);
  files[`${root}/run.cjs`] = `module.exports = Promise.all(${JSON.stringify(asked)}.map(async ([file, name]) =>
    [${index}, file, name, ...await require(file)(name)].join(' | ')))`;
  return files;
}

const ASK = `const attempt = (work) => work().catch((error) => error.code ?? error.name);
  module.exports = async (name) => [
    await attempt(async () => require('fs').readFileSync(require.resolve(name), 'utf8')),
    await attempt(async () => (await import(name)).default),
  ]`;

test('random package trees resolve as in Node', async () => {
  const trees = fc.sample(tree, { seed: SEED, numRuns: TREES });
  const packages = trees.map((_tree, index) => `./${index}/node_modules/app${index}`);
  const runAll = (dirs) => `Promise.all(${JSON.stringify(dirs)}.map((dir) => require(dir + '/run.cjs')))`;
  const main = `${runAll(packages)}.then(JSON.stringify).then(console.log)`;
  const cwd = folder(Object.assign({ 'main.cjs': main }, ...trees.map(filesOf)));
  const { stdout } = await execa(process.execPath, ['main.cjs'], { cwd });
  const interp = await start({ cwd, packages, limits: { timeMs: 50_000 } });
  const answers = await interp.eval(runAll(trees.map((_tree, index) => `$p(:${index}:)`)));
  const expected = JSON.parse(stdout).flat();
  expect(
    answers.flat().flatMap((answer, index) => (answer === expected[index] ? [] : [[answer, expected[index]]])),
  ).toEqual([]);
  expect(expected.filter((answer) => answer.includes('module.exports')).length).toBeGreaterThan(expected.length / 10);
});

async function requireIn(files) {
  const cwd = folder(Object.fromEntries(Object.entries(files).map(([name, text]) => [`node_modules/p/${name}`, text])));
  const interp = await start({ cwd, packages: ['p'] });
  return (specifier, from = '') =>
    interp.eval(
      `try { require('module').createRequire('/$p(:0:)/${from}x.js')(${JSON.stringify(specifier)}) } catch (error) { error.code }`,
    );
}

test('keys are text, and neither stars nor conditions multiply', async () => {
  const nest = (depth) => (depth === 0 ? './a.js' : { node: nest(depth - 1) });
  const exports = {
    './(a+)+b*': './a.js',
    './stars/*': `./${'*'.repeat(1000)}.js`,
    './fine': nest(20),
    './deep': nest(500),
  };
  const load = await requireIn({
    'package.json': { exports },
    'a.js': 'module.exports = 1',
    [`${'a'.repeat(200)}.js`]: '',
  });
  expect([await load('p/(a+)+bc'), await load('p/fine')]).toEqual([1, 1]);
  expect(await load(`p/${'a'.repeat(100)}`)).toBe('ERR_PACKAGE_PATH_NOT_EXPORTED');
  expect(await load(`p/stars/${'a'.repeat(1000)}`)).toBe('ERR_INVALID_MODULE_SPECIFIER');
  expect(await load('p/deep')).toBe('ERR_INVALID_PACKAGE_CONFIG');
});

test('a manifest of too many values is refused, and so is a search of too many steps', async () => {
  const deep = 'a/'.repeat(300);
  const padded = (count) => ({ main: '../one.js', pad: Array(count).fill({}) });
  const load = await requireIn({
    'one.js': 'module.exports = 1',
    'large/package.json': padded(10_000),
    'vast/package.json': padded(200_000),
    [`${deep}two.js`]: 'module.exports = 2',
    [`${deep}up`]: link('../'.repeat(300)),
  });
  expect([await load('./large'), await load('./vast')]).toEqual([1, 'ERR_INVALID_PACKAGE_CONFIG']);
  expect([await load(`./${deep}two`), await load('./two', deep)]).toEqual([2, 2]);
  expect(await load(`./${`${deep}up/`.repeat(6)}absent`)).toMatch(/^(E2BIG|ENAMETOOLONG)$/);
});

test('each target that is tried counts against the search', async () => {
  const load = await requireIn({
    'package.json': {
      name: 'p',
      exports: Array(15_000).fill('x'),
      imports: { '#once': ['p', './a.js'], '#often': [...Array(10).fill('p'), './a.js'] },
    },
    'a.js': 'module.exports = 1',
  });
  expect([await load('#once'), await load('#often')]).toEqual([1, 'E2BIG']);
});

test('a long autoPath is searched to its end, in order', async () => {
  const names = Array.from({ length: 300 }, (_, index) => `${index}/`);
  const files = { '200/m.js': 'module.exports = 200', '299/m.js': 'module.exports = 299' };
  const dir = folder({ ...Object.fromEntries(names.map((name) => [name, ''])), ...files });
  const interp = await start({ accessPath: names.map((name) => `${dir}/${name}`) });
  expect(await interp.eval('import "path"; export { default } from "m"')).toEqual({ default: 200 });
  expect((await failure(interp.eval('require("absent")'))).code).toBe('MODULE_NOT_FOUND');
});

test("Yarn's Plug'n'Play is named as the cause of a missing package", async () => {
  const cwd = folder({ '.pnp.cjs': '', 'plugin/index.js': 'require("dep")' });
  expect((await failure(start({ cwd, packages: ['dep'] }))).message).toMatch(/Plug'n'Play.*nodeLinker/);
  const interp = await start({ cwd, packages: ['./plugin'] });
  expect((await failure(interp.import('./plugin'))).message).toMatch(/Plug'n'Play.*nodeLinker/);
});
