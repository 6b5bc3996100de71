import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { transformSync } from 'esbuild';
import { execa } from 'execa';
import { describe, expect, test } from 'vitest';
import { codeOf, failure, folder, start, supervise } from '../../support/index.js';

/** Each is a package whose `main.mjs` exports a result, which must be the one that Node gives. */
const LIKE_NODE = {
  'cycles and live bindings': {
    'main.mjs': 'import { count, bump, early } from "./a.mjs"; bump(); export default [count, early]',
    'a.mjs': 'export { early } from "./b.mjs"; export let count = 0; export function bump() { return ++count }',
    'b.mjs': 'import { bump } from "./a.mjs"; export const early = typeof bump',
  },
  'the order of evaluation, with top-level await and CommonJS': {
    'main.mjs': 'import "./a.mjs"; import "./b.cjs"; import "./c.mjs"; export default order',
    'a.mjs': 'globalThis.order = ["a"]; await new Promise((resolve) => setTimeout(resolve, 5)); order.push("a again")',
    'b.cjs': 'order.push("b")',
    'c.mjs': 'order.push("c")',
  },
  'named imports from CommonJS': {
    'main.mjs': 'import all, { a, b, "odd name" as odd } from "./a.cjs"; export default [all.hidden, a, b, odd]',
    'a.cjs':
      'exports.a = 1; exports["odd name"] = 3; exports["hid" + "den"] = 4; __exportStar(require("./b.cjs"), exports); function __exportStar(from, to) { Object.assign(to, from) }',
    'b.cjs': 'Object.defineProperty(exports, "b", { enumerable: true, value: 2 })',
  },
  'CommonJS cycles, its cache, JSON and folders': {
    'main.mjs': 'export { default } from "./a.cjs"',
    'a.cjs': `exports.early = 1; const b = require("./b"); delete require.cache[require.resolve("./b")];
      module.exports = [b, b !== require("./b.js"), require("./data"), require("./dir"), require("./dir/other/"), this === exports, module.children.length, typeof module.parent]; return`,
    'b.js': 'module.exports = { seen: require("./a.cjs").early }',
    'data.json': '\ufeff{"json": true}',
    'dir/package.json': { main: 'lib/start' },
    'dir/lib/start.js': 'module.exports = "main"',
    'dir/other/index.js': 'module.exports = "index"',
  },
  'exports, imports, conditions and self-reference': {
    'package.json': {
      name: 'self',
      type: 'module',
      exports: { './own': './own.js' },
      imports: { '#env': { browser: './absent.js', node: './own.js' }, '#dep': 'dep', '#lib/*': './*.js' },
      dependencies: { dep: '*' },
    },
    'own.js': 'export default "own"',
    'main.mjs': `import { createRequire } from "node:module"; const require = createRequire(import.meta.url);
      const load = (name) => import(name).then((module) => module.default, (error) => error.code);
      export default [require("dep"), ...await Promise.all(["self/own", "#env", "#dep", "#lib/own", "#none", "dep", "dep/parts/a", "dep/parts/private/b", "dep/esm.mjs", "dep/bad", "./own", "./absent.js"].map(load))]`,
    'node_modules/dep/package.json': {
      exports: {
        '.': { import: './esm.mjs', require: './cjs.js' },
        './parts/*': './parts/*.js',
        './parts/private/*': null,
        './bad': '../x.js',
      },
    },
    'node_modules/dep/esm.mjs': 'export default "esm"',
    'node_modules/dep/cjs.js': 'module.exports = "cjs"',
    'node_modules/dep/parts/a.js': 'module.exports = "a"',
    'node_modules/dep/parts/private/b.js': '',
  },
  'dynamic import from CommonJS, eval and Function': {
    'main.mjs': 'import loads from "./sub/a.cjs"; export default (await Promise.all(loads)).map(({ b }) => b)',
    'sub/a.cjs':
      'module.exports = [import("./b.mjs"), eval("import(\'./b.mjs\')"), new Function("name", "return import(name)")("./b.mjs")]',
    'sub/b.mjs': 'export const b = 1',
  },
  'no require in an ES module that asks': {
    'main.mjs': `import own from "./own.mjs"; import calls from "./calls.mjs"; /*\nconst require = */
      export default [typeof(require), own, calls, (await import("./banner.mjs")).default]`,
    'own.mjs': 'const require = () => {}; export default typeof require',
    'calls.mjs': '#!/bin/sh\nlet found; try { found = !!require("path") } catch { found = false } export default found',
    'banner.mjs': 'globalThis.require = (name) => name; export default require("given")',
  },
  'queries and fragments': {
    'main.mjs': `const [a, b, c, d, e] = await Promise.all(["./a.mjs?x/y", "./a.mjs?x/y", "./a.mjs#z", "./c.cjs?1", "./c.cjs?2"].map((name) => import(name)));
      export default [a === b, a === c, a.url.split("a.mjs")[1], c.url.split("a.mjs")[1], (await a.load()).default === d.default, d.default === e.default]`,
    'a.mjs': 'export const { url } = import.meta, load = () => import("./c.cjs")',
    'c.cjs': 'module.exports = {}',
  },
  'bundled dependencies': {
    'package.json': { bundleDependencies: ['b'] },
    'main.mjs': 'import a from "b"; import b from "./node_modules/b/index.js"; export default [a, a === b]',
    'node_modules/b/index.js': 'module.exports = ["b"]',
  },
  'paths and URLs': {
    'main.mjs': `import path from "node:path"; import { readFileSync } from "node:fs"; import { fileURLToPath, pathToFileURL } from "node:url"; import common from "./a%20b.cjs";
      const file = fileURLToPath(import.meta.url);
      export default [file === import.meta.filename, path.dirname(file) === common.dir, path.resolve(common.dir, "x") === path.join(import.meta.dirname, "x"),
        pathToFileURL(file).href === import.meta.url, readFileSync(new URL("./data é.txt", import.meta.url), "utf8"), path.relative(common.dir, common.file),
        import.meta.resolve("./a.js") === new URL("a.js", import.meta.url).href, (await import(pathToFileURL(common.file))).default === common]`,
    'a b.cjs': 'module.exports = { dir: __dirname, file: __filename }',
    'data é.txt': 'data',
  },
  'source that must keep its meaning': {
    'main.mjs': 'export { default } from "./a.cjs"',
    'a.cjs': `#!/usr/bin/env node
      function f() { /* import("x") */ return eval("arguments[0]") } <!-- an old comment
      var await = 010, object = Object.create({ toString() {} }); object.toString = 1; Array.prototype.extra = 2;
      with ({ w: 3 }) module.exports = [String(f), f(4), await, object.toString, [].extra, w, (function () {}).constructor === Function]; delete Array.prototype.extra`,
  },
  'errors, each time that they are asked for': {
    'main.mjs': `const load = (name) => import(name).catch((error) => error.name);
      export default [await load("./throws.mjs"), await load("./throws.mjs"), await load("./unlinked.mjs"), await load("./unlinked.mjs"), await load("./broken.mjs"), await load("./a.cjs")]`,
    'throws.mjs': 'throw new RangeError()',
    'unlinked.mjs': 'import { absent } from "./throws.mjs"',
    'broken.mjs': 'export {',
    'a.cjs': 'null.x',
  },
};

