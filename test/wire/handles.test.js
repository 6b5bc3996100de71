import { expect, test } from 'vitest';
import { codeOf, delay, failure, host, start } from '../support/index.js';

test('functions keep their identity and their `this`', async () => {
  const interp = await start();
  const pair = await interp.eval(
    'function who() { return this.name }; globalThis.pair = { a: { name: "a", who }, b: { name: "b", who } }',
  );
  expect(pair.a.who).toBe(pair.b.who);
  expect(await interp.get('who')).toBe(pair.a.who);
  expect([await pair.a.who(), await pair.b.who()]).toEqual(['a', 'b']);
  await interp.set('back', pair.a.who);
  expect(await interp.eval('back === who')).toBe(true);

  const counter = {
    count: 0,
    bump() {
      return ++this.count;
    },
  };
  await interp.set('counter', counter);
  expect(await interp.eval('counter.bump() + counter.bump()')).toBe(3);
  expect(counter.count).toBe(2);
  expect(await interp.eval('counter.bump')).toBe(counter.bump);
});

test('a function of the guest takes options through call()', async () => {
  const interp = await start({ limits: { onTimeout: 'interrupt' } });
  expect(await codeOf(interp.call(await interp.eval('() => { for (;;); }'), [], { timeMs: 50 }))).toBe(
    'ERR_LIMIT_TIME',
  );
  expect(await codeOf(interp.call(() => {}))).toBe('ERR_INVALID_OPTION');
});

test('promises cross inside values, both ways', async () => {
  const interp = await start();
  const { later, broken, never } = await interp.eval(`({
    later: new Promise((resolve) => setTimeout(resolve, 10, 7)), broken: Promise.reject(new Error('no')), never: new Promise(() => {}) })`);
  expect(await later).toBe(7);
  expect((await failure(broken)).message).toBe('no');
  await interp.set('given', { value: delay(10, 8) });
  expect(await interp.eval('given.value')).toBe(8);
  await interp.delete();
  expect(await codeOf(never)).toBe('ERR_DELETED');
});

test("a guest's iterator is pulled, and hears of an early return", async () => {
  const interp = await start();
  const numbers = await interp.eval(
    'var made = 0, closed = false; (async function* () { try { for (;;) yield ++made } finally { closed = true } })()',
  );
  for await (const number of numbers) {
    await delay(5);
    if (number === 3) break;
  }
  expect(await interp.eval('[made, closed]')).toEqual([3, true]);
});

test("a host's iterator is pulled, and hears of an early return", async () => {
  const events = [];
  async function* numbers() {
    try {
      for (let number = 1; ; number++) yield events.push(number);
    } finally {
      events.push('closed');
    }
  }
  const interp = await start({ aliases: { numbers } });
  await interp.eval('for await (const number of numbers()) if (number === 2) break');
  expect(events).toEqual([1, 2, 'closed']);
  await interp.eval('globalThis.unfinished = numbers(); unfinished.next()');
  await interp.delete();
  expect(events.slice(3)).toEqual([1, 'closed']);
});

test('handles are limited, and released when collected', async () => {
  const { stdout, stderr } = await host(
    `const supervisor = new Supervisor();
    const interp = await supervisor.create({ limits: { handles: 100 } });
    const make = () => interp.eval('Array.from({ length: 60 }, () => () => {})').then((list) => list, (error) => error.code);
    let kept = await make();
    console.log(kept.length, await make());
    kept = undefined;
    for (let tries = 0; tries < 100 && !Array.isArray(kept); tries++) { await new Promise(setImmediate); gc(); await new Promise(setImmediate); kept = await make() }
    console.log(kept.length);

    let collected = false;
    const registry = new FinalizationRegistry(() => (collected = true));
    await (() => { const fn = () => {}; registry.register(fn); return interp.call('Boolean', [fn]) })();
    for (let tries = 0; tries < 200 && !collected; tries++) { await interp.eval('new ArrayBuffer(1e8), 0'); gc(); await new Promise(setImmediate) }
    console.log(collected);`,
    { nodeArgs: ['--expose-gc'] },
  );
  expect(stdout + stderr).toBe('60 ERR_LIMIT_HANDLES\n60\ntrue');
});

test('a rejection that the host never looks at does not end it', async () => {
  const { stdout, exitCode } = await host(`
    const interp = await new Supervisor().create({ aliases: { notify: (listener) => void listener() } });
    await interp.eval('notify(() => { throw new Error("x") }); ({ ignored: Promise.reject(1) })');
    console.log(await interp.eval('"alive"'));`);
  expect([stdout, exitCode]).toEqual(['alive', 0]);
});
