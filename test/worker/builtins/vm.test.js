import { expect, test } from 'vitest';
import { failure, folder, start } from '../../support/index.js';
import { testLikeNode } from '../../support/like-node.js';

testLikeNode(`const vm = require('vm'), run = vm.runInNewContext`, {
  'a contextified object': `const box = { a: 1 }; box.self = box;
    return [run('var b = a + 1; function f() {} let c; this.d = self === this; typeof process', box), Object.keys(box), box.b, box.d, vm.isContext(box), vm.isContext({})]`,
  'one that hides globals': `const box = Object.assign(Object.create({ Math: 'inherited' }), { z: 0, Date: 1, eval: 2, y: 3 });
    return [run('[Date, eval, Math, typeof Function].join()', box), Object.keys(box), vm.runInContext('delete Date; typeof Date', box)]`,
  'a frozen one': `return run('[a, typeof Date, typeof absent, Object.keys(this)].join()', Object.freeze({ a: 1 }))`,
  'a proxy': `const box = { a: 1 }, proxy = vm.createContext(new Proxy(box, {}));
    return [vm.runInContext('b = a + 1; typeof Object', proxy), box, attempt(() => vm.runInContext('absent', proxy))]`,
  'the global object as one': `return run('typeof setTimeout', globalThis)`,
  DONT_CONTEXTIFY: `const global = vm.createContext(vm.constants.DONT_CONTEXTIFY); global.a = 1;
    return [vm.runInContext('var b = a + 1; this', global) === global, global.b, global.Array === Array, vm.isContext(global)]`,
  'direct eval': `return run('(function (local) { return eval("local") + Function("return 1")() })(5)')`,
  'a script that is run again': `const script = new vm.Script('++n //# sourceMappingURL=a.map'), box = vm.createContext({ n: 0 });
    return [script.runInContext(box), script.runInContext(box), script.runInNewContext({ n: 7 }), script.sourceMapURL]`,
  compileFunction: `const options = { parsingContext: vm.createContext({ c: 3 }), contextExtensions: [{ b: 2 }] };
    return [vm.compileFunction('return a + b + c', ['a'], options)(1), attempt(() => vm.compileFunction('}); ({'))]`,
  'places in errors': `return ['1;\\n  throw new Error("x")', '1;\\n a b'].map((code) => {
    try { run(code, {}, { filename: 'f.js', lineOffset: 4 }) } catch (e) { return [e instanceof Error, e.stack.split('\\n').slice(0, 5)] } })`,
  "a context's own prepareStackTrace": `return run('Error.prepareStackTrace = (e, sites) => sites[0].getFileName(); new Error().stack', {}, 'f.js')`,
  codeGeneration: `const options = { contextCodeGeneration: { strings: false, wasm: false } };
    return ['eval("1")', 'Function("")', 'new WebAssembly.Module(Uint8Array.of(0, 97, 115, 109, 1, 0, 0, 0))'].map((code) => attempt(() => run(code, {}, options)))`,
  microtaskMode: `const box = {}; run('Promise.resolve().then(() => a = 1)', box, { microtaskMode: 'afterEvaluate' }); return { ...box }`,
  'import()': `return Promise.all([{}, { importModuleDynamically: vm.constants.USE_MAIN_CONTEXT_DEFAULT_LOADER }].map((options) =>
    run('import("node:os")', {}, options).then((os) => os.EOL, (error) => error.code)))`,
  'bad arguments': `return [() => vm.runInContext('', {}), () => vm.createContext(1), () => run('', {}, { timeout: 0 }), () => new vm.Script('', { lineOffset: 0.5 }),
    () => vm.compileFunction('', [1]), () => vm.createContext({}, { microtaskMode: 'no' })].map(attempt)`,
});

test('a timeout stops a script, also one that waits for the host, and the interpreter goes on', async () => {
  const interp = await start({ aliases: { same: (value) => value } });
  const code = interp.confinement.os === 'seccomp' ? 'ERR_UNSUPPORTED' : 'ERR_SCRIPT_EXECUTION_TIMEOUT';
  for (const body of ['', 'same([1, "a"])', 'same("a".repeat(1e5))']) {
    const run = `require('vm').runInNewContext('for (;;) ${body};', { same }, { timeout: 20 })`;
    expect(await failure(interp.eval(run))).toMatchObject({ code });
    expect(await interp.eval('same(2)')).toBe(2);
  }
});

