// Values that are small on the wire and could be large or slow in the host.
import { InterpError } from 'safe-interp';
import { expect, test } from 'vitest';
import { Decoder } from '../../src/wire/decode.ts';
import { encode } from '../../src/wire/encode.ts';
import { MAX_DEPTH } from '../../src/wire/messages.ts';
import { Handles } from '../../src/wire/handles.ts';
import { hostSide as side } from '../../src/mediator/lent/host-side.ts';
import { COSTLY_SHAPES } from '../support/fuzz.js';
import { codeOf, delay, failure, host, start } from '../support/index.js';

test.each(Object.entries(COSTLY_SHAPES))('%s are decoded in short steps', (_name, shape) => {
  const message = { tokens: [0, 0, '', ...shape(3000)], blob: new Uint8Array(0) };
  const handles = new Handles({ borrowedPromise() {}, collected() {} }, Infinity);
  const decoder = new Decoder(message, { side, handles, limits: { items: Infinity, depth: MAX_DEPTH } });
  let steps = 1;
  while (!decoder.advance()) steps++;
  expect(steps).toBeGreaterThanOrEqual(3);
});

test("the host's timers run while one message is decoded", async () => {
  const interp = await start({ aliases: { take: (errors) => errors.length } });
  await interp.eval(
    'var errors = Array.from({ length: 1e5 }, () => new Error()); errors.forEach((e) => (e.stack = "")); 0',
  );
  let turns = 0;
  const count = () => (timer = setImmediate(count, turns++));
  let timer = setImmediate(count);
  const { defineProperty } = Object;
  // Each error that is rebuilt sets the limit, which shows in which turns of the event loop that happens.
  const seenIn = new Set();
  const limit = Object.getOwnPropertyDescriptor(Error, 'stackTraceLimit');
  defineProperty(Error, 'stackTraceLimit', { get: () => limit.value, set: () => seenIn.add(turns) });
  const length = await interp.eval('take(errors)').finally(() => defineProperty(Error, 'stackTraceLimit', limit));
  clearImmediate(timer);
  expect([length, seenIn.size > 5]).toEqual([1e5, true]);
});

test('sparse arrays and objects take memory by their contents', async () => {
  const { stdout } = await host(
    `const interp = await new Supervisor().create();
    const makers = ['Object.assign([], { [3.9e6 / 2000]: 1 })', '({ 1000: 1 })', 'Object.assign(new Error(), { 1000: 1, stack: "" })'];
    for (const make of makers) {
      gc();
      const before = process.memoryUsage().heapUsed;
      const value = await interp.eval('Array.from({ length: 2000 }, () => ' + make + ')');
      gc();
      console.log((process.memoryUsage().heapUsed - before) / value.length < 1500, Object.keys(value[0]).join());
    }`,
    { nodeArgs: ['--expose-gc'] },
  );
  expect(stdout).toBe('true 1950\ntrue 1000\ntrue 1000');
});

test('small containers take no more than 100 bytes for each item that they count for', async () => {
  const { stdout } = await host(
    `const interp = await new Supervisor().create();
    const kept = [];
    for (const [make, items] of [['({ 24: 0 })', 4], ['({ 0: 0 })', 4], ['[[[0]]]', 4], ['[,]', 4], ['new Date()', 2]]) {
      gc();
      const before = process.memoryUsage().heapUsed;
      kept.push(await interp.eval('Array.from({ length: 2e4 }, () => ' + make + ')'));
      gc();
      console.log((process.memoryUsage().heapUsed - before) / 2e4 / items < 100);
    }`,
    { nodeArgs: ['--expose-gc'] },
  );
  expect(stdout.split('\n')).toEqual(Array(5).fill('true'));
});