test.each(Object.entries(LIKE_NODE))('%s, as in Node', async (_name, files) => {
  const dir = folder({ 'package.json': {}, ...files });
  const interp = await start({ packages: [dir] });
  const { stdout } = await execa(
    process.execPath,
    ['--input-type=module', '-e', 'import("./main.mjs").then((module) => console.log(JSON.stringify(module.default)))'],
    { cwd: dir },
  );
  expect((await interp.import(join(dir, 'main.mjs'))).default).toEqual(JSON.parse(stdout));
});

test('require loads an ES module, unless it awaits or is in a cycle', async () => {
  const dir = folder({
    'named.mjs': 'export const a = 1',
    'detected.js': 'export default 2',
    'replaced.mjs': 'const value = 3; export { value as "module.exports" }',
    'awaits.mjs': 'await 0; export const b = 4',
    'cycle.mjs': 'import "./back.cjs"',
    'back.cjs': 'require("./cycle.mjs")',
    'data.json': [5],
  });
  const interp = await start({ accessPath: [dir] });
  expect(await interp.eval('[require("./named.mjs"), require("./detected.js"), require("./replaced.mjs")]')).toEqual([
    { a: 1 },
    { __esModule: true, default: 2 },
    3,
  ]);
  expect(await codeOf(interp.eval('require("./awaits.mjs")'))).toBe('ERR_REQUIRE_ASYNC_MODULE');
  expect(
    await interp.eval(
      '[(await import("./awaits.mjs")).b, (await import("./data.json", { with: { type: "json" } })).default]',
    ),
  ).toEqual([4, [5]]);
  expect(await codeOf(interp.import('$p(:0:)/cycle.mjs'))).toBe('ERR_REQUIRE_CYCLE_MODULE');
});

