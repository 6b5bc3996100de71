import { once } from 'node:events';
import { join } from 'node:path';
import { GuestError } from 'safe-interp';
import { describe, expect, test } from 'vitest';
import { codeOf, delay, eventually, failure, folder, start, supervise } from '../support/index.js';

describe.each([{ safe: true }, { safe: false }])('with safe: $safe', ({ safe }) => {
  test('eval gives the last value, and globals persist', async () => {
    const interp = await start({ safe });
    const cases = [
      ['1 + 1', 2],
      ['let a = 5; var b = 6; function c() { return 7 }', undefined],
      ['a + b + c()', 18],
      ['Promise.resolve(3)', 3],
      ['const { d, e = 2 } = await Promise.resolve({ d: 1 }); class F {}\nfunction g() { return d + e }\ng()', 3],
      ['[d, typeof F, g()]', [1, 'function', 3]],
      ['if (a) return "early"; "late"', 'early'],
      ['try { await Promise.reject(4) } catch (error) { error + 1 } finally { 0 }', 5],
      ['await (Promise.resolve(6))', 6],
      ['for (var i = 0; i < 3; i++) await i; i', 3],
      ['for await (var item of [7]) item', 7],
      ['await 0;({ a: 1 })', { a: 1 }],
      ['"return" + "await (x)" // comment', 'returnawait (x)'],
      ['({ then: (resolve) => resolve(9) })', 9],
      ['', undefined],
    ];
    for (const [code, expected] of cases) expect(await interp.eval(code), code).toEqual(expected);
  });

  test('get, set and call reach every kind of global', async () => {
    const interp = await start({ safe });
    await interp.eval('let lexical = 1; const tools = { base: 10, add(n) { return this.base + n } }');
    await interp.set('lexical', 2);
    await interp.set('not an identifier', 3);
    expect(
      await Promise.all(
        ['lexical', 'not an identifier', 'absent', 'class', 'a; throw 1'].map((name) => interp.get(name)),
      ),
    ).toEqual([2, 3, undefined, undefined, undefined]);
    expect(await interp.call('tools.add', [5])).toBe(15);
    expect((await failure(interp.call('absent'))).message).toBe('absent is not defined');
  });

  test('aliases take prefix arguments, and answer at once, by promise, or blocking', async () => {
    const interp = await start({ safe });
    await interp.alias('list', (...args) => args, { args: ['first'] });
    await interp.alias('slow', (value) => delay(5, value));
    await interp.alias('waited', (value) => delay(5, value), { blocking: true });
    expect(await interp.eval('[list("second"), slow(1) instanceof Promise, await slow(2), waited(3)]')).toEqual([
      ['first', 'second'],
      true,
      2,
      3,
    ]);
    await interp.eval('globalThis.kept = list');
    await interp.unalias('list');
    expect(interp.aliases()).toEqual(['slow', 'waited']);
    expect(await interp.eval('typeof list')).toBe('undefined');
    expect((await failure(interp.eval('kept()'))).message).toContain('invalid command name');
  });

  test('calls nest both ways', async () => {
    const interp = await start({ safe });
    await interp.alias('down', (n) => interp.call('descend', [n - 1]), { blocking: true });
    await interp.alias('run', (callback) => callback(), { blocking: true });
    await interp.eval('function descend(n) { return n === 0 ? 0 : 1 + down(n) }');
    expect(await interp.call('descend', [20])).toBe(20);
    // A trusted guest's timers are Node's, whose loop stands still while the guest is blocked.
    const timed = interp.eval(
      'run(async () => { await new Promise((resolve) => setTimeout(resolve, 5)); return "timer" })',
    );
    expect(await timed.catch((error) => error.code)).toBe(safe ? 'timer' : 'ERR_DEADLOCK');
  });

  test('output comes in order, before the result', async () => {
    const interp = await start({ safe });
    const events = [];
    interp.on('output', ({ stream, text }) => events.push(`${stream} ${text}`));
    events.push(
      await interp.eval('console.log("a%s", 1); console.error({ b: [2] }); process.stdout.write("c"); "result"'),
    );
    expect(events).toEqual(['stdout a1\n', 'stderr { b: [ 2 ] }\n', 'stdout c', 'result']);
  });

  test.each([
    'Promise.reject(new Error("stray"))',
    'setTimeout(() => { throw new Error("stray") })',
    'queueMicrotask(() => { throw new Error("stray") })',
  ])('%s is a background error', async (code) => {
    const interp = await start({ safe });
    const reported = once(interp, 'backgroundError');
    expect(await interp.eval(`${code}; new Promise((resolve) => setTimeout(resolve, 20, "unharmed"))`)).toBe(
      'unharmed',
    );
    const [error] = await reported;
    expect(error).toBeInstanceOf(GuestError);
    expect(error.message).toBe('stray');
  });

  test('idle waits for pending work', async () => {
    const interp = await start({ safe, aliases: { slow: () => delay(30) } });
    await interp.eval(
      'setInterval(() => {}, 5).unref(); setTimeout(() => slow().then(() => console.log("done")), 20); 0',
    );
    await interp.idle();
    expect(interp.printed.stdout).toBe('done\n');
  });
});

test('calls are concurrent', async () => {
  const interp = await start();
  const waiting = interp.eval('new Promise((resolve) => (globalThis.finish = resolve))');
  await interp.eval('function double(n) { return 2 * n }');
  const numbers = Array.from({ length: 5000 }, (_item, index) => index);
  expect(await Promise.all(numbers.map((n) => interp.call('double', [n])))).toEqual(numbers.map((n) => 2 * n));
  await interp.call('finish', ['last']);
  expect(await waiting).toBe('last');
});