test('a code cache is rejected, and what V8 cannot take is an error', async () => {
  const interp = await start();
  expect(
    await interp.eval(`const vm = require('vm'), script = new vm.Script('1', { cachedData: Buffer.alloc(64, 1) });
      [script.cachedDataRejected, script.runInThisContext()]`),
  ).toEqual([true, 1]);
  expect((await failure(interp.eval('vm.compileFunction("", ["a b"])'))).name).toBe('SyntaxError');
  const extended = 'vm.compileFunction("", [], { contextExtensions: [new Proxy({}, {})] })';
  expect((await failure(interp.eval(extended))).name).toBe('TypeError');
});

test("a context's values cross as any others", async () => {
  const interp = await start();
  const run = (code) => interp.eval(`require('vm').runInNewContext(${JSON.stringify(code)})`);
  for (const code of ['({ a: [1] })', '[{}]', 'new Map([[1, new Set([new Date(0)])]])', 'Uint8Array.of(1)', '/a/g']) {
    const value = await run(code);
    expect(value).toStrictEqual(eval(code));
    expect(Reflect.ownKeys(value)).toEqual(Reflect.ownKeys(eval(code)));
  }
  expect(await run('Promise.resolve({ a: 1 })')).toEqual({ a: 1 });
  expect(await (await run('({ later: Promise.resolve(1) })')).later).toBe(1);
  expect(await failure(run('Promise.reject(new RangeError("no"))'))).toMatchObject({
    name: 'RangeError',
    message: 'no',
  });
});

const outcome = (interp, code) =>
  interp.eval(`void await (${code})`).then(
    () => 'ran',
    (error) => error.code,
  );

/** Objects that could keep the guards from a context's own globals, and then show those. */
const CONTEXTS = `var vm = require('vm'), hiding = { Date: 1, Math: 1, eval: 1, Function: 1, WebAssembly: 1, Proxy: 1 };
  var [own, inherited, behindProxy] = [{ ...hiding }, { ...hiding }, { ...hiding }];
  var contexts = [{}, vm.constants.DONT_CONTEXTIFY, own, Object.freeze(Object.create(inherited)), new Proxy(behindProxy, { defineProperty: () => false })]
    .map((box) => vm.createContext(box));
  for (const box of [own, inherited, behindProxy]) for (const key in hiding) delete box[key];
  var inEach = (code) => Promise.all(contexts.map(async (context) => vm.runInContext(code, context)).map((run) => run.then(() => 'ran', (error) => error.code)));`;

test.each([
  ['clock', 'Date.now()'],
  ['clock', 'new (new Date(0).constructor)()'],
  ['random', 'Math.random()'],
  ['wasm', 'WebAssembly.compile(Uint8Array.of(0, 97, 115, 109, 1, 0, 0, 0))'],
  ['loop', 'for (;false;);'],
  ['loop', 'eval("for (;false;);")'],
  ['loop', '(async () => {}).constructor("for (;false;);")'],
  ['eval', '1'],
])('a context made before %s is denied obeys: %s', async (name, code) => {
  const interp = await start();
  await interp.eval(`${CONTEXTS} 0`);
  const inEach = () => interp.call('inEach', [code]);
  expect(await inEach()).toEqual(Array(5).fill('ran'));
  await interp.deny(name);
  expect(await inEach()).toEqual(Array(5).fill('ERR_TRAPPED'));
  await interp.permit(name);
  expect(await inEach()).toEqual(Array(5).fill('ran'));
});

test('taint refuses every way from a string to code', async () => {
  const policy = { fs: [{ dir: folder({ a: '' }), name: 'in', access: 'read', taint: true }] };
  const interp = await start({ policy });
  await interp.eval(`var vm = require('vm'), inner = vm.runInNewContext('(code) => eval(code)')`);
  const routes = [
    'vm.runInThisContext("1")',
    'vm.compileFunction("")',
    'inner("1")',
    'inner.constructor("")',
    'import("data:text/javascript,1")',
    'new (require("module"))()._compile("1", "a.js")',
  ];
  const runAll = () => Promise.all(routes.map((code) => outcome(interp, code)));
  expect(await runAll()).toEqual(routes.map(() => 'ran'));
  await interp.eval('require("fs").readFileSync("/$p_in/a").length');
  expect(await runAll()).toEqual(routes.map(() => 'EACCES'));
});