test.each([
  ['index keys', [{ 24: 0 }, { 24: 0 }], 11],
  ['an index key that a proxy lists last', new Proxy({ a: 0, 1: 0 }, { ownKeys: () => ['a', '1'] }), 7],
  ['new shapes', [{ a: 0 }, { b: 0 }, { a: 0 }], 11],
  ['irregular arrays', Object.assign([], { a: 0 }), 4],
  ['dates', [new Date(0)], 3],
])('both sides give %s the same weight', (_name, value, items) => {
  const options = (items) => ({ side, root: '', limits: { items, depth: MAX_DEPTH, messageBytes: Infinity } });
  const message = { tokens: encode(0, 0, '', value, options(items)).tokens, blob: new Uint8Array(0) };
  expect(new Decoder(message, options(items)).advance()).toBe(true);
  expect(() => encode(0, 0, '', value, options(items - 1))).toThrow(`more than ${items - 1} items`);
  expect(() => new Decoder(message, options(items - 1)).advance()).toThrow('too many items');
});

test('an error of very many fields crosses, with each field once', async () => {
  const interp = await start();
  const error = await interp.eval(
    `const error = Object.assign(new Error('m'), { code: 'C', errors: [1] });
    for (let i = 0; i < 2e5; i++) error['k' + i] = i;
    error`,
  );
  expect([error.code, error.errors, error.k199999, Object.keys(error).length]).toEqual(['C', [1], 199_999, 200_001]);
});

test('an object of a million keys is no lie', async () => {
  const interp = await start();
  const object = await interp.eval('const o = {}; for (let i = 0; i < 1e6; i++) o["k" + i] = i; o');
  expect([object.k0, object.k999999, interp.alive]).toEqual([0, 999_999, true]);
});

test.each([
  ['a long class', (n) => `new RegExp('[' + 'a'.repeat(${n}) + ']', 'u')`, 5000],
  ['backreferences', (n) => `new RegExp('()'.repeat(${n}) + '\\\\1'.repeat(${n}))`, 2000],
  ['sets of strings', (n) => `new RegExp('\\\\p{RGI_Emoji}'.repeat(${n}), 'v')`, 2],
  ['word escapes that ignore case', (n) => `new RegExp('\\\\W'.repeat(${n}), 'iu')`, 5000],
  ['a class of them', (n) => `new RegExp('[' + '\\\\w'.repeat(${n}) + ']', 'iu')`, 200],
  ['other class escapes', (n) => `new RegExp('\\\\S.'.repeat(${n}))`, 8000],
  ['classes that ignore case', (n) => `new RegExp('[a]'.repeat(${n}), 'iv')`, 200],
])('a regular expression with %s crosses until it is too costly to parse', async (_name, make, enough) => {
  const interp = await start();
  expect(await interp.eval(make(enough))).toBeInstanceOf(RegExp);
  expect(await failure(interp.eval(make(5 * enough)))).toMatchObject({
    code: 'ERR_LIMIT_MESSAGE',
    message: expect.stringContaining('too costly to parse'),
  });
  expect(interp.alive).toBe(true);
});

test('the promises in one value settle to a bounded sum, and those in other values are not counted', async () => {
  const interp = await start({ limits: { messageBytes: 2e6 } });
  await interp.eval('var many = (length) => Array.from({ length }, async () => new Uint8Array(1e6))');
  for (let round = 0; round < 3; round++) expect(await Promise.all(await interp.call('many', [30]))).toHaveLength(30);
  const outcomes = await Promise.allSettled(await interp.call('many', [100]));
  expect(outcomes.filter(({ status }) => status === 'fulfilled')).toHaveLength(68);
  expect(outcomes.at(-1).reason).toBeInstanceOf(InterpError);
  expect(outcomes.at(-1).reason.code).toBe('ERR_LIMIT_MESSAGE');

  await interp.eval('var chain = async (left = 80) => ({ bytes: new Uint8Array(1e6), next: left && chain(left - 1) })');
  let link = await interp.call('chain');
  expect(
    await codeOf(
      (async () => {
        for (;;) link = await link.next;
      })(),
    ),
  ).toBe('ERR_LIMIT_MESSAGE');
});

