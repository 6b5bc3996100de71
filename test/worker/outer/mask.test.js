import { join } from 'node:path';
import { expect, test } from 'vitest';
import { codeOf, failure, folder, link, start, wasmWith } from '../../support/index.js';

const trapped = (name) => expect.stringContaining(`'${name}' trapped by operation mask`);
const messageOf = async (promise) => (await failure(promise)).message;

test.each(
  Object.entries({
    loop: [
      'for (;false;);',
      'while (false);',
      'do; while (false)',
      'for (const a in {});',
      'for (const a of []);',
      '(class { static { for (;false;); } })',
      '(a = () => { while (0); }) => {}',
    ],
    function: ['(function () {})', '() => {}', '({ get a() {} })'],
    class: ['(class {})'],
    generator: ['({ *a() {} })'],
    async: ['async () => {}', 'await 0', 'for await (const a of []);'],
    regexp: ['/a/', 'await /a/g'],
    import: ['import("path").then(Boolean)'],
    try: ['try {} finally {}'],
    throw: ['if (false) throw 1'],
    with: ['with ({});'],
    debugger: ['debugger'],
    eval: ['eval("1")', 'Function("")'],
    timers: [
      '+setTimeout(() => {})',
      'require("timers/promises").setImmediate()',
      `{ const { apply } = Reflect, socket = new (require("net").Socket)();
        let inner = socket.setTimeout;
        Reflect.apply = (method) => void (inner = method);
        try { socket.setTimeout(0) } finally { Reflect.apply = apply }
        inner.call(socket, 5).timeout }`,
    ],
    clock: [
      'Date.now()',
      'new Date()',
      'Date()',
      'new (new Date(0).constructor)()',
      'performance.now()',
      'process.hrtime()',
      'Intl.DateTimeFormat().format()',
    ],
    random: ['Math.random()', 'crypto.randomUUID()', 'require("crypto").randomBytes(1)'],
    print: ['console.log(1)', 'process.stderr.write("")'],
    wasm: [
      'new WebAssembly.Module(bytes).x',
      'WebAssembly.instantiate(bytes).then(Boolean)',
      'load("$p(:0:)/a.wasm").add(1, 1)',
    ],
  }),
)('%s runs until it is denied, and again once it is permitted', async (name, samples) => {
  const bytes = wasmWith('A_SafeInit');
  const interp = await start({ accessPath: [folder({ 'a.wasm': bytes })] });
  await interp.set('bytes', bytes);
  const runAll = () =>
    Promise.all(
      samples.map((code) =>
        interp.eval(code).then(
          () => 'ran',
          (error) => error.message,
        ),
      ),
    );
  expect(await runAll()).toEqual(samples.map(() => 'ran'));
  await interp.trap(name);
  expect(await runAll()).toEqual(samples.map(() => trapped(name)));
  expect(await interp.eval('"for (;;) /class/" + new Date(0).getTime() / 1 // while (1)')).toBe('for (;;) /class/0');
  await interp.untrap(name);
  expect(await runAll()).toEqual(samples.map(() => 'ran'));
});

test('denied syntax stops the whole text before any of it runs, and gives its position', async () => {
  const interp = await start();
  await interp.eval('function early() { for (const n of [1]) return n }');
  await interp.deny('loop');
  const error = await failure(interp.eval('globalThis.ran = true;\nif (false) { while (1); }', { filename: 'a.js' }));
  expect(error).toMatchObject({ code: 'ERR_TRAPPED', message: "'loop' trapped by operation mask at a.js:2:14" });
  expect(await interp.eval('[typeof ran, early()]')).toEqual(['undefined', 1]);
});

test('the mask covers every route to code', async () => {
  const loop = 'for (;false;);';
  const dir = folder({
    'a.js': loop,
    'b.cjs': loop,
    'c.mjs': loop,
    'd.ts': `let n: number; ${loop}`,
    'e.mjs': 'import "./f.mjs"; import "./c.mjs"',
    'f.mjs': 'globalThis.ran = true',
  });
  const routes = [
    'source("$p(:0:)/a.js")',
    ...['b.cjs', 'c.mjs', 'd.ts', 'e.mjs'].map((name) => `import("./${name}")`),
    'eval(loop)',
    '(0, eval)(loop)',
    'Promise.resolve(loop).then(eval)',
    'new Function(loop)',
    'keptFunction(loop)',
    'Function("a = () => {" + loop + "}", "")',
    'new (class extends Function {})(loop)',
    ...['function () {}', 'async function () {}', 'function* () {}', 'async function* () {}'].map(
      (sample) => `(${sample}).constructor(loop)`,
    ),
    'Object.getPrototypeOf((async () => {}).constructor)(loop)',
  ];
  for (const denies of [false, true]) {
    const interp = await start({ accessPath: [dir] });
    await interp.eval(`var loop = ${JSON.stringify(loop)}, keptFunction = Function`);
    if (denies) await interp.deny('loop');
    const outcomes = [...routes.map((code) => interp.eval(code)), interp.evalFile(join(dir, 'a.js'))].map((run) =>
      run.then(
        () => 'ran',
        (error) => error.message,
      ),
    );
    expect(await Promise.all(outcomes)).toEqual(outcomes.map(() => (denies ? trapped('loop') : 'ran')));
    expect(
      await interp.eval(
        '[typeof ran, eval("1 + 1"), Function("a", "b", "return a + b")(1, 2), require("util").format("%o", 1)]',
      ),
    ).toEqual([denies ? 'undefined' : 'boolean', 2, 3, '1']);
  }
});