test('an unrelated call does not run in the middle of blocked code', async () => {
  const interp = await start();
  await interp.alias('pause', () => delay(1), { blocking: true });
  await interp.eval(
    'var busy = false; function work() { if (busy) throw new Error("entered twice"); busy = true; pause(); busy = false; return 1 }',
  );
  const calls = [];
  for (let index = 0; index < 200; index++) calls.push(delay(index / 2).then(() => interp.call('work')));
  expect(await Promise.all(calls)).toEqual(Array(200).fill(1));
});

test('a nested call that cannot be served says so, and one that can is', async () => {
  const interp = await start();
  await interp.alias('run', (callback) => callback(), { blocking: true });
  expect(await interp.eval('await 0; run(async () => 1)')).toBe(1);
  expect(await codeOf(interp.eval('await 0; run(async () => { await 0 })'))).toBe('ERR_DEADLOCK');
});

test('output arrives although the guest then loops for ever', async () => {
  const interp = await start();
  const looping = failure(interp.eval('console.log("before"); for (;;);'));
  await eventually(() => interp.printed.stdout).toBe('before\n');
  await interp.delete();
  expect((await looping).code).toBe('ERR_DELETED');
});

test('tasks run in the order that Node runs them', async () => {
  const interp = await start();
  const order = await interp.eval(`
    const order = [];
    new Promise((resolve) => {
      setTimeout(() => resolve(order), 40);
      setTimeout(() => order.push('20'), 20);
      setTimeout((name) => { order.push(name); Promise.resolve().then(() => order.push('its microtask')) }, 10, '10');
      setTimeout(() => order.push('second 10'), 10);
      clearTimeout(+setTimeout(() => order.push('cleared'), 1));
      setImmediate(() => order.push('immediate'));
      queueMicrotask(() => order.push('microtask'));
      process.nextTick(() => order.push('tick'));
      require('path');
      order.push('sync');
    })`);
  expect(order).toEqual(['sync', 'tick', 'microtask', 'immediate', '10', 'its microtask', 'second 10', '20']);
  expect(
    await interp.eval(
      'let n = 0; new Promise((resolve) => { const t = setInterval(() => ++n === 3 && (clearInterval(t), resolve(n)), 1) })',
    ),
  ).toBe(3);
});

test('what V8 does in the background settles', async () => {
  const interp = await start();
  expect(
    await interp.eval(
      '(await WebAssembly.compile(Uint8Array.of(0, 97, 115, 109, 1, 0, 0, 0))) instanceof WebAssembly.Module',
    ),
  ).toBe(true);
  await interp.eval('var cell = new Int32Array(new SharedArrayBuffer(4))');
  expect(await interp.eval('Atomics.waitAsync(cell, 0, 0, 20).value')).toBe('timed-out');
  expect(await interp.eval('setTimeout(() => Atomics.notify(cell, 0), 5); Atomics.waitAsync(cell, 0, 0).value')).toBe(
    'ok',
  );
});

test.each([
  [
    'function inner() {\n  throw new Error("boom");\n}\n[1].map(inner)',
    'Error: boom\n    at inner (plugin.js:2:9)\n    at Array.map (<anonymous>)\n    at plugin.js:4:5',
  ],
  ['await 0; const a = 1; null.x', "TypeError: Cannot read properties of null (reading 'x')\n    at plugin.js:1:28"],
  ['\n  let = = 1', "SyntaxError: Unexpected token '='\n    at plugin.js:2:9"],
  ['await 0;\nlet a = ;', 'SyntaxError: Unexpected token\n    at plugin.js:2:9'],
  ['fail()', 'Error: from the host\n    at plugin.js:1:1'],
])('the stack of %j has only frames of the guest', async (code, stack) => {
  const fail = () => {
    throw new Error('from the host');
  };
  const interp = await start({ aliases: { fail } });
  expect((await failure(interp.eval(code, { filename: 'plugin.js' }))).stack).toBe(stack);
});

test('evalFile runs a file that the guest itself cannot reach', async () => {
  const dir = folder({
    'script.js': 'var fromFile = 4;\nnew Error().stack',
    'module.mjs': 'export const a = 1',
    'common.cjs': 'exports.b = 2',
  });
  const interp = await start();
  expect(await interp.evalFile(join(dir, 'script.js'))).toBe('Error\n    at script.js:2:1');
  expect(await interp.get('fromFile')).toBe(4);
  expect([await interp.evalFile(join(dir, 'module.mjs')), await interp.evalFile(join(dir, 'common.cjs'))]).toEqual([
    { a: 1 },
    { b: 2 },
  ]);
  expect(await codeOf(interp.evalFile(join(dir, 'absent.js')))).toBe('ERR_NOT_FOUND');
  expect(await codeOf(interp.evalFile(dir))).toBe('ERR_INVALID_SOURCE');
});

test.each([
  [{ acessPath: [] }, 'unknown option "acessPath"'],
  [{ limits: { memoryMB: 1 } }, 'did you mean "memoryMb"?'],
  [{ limits: { timeMs: -1 } }, 'limits.timeMs must be a number of at least 1, not -1'],
  [{ accessPath: '/one' }, 'accessPath must be an array'],
  [{ aliases: { a: 1 } }, 'aliases.a must be a function'],
  [{ policy: { fs: [{ dir: '.' }] } }, 'policy.fs[0].access is required'],
  [{ policy: { connect: [{ host: 'http://a:80' }] } }, 'with no scheme or port'],
])('the options %j are refused', async (options, message) => {
  const supervisor = supervise();
  expect(await failure(supervisor.create(options))).toMatchObject({
    code: 'ERR_INVALID_OPTION',
    message: expect.stringContaining(message),
  });
  expect(supervisor.children()).toEqual([]);
});