test('promises may settle to many small items, and one to anything that a result may be', async () => {
  const interp = await start({ limits: { messageBytes: 2e6 } });
  const lists = await Promise.all(await interp.eval('[1, 2, 3].map(async (n) => Array(5e5).fill(n))'));
  expect(lists.map((list) => list.at(-1))).toEqual([1, 2, 3]);
  const [maps] = await interp.eval('[Promise.resolve(Array.from({ length: 4e5 }, () => new Map()))]');
  expect((await maps).length).toBe(4e5);
});

test('the promises in all unanswered requests settle to a bounded sum', async () => {
  let finish;
  const finished = new Promise((resolve) => (finish = resolve));
  const outcomes = [];
  async function hold(promise) {
    if (
      outcomes.push(
        await promise.then(
          () => 'held',
          ({ code }) => code,
        ),
      ) === 100
    )
      finish();
    await finished;
  }
  const interp = await start({ limits: { messageBytes: 2e6 }, aliases: { hold } });
  const holdMany = (length) =>
    interp.eval(`Promise.all(Array.from({ length: ${length} }, () => hold(Promise.resolve(new Uint8Array(1e6)))))`);
  await holdMany(100);
  expect(outcomes.splice(0).filter((outcome) => outcome === 'held')).toHaveLength(68);
  await holdMany(50);
  expect(outcomes).toEqual(Array(50).fill('held'));
});

test('what is held for unanswered calls follows messageBytes, and small calls still get through', async () => {
  let held = 0;
  let mostHeld = 0;
  async function hold({ length }) {
    mostHeld = Math.max(mostHeld, (held += length));
    await delay(300);
    held -= length;
  }
  const interp = await start({ limits: { messageBytes: 2e6 }, aliases: { hold } });
  await interp.eval('const bytes = new Uint8Array(1e6); Promise.all(Array.from({ length: 80 }, () => hold(bytes)))');
  expect(mostHeld).toBeLessThan(3.6e7);

  await interp.alias('callBack', async () => interp.eval('small()'));
  await interp.alias('small', () => 'served');
  expect(await interp.eval('callBack(new Array(6e5).fill(0))', { timeMs: 20_000 })).toBe('served');
});

test.each([false, true])('a call that costs the whole budget can call back (blocking: %s)', async (blocking) => {
  const interp = await start({ limits: { messageBytes: 2e6 }, aliases: { measure: (text) => text.length } });
  await interp.alias('callBack', async () => interp.eval('measure("x".repeat(1e4))'), { blocking });
  expect(await interp.eval('callBack(Array.from({ length: 2.5e5 }, () => new Map()))')).toBe(1e4);
});

test('calls that spend the budget and wait for one another are refused, and it is free again afterwards', async () => {
  const interp = await start({ limits: { messageBytes: 2e6, timeMs: 1000 } });
  await interp.alias('deeper', async (_bytes, left) => (left ? interp.call('descend', [left - 1], options) : 'bottom'));
  const options = { timeMs: 20_000 };
  await interp.eval('var descend = (left) => deeper(new Uint8Array(1.9e6), left)');
  expect(await failure(interp.call('descend', [30], options))).toMatchObject({
    code: 'ERR_LIMIT_CALLS',
    message: expect.stringContaining('raise limits.messageBytes'),
  });
  expect(await interp.call('descend', [10], options)).toBe('bottom');
});

test('a burst of requests is slowed down, not taken for a lie', async () => {
  const interp = await start();
  const burst = `const net = require('net');
    Promise.all(Array.from({ length: 12000 }, () => new Promise((resolve) => net.connect('unlisted').on('error', resolve))))
      .then((errors) => errors.filter(({ code }) => code === 'EACCES').length)`;
  expect(await interp.eval(burst)).toBe(12_000);
});
