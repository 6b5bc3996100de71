// Imports, timed inside a process in which nothing has been loaded yet; and whole builds.
import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { mkdirSync, mkdtempSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { promisify } from 'node:util';
import { Supervisor } from '../../dist/index.js';
import { timed } from './measure.js';

const HERE = import.meta.dirname;
const dist = (name) => JSON.stringify(join(HERE, '../../dist', name));
const node = async (code, cwd) =>
  (await promisify(execFile)(process.execPath, ['-e', code], { cwd, env: { PATH: process.env.PATH } })).stdout;

function folderWith(files) {
  const dir = mkdtempSync(join(tmpdir(), 'bench-'));
  process.on('exit', () => rmSync(dir, { recursive: true }));
  for (const [name, text] of files) {
    mkdirSync(dirname(join(dir, name)), { recursive: true });
    writeFileSync(join(dir, name), text);
  }
  return dir;
}

/** The files of a tree of modules with four branches to each. `write` gives one's text from the names that it imports. */
function tree(count, write) {
  return Array.from({ length: count }, (_none, index) => {
    const children = [1, 2, 3, 4].map((step) => 4 * index + step).filter((child) => child < count);
    return [
      `m${index}.js`,
      write(
        children.map((child) => `./m${child}.js`),
        index,
      ),
    ];
  });
}

const commonJs = (names, index) =>
  `${names.map((name, at) => `const m${at} = require('${name}');\n`).join('')}` +
  `exports.sum = function () { return ${[index, ...names.map((_name, at) => `m${at}.sum()`)].join(' + ')}; };\n`;
const esModule = (names, index) =>
  `${names.map((name, at) => `import { sum as m${at} } from '${name}';\n`).join('')}` +
  `export function sum() { return ${[index, ...names.map((_name, at) => `m${at}()`)].join(' + ')}; }\n`;

const packageOf = (count) => () =>
  folderWith([
    ['node_modules/many/package.json', '{ "name": "many", "main": "m0.js" }'],
    ...tree(count, commonJs).map(([name, text]) => [`node_modules/many/${name}`, text]),
  ]);

function importing(title, name, load, probe, { rounds = 9, makeFolder = () => HERE, targets = [1.25, 1] } = {}) {
  const code = `(async () => { const start = Date.now(), module = await ${load}('${name}'); return [Date.now() - start, typeof module.${probe}] })()`;
  const checked = ([ms, type]) => (assert.equal(type, 'function'), ms);
  let folder;
  const cwd = () => (folder ??= makeFolder());
  const printed = async (promise) =>
    checked(JSON.parse(await node(`${promise}.then((result) => console.log(JSON.stringify(result)))`, cwd())));
  const inNewHost = () =>
    printed(
      `new (require(${dist('index.cjs')}).Supervisor)().create({ packages: ['${name}'] }).then((interp) => interp.eval(${JSON.stringify(code)}))`,
    );
  async function inThisHost() {
    const supervisor = new Supervisor();
    const interp = await supervisor.create({ packages: [name], cwd: cwd() });
    return checked(await interp.eval(code).finally(() => supervisor.close()));
  }
  const row = (when, sample, target) => ({
    title: `import of ${title}, ${when}`,
    unit: 'ms',
    rounds,
    targets: { 'plain Node': target },
    contenders: { 'safe-interp': () => ({ sample }), 'plain Node': () => ({ sample: () => printed(code) }) },
  });
  return [row("a host's first", inNewHost, targets[0]), row('in a later interpreter', inThisHost, targets[1])];
}

function building(title, files, rounds) {
  let folder;
  function makeFolder() {
    const dir = folderWith([['package.json', '{}'], ...files()]);
    symlinkSync(join(HERE, 'node_modules'), join(dir, 'node_modules'));
    return dir;
  }
  const PLUGINS = ['@rollup/plugin-node-resolve', '@rollup/plugin-commonjs'];
  const digests = new Set();
  const contender = (plugin) => () => {
    const code = `const { rollup } = require(${JSON.stringify(join(HERE, '../../node_modules/rollup'))});
      rollup({ input: 'm0.js', plugins: [${PLUGINS.map(plugin)}], onLog() {} }).then(async (bundle) => {
        const { output } = await bundle.generate({ sourcemap: true });
        await bundle.close();
        console.log(require('node:crypto').hash('sha256', output[0].code));
      })`;
    const check = (digest) => assert.equal(digests.add(digest).size, 1);
    return { sample: () => timed(() => node(code, (folder ??= makeFolder())), check) };
  };
  return {
    title: `Rollup with node-resolve and commonjs, ${title}`,
    unit: 'ms',
    rounds,
    targets: { plain: 1.5 },
    contenders: {
      'safe-interp': contender((name) => `require(${dist('rollup.cjs')}).sandboxed('${name}')`),
      plain: contender((name) => `require('${name}')()`),
      'bare child processes': contender(
        (name) => `require(${JSON.stringify(join(HERE, 'forked-plugin.cjs'))})('${name}')`,
      ),
    },
  };
}

export const imports = [
  ...importing('rxjs', 'rxjs', 'require', 'of'),
  ...importing('prettier', 'prettier', 'import', 'format'),
  ...importing('typescript', 'typescript', 'require', 'transpile'),
  ...importing('lodash-es', 'lodash-es', 'import', 'chunk'),
  ...importing('300 small files', 'many', 'require', 'sum', { makeFolder: packageOf(300) }),
  ...importing('3,000 small files', 'many', 'require', 'sum', { makeFolder: packageOf(3000), rounds: 5 }),
];

export const builds = [
  building('lodash-es', () => [['m0.js', "export * from 'lodash-es';"]], 5),
  building('500 small modules', () => tree(500, esModule), 3),
  building('5,000 small modules', () => tree(5000, esModule), 3),
];