test('a TypeScript plugin of several files loads with no build step', async () => {
  const dir = folder({
    'package.json': { name: 'typed', main: 'src/index.ts' },
    'src/index.ts': `import { Shape, Kind } from './shapes.js';\nimport { Util } from './util';\nimport old from './old.cts';
      export const area = (side: number): string => { const shape: Shape = new Util.Square(side); return Kind[shape.kind] + shape.area() + old.unit };
      export function fail<T>(_value?: T): never {\n  throw new Error('typed');\n}`,
    'src/shapes.ts': 'export enum Kind { Square }\nexport interface Shape { kind: Kind; area(): number }',
    'src/util/index.ts':
      'export namespace Util { export class Square { kind = 0; constructor(private side: number) {} area() { return this.side ** 2 } } }',
    'src/old.cts': 'import path = require("node:path");\nexport = { unit: path.sep as string }',
    'src/broken.ts': 'const a = 1;\nlet b: = 2',
  });
  const interp = await start({ packages: [dir] });
  const { area, fail } = await interp.import('typed');
  expect(await area(3)).toBe('Square9/');
  expect((await failure(fail())).stack).toMatch(
    /^Error: typed\n {4}at (Module\.)?fail \(\/\$p\(:0:\)\/src\/index\.ts:6:9\)$/,
  );
  expect((await failure(interp.import('typed/src/broken.ts'))).stack).toMatch(
    /^SyntaxError: .*\n {4}at .*broken\.ts:2:8$/,
  );
});

test('stacks follow source maps, and give no real path from one', async () => {
  const source = '\n\nexport function fail(): never {\n    throw new Error("mapped");\n}';
  const compile = (sourcefile, sourcemap) =>
    transformSync(source, { loader: 'ts', format: 'cjs', minify: true, sourcefile, sourcemap });
  const external = compile('../src/a.ts', 'external');
  const dir = folder({
    'dist/a.js': `${external.code}//# sourceMappingURL=a.js.map`,
    'dist/a.js.map': external.map,
    'dist/b.js': compile('/home/author/b.ts', 'inline').code,
    'dist/c.js': `${external.code}//# sourceMappingURL=absent.map`,
  });
  const interp = await start({ packages: [dir] });
  const place = async (name) =>
    /\((.*)\)/.exec((await failure((await interp.import(`$p(:0:)/dist/${name}.js`)).fail())).stack)[1];
  expect([await place('a'), await place('b')]).toEqual(['/$p(:0:)/src/a.ts:4:11', '/$p(:0:)/dist/b.ts:4:11']);
  expect(await place('c')).toMatch(/^\/\$p\(:0:\)\/dist\/c\.js:1:\d+$/);
});

test('the host gets every export that can cross, called on its module', async () => {
  const dir = folder({
    'a.cjs': `module.exports = Object.assign(function main() { return 'main' }, { count: 0, ['bu' + 'mp']() { return ++this.count }, odd: Symbol(), cache: new WeakMap() });
      Object.defineProperty(module.exports, 'lazy', { enumerable: true, get() { throw new Error() } })`,
  });
  const interp = await start({ accessPath: [dir] });
  const module = await interp.import(join(dir, 'a.cjs'));
  expect([await module.default(), await module.bump(), await module.default.bump(), module.odd]).toEqual([
    'main',
    1,
    2,
    undefined,
  ]);
});