test('a text that changes between check and use is read once', async () => {
  const interp = await start({ deny: ['loop'] });
  expect(await interp.eval('let reads = 0; Function({ toString: () => (reads++ ? "for (;;);" : "return 1") })()')).toBe(
    1,
  );
});

test('an eval that was kept from before the mask ends the interpreter', async () => {
  const interp = await start();
  await interp.eval('var kept = eval');
  await interp.deny('loop');
  expect(await interp.eval('kept("1")')).toBe(1);
  expect(await messageOf(interp.eval('try { kept("for (;false;);") } catch {}'))).toEqual(trapped('loop'));
  expect(interp.alive).toBe(false);
});

test('with no syntax denied, eval is V8’s own and sees its scope', async () => {
  const interp = await start({ deny: ['timers'] });
  expect(await interp.eval('((local) => eval("local"))(5)')).toBe(5);
});

test('names, tags and exclusions; an unknown name changes nothing', async () => {
  const interp = await start();
  expect(interp.mask).toEqual(['interp']);
  await interp.deny(':control', '!try');
  expect(interp.mask).toEqual(['interp', 'loop', 'throw']);
  expect(await messageOf(interp.permit('loop', 'lop'))).toContain('unknown operation "lop"');
  interp.mask.length = 0;
  expect(interp.mask).toEqual(['interp', 'loop', 'throw']);
  await interp.denyOnly('class');
  expect(interp.mask).toEqual(['class']);
  await interp.permitOnly(':all', '!:abilities', 'print');
  expect(interp.mask).toEqual(['clock', 'eval', 'interp', 'random', 'timers', 'wasm']);
  await interp.permitOnly();
  expect([await interp.eval('var a = 1 + 1; a'), await interp.get('a'), await interp.eval('return 3')]).toEqual([
    2, 2, 3,
  ]);
});

test('shared variables are live both ways, and functions are bound when shared', async () => {
  const holder = {
    count: 1,
    other: 'unshared',
    total() {
      return [1, 2].reduce((sum, n) => sum + n, this.count);
    },
  };
  const interp = await start({ deny: ['loop'] });
  await interp.share(holder, ['count', 'total', 'later']);
  await interp.eval('count += 1; later = "set"');
  expect([holder.count, holder.later]).toEqual([2, 'set']);
  Object.assign(holder, { count: 10, total: () => 'replaced' });
  expect(await interp.eval('[count, total(), typeof other]')).toEqual([10, 13, 'undefined']);
  expect(await codeOf(interp.share(holder, 'count'))).toBe('ERR_INVALID_OPTION');
});

test('eval is strict only if asked', async () => {
  const interp = await start();
  expect(await interp.eval('undeclared = 1')).toBe(1);
  for (const code of ['another = 1', 'await 0; another = 1'])
    expect((await failure(interp.eval(code, { strict: true }))).stack).toMatch(/^ReferenceError.*\n.*<eval>:1:/);
  expect(await interp.eval('var declared', { strict: true })).toBeUndefined();
});

test('a function of the guest runs in its interpreter, under its mask, and its errors reach the host', async () => {
  let kept;
  const interp = await start({ deny: ['loop'], aliases: { keep: (callback) => void (kept = callback) } });
  await interp.eval('var where = "guest"; keep((code) => eval(code))');
  expect([
    await kept('where'),
    await messageOf(kept('while (0);')),
    await kept('try { null.x } catch { "caught" }'),
  ]).toEqual(['guest', trapped('loop'), 'caught']);
});

test("a guest that tampers with the loader's records does not lift the syntax mask", async () => {
  const dir = folder({ 'package.json': { main: 'loop.js' }, 'loop.js': 'while (false); module.exports = "ran"' });
  const code = `Object.defineProperty(Array.prototype, 0, { configurable: true, set(value) {
      if (value?.format) value.masked = false;
      Object.defineProperty(this, 0, { value, writable: true, enumerable: true, configurable: true }) } });
    try { require('plugin') } finally { delete Array.prototype[0] }`;
  const run = async (deny) =>
    (await start({ packages: ['plugin'], cwd: folder({ 'node_modules/plugin': link(dir) }), deny })).eval(code);
  expect([await run([]), await codeOf(run(['loop']))]).toEqual(['ran', 'ERR_TRAPPED']);
});

test('an abort needs no clock, and its event tells no time', async () => {
  const code = `var stop = new AbortController(), stamp; stop.signal.onabort = (event) => (stamp = event.timeStamp); stop.abort(); stamp`;
  expect(await (await start()).eval(code)).toBeGreaterThan(0);
  expect(await (await start({ deny: ['clock'] })).eval(code)).toBe(0);
});