test('text with an import statement is evaluated as a module', async () => {
  expect(await (await start()).eval('import { sep } from "node:path"; export const found = await sep')).toEqual({
    found: '/',
  });
});

test('evaluated modules are not kept, but one that is in use keeps its import.meta', async () => {
  const interp = await start({ limits: { memoryMb: 64 } });
  const { url } = await interp.eval('export const url = () => import.meta.url', { filename: 'kept.js' });
  const padding = `/*${'x'.repeat(200_000)}*/`;
  for (let count = 0; count < 600; count++)
    await interp.eval(`import 'node:path'; ${count}; ${padding}`, { filename: `${count}.js` });
  expect(await url()).toBe('file:///kept.js');
});

test.each(['os', 'node:os'])('a static package named %s replaces the built-in', async (name) => {
  const interp = await start({}, { statics: { [name]: 'exports.own = true', tty: 'require("node:tty")' } });
  const forms = 'require("os"), require("node:os"), (await import("os")).default, process.getBuiltinModule("os")';
  expect(await interp.eval(`[...new Set([${forms}])]`)).toEqual([{ own: true }]);
  expect((await failure(interp.eval('require("tty")'))).message).toContain('loads itself');
});

test('a native addon gets a clear refusal', async () => {
  const interp = await start({ packages: [folder({ 'build/addon.node': '' })] });
  expect((await failure(interp.eval('require("$p(:0:)/build/addon")'))).message).toMatch(
    /native addon .*addon\.node: native code cannot run/,
  );
});

test('a built-in that the top level has required before is refused once statics are off', async () => {
  const interp = await start();
  expect(await interp.eval('require("path") === require("path") && require("path") === require("node:path")')).toBe(
    true,
  );
  await interp.configure({ statics: false });
  expect((await failure(interp.eval('require("path")'))).message).toMatch(/static package/);
});

describe('what a package is about to import is sent ahead', () => {
  const PACKAGE = {
    'node_modules/p/package.json': { name: 'p' },
    'node_modules/p/index.js': "exports.before = globalThis.between?.();\nexports.value = require('./value');",
    'node_modules/p/value.js': 'module.exports = 1',
  };

  test('but an edited file is seen, by this interpreter and the next', async () => {
    const cwd = folder(PACKAGE);
    const interp = await start({ cwd, packages: ['p'] });
    expect(await interp.eval("require('p').value")).toBe(1);
    writeFileSync(join(cwd, 'node_modules/p/value.js'), 'module.exports = 2');
    await interp.eval('for (const name in require.cache) delete require.cache[name]');
    for (const each of [interp, await start({ cwd, packages: ['p'] })])
      expect(await each.eval("require('p').value")).toBe(2);
  });

  test('unless the guest could write it meanwhile', async () => {
    const cwd = folder(PACKAGE);
    const interp = await start({
      cwd,
      packages: ['p'],
      policy: { fs: [{ dir: '.', name: 'all', access: 'readwrite' }] },
    });
    await interp.eval("between = () => require('fs').writeFileSync('node_modules/p/value.js', 'module.exports = 2')");
    expect(await interp.eval("require('p').value")).toBe(2);
  });

  test('and a guess neither taints the guest nor is logged', async () => {
    const index =
      "exports.never = () => `\nrequire('./secret/a.js')\nrequire('./absent.js')\nrequire('./.closed.js')\n`";
    const cwd = folder({
      ...PACKAGE,
      'node_modules/p/index.js': index,
      'node_modules/p/secret/a.js': '',
      'node_modules/p/.closed.js': '',
    });
    const supervisor = supervise();
    const policy = { fs: [{ dir: 'node_modules/p/secret', access: 'read', taint: true }] };
    const interp = await supervisor.create({ cwd, packages: ['p'], policy });
    await interp.eval("require('p'), 0");
    expect([interp.tainted, supervisor.lines.filter(({ level }) => level === 'error')]).toEqual([false, []]);
    await interp.eval("require('p/secret/a.js')");
    expect(interp.tainted).toBe(true);
  });
});
