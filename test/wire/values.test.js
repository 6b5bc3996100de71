import { isDeepStrictEqual } from 'node:util';
import fc from 'fast-check';
import { GuestError, InterpError } from 'safe-interp';
import { expect, test } from 'vitest';
import { codeOf, failure, start } from '../support/index.js';

async function echoing(options) {
  const interp = await start({ aliases: { same: (value) => value }, ...options });
  await interp.eval('globalThis.echo = (value) => value; globalThis.viaHost = (value) => same(value)');
  return interp;
}

test('round trips equal structuredClone', async () => {
  const interp = await echoing();
  const anyUnit = fc.integer({ min: 0, max: 0xffff }).map((unit) => String.fromCharCode(unit));
  const strings = fc.oneof(
    fc.string(),
    fc.string({ unit: anyUnit }),
    fc.string({ unit: 'binary', minLength: 500, maxLength: 1500 }),
  );
  const values = fc.anything({
    key: fc.oneof(strings, fc.constantFrom('__proto__', 'constructor', 'toString', '0', 'length')),
    values: [
      strings,
      fc.double(),
      fc.integer(),
      fc.boolean(),
      fc.bigInt(),
      fc.constantFrom(null, undefined, -0, /a\/b/giu),
      fc.date({ noInvalidDate: true }),
    ],
    ...{
      withMap: true,
      withSet: true,
      withTypedArray: true,
      withSparseArray: true,
      withBoxedValues: true,
      withNullPrototype: true,
    },
  });
  const property = fc.asyncProperty(values, async (value) =>
    isDeepStrictEqual(await interp.call('viaHost', [value]), structuredClone(value)),
  );
  await fc.assert(property, { seed: 20261220, numRuns: 1500 });
});

test.each([
  ['a long string with a byte order mark', `\ufeff${'x'.repeat(100)}`],
  ['a long lone surrogate', `${'é'.repeat(5000)}\ud800`],
  ['a large negative BigInt', -(7n ** 4000n)],
  ['a match with its named properties', 'abc'.match(/(?<letter>b)/)],
  ['a DataView', new DataView(Uint8Array.of(1, 2, 3).buffer)],
  ['an empty buffer', new ArrayBuffer(0)],
  ['an own __proto__', JSON.parse('{"__proto__": {"polluted": true}}')],
  ['3 MB of bytes', new Uint8Array(3e6).map((_byte, index) => index * 7)],
])('%s crosses unchanged', async (_name, value) => {
  const interp = await echoing();
  expect(isDeepStrictEqual(await interp.call('viaHost', [value]), structuredClone(value))).toBe(true);
  expect({}.polluted).toBeUndefined();
});

test('cycles and shared parts keep their shape', async () => {
  const interp = await echoing();
  const buffer = new ArrayBuffer(8);
  const value = { map: new Map(), buffer, whole: new Uint8Array(buffer), part: new Uint16Array(buffer, 2, 1) };
  value.map.set(value, [value]);
  const back = await interp.call('viaHost', [value]);
  expect(back.map.get(back)[0]).toBe(back);
  expect(back.whole.buffer).toBe(back.buffer);
  expect(back.part.buffer).toBe(back.buffer);
  expect(back.part.byteOffset).toBe(2);
});

test("values are instances of the receiver's classes", async () => {
  const interp = await echoing();
  await interp.set('all', [
    [],
    new Map(),
    new Set(),
    new Date(),
    /x/,
    new Uint8Array(1),
    Buffer.from('a'),
    new TypeError('t'),
  ]);
  const check =
    '[Array, Map, Set, Date, RegExp, Uint8Array, Buffer, TypeError].map((Class, index) => all[index] instanceof Class)';
  expect(await interp.eval(check)).toEqual(Array(8).fill(true));
  expect(Buffer.isBuffer(await interp.eval('Buffer.from("hi")'))).toBe(true);
});

test('a Buffer brings none of its pool, and is copied when the call is made', async () => {
  const interp = await echoing();
  const pooled = Buffer.from('abc');
  expect(pooled.buffer.byteLength).toBeGreaterThan(3);
  await interp.set('bytes', pooled);
  expect(await interp.eval('bytes.buffer.byteLength')).toBe(3);
  const large = Buffer.alloc(5e6, 1);
  const echoed = interp.call('echo', [large]);
  large.fill(2);
  expect((await echoed).includes(2)).toBe(false);
});

test('a host object gives up only its own enumerable properties', async () => {
  const interp = await echoing();
  const object = Object.defineProperty(Object.assign(Object.create({ inherited: 1 }), { own: 2 }), 'hidden', {
    value: 3,
  });
  await interp.set('given', [object, Object.assign(() => {}, { secret: 4 })]);
  expect(await interp.eval('[given[0].inherited, given[0].own, given[0].hidden, given[1].secret]')).toEqual([
    undefined,
    2,
    undefined,
    undefined,
  ]);
});

test('a host error reaches the guest as name, message, code and cause', async () => {
  const thrown = Object.assign(new RangeError('no', { cause: new Error('why') }), { code: 'E_NO', path: '/secret' });
  const interp = await start({ aliases: { fail: () => Promise.reject(thrown) } });
  const seen = await interp.eval(
    'fail().catch((e) => [e instanceof RangeError, e.message, e.code, e.cause.message, e.path, e.stack + e.cause.stack])',
  );
  expect(seen.slice(0, 5)).toEqual([true, 'no', 'E_NO', 'why', undefined]);
  expect(seen[5]).not.toMatch(/values\.test|node_modules|dist/);
});

test("a guest's error keeps its name, code, cause and data", async () => {
  const interp = await start();
  const error = await failure(
    interp.eval(`class Odd extends Error { name = 'Odd' }
      throw Object.assign(new Odd('m', { cause: new TypeError('c') }), { code: 'X', line: [1], odd: Symbol(), toString: 1, then() {} })`),
  );
  expect(error).toBeInstanceOf(GuestError);
  expect(error).toMatchObject({
    name: 'Odd',
    message: 'm',
    code: 'X',
    line: [1],
    cause: { name: 'TypeError', message: 'c' },
  });
  expect([String(error), error.then]).toEqual(['Odd: m', undefined]);
  expect(await failure(interp.eval('throw 42'))).toMatchObject({ message: '42', value: 42 });
});

test('a guest cannot forge an InterpError', async () => {
  const interp = await start();
  const error = await failure(
    interp.eval(`throw Object.assign(new Error('x'), { name: 'InterpError', code: 'ERR_LIMIT_TIME' })`),
  );
  expect(error).toBeInstanceOf(GuestError);
  expect(error).not.toBeInstanceOf(InterpError);
});

test('what cannot cross is named by its place', async () => {
  const interp = await echoing();
  expect(await failure(interp.eval('({ a: [0, { "b c": new WeakMap() }] })'))).toMatchObject({
    code: 'ERR_NOT_CLONEABLE',
    message: expect.stringContaining('a WeakMap cannot be copied, at result.a[1]["b c"]'),
  });
  expect((await failure(interp.call('echo', [{ list: [Symbol()] }]))).message).toContain('at arguments[0].list[0]');
  expect(await interp.eval('try { same(1, new Map([["k", Symbol()]])) } catch (e) { e.message }')).toContain(
    'at arguments[1].k',
  );
  expect((await failure(interp.eval('({ get a() { throw new Error("from a getter") } })'))).message).toBe(
    'from a getter',
  );
});

test.each([
  ['size', '"x".repeat(2e6)', '"x".repeat(5e5)'],
  [
    'depth',
    'let a = []; for (let i = 0; i < 1100; i++) a = [a]; a',
    'let b = []; for (let i = 0; i < 999; i++) b = [b]; b',
  ],
  ['items', 'new Array(5e6)', 'new Array(5e5)'],
])('a message past the limit of %s fails that call alone', async (_limit, tooMuch, enough) => {
  const interp = await start({ limits: { messageBytes: 1e6 } });
  const error = await failure(interp.eval(tooMuch));
  expect(error).toBeInstanceOf(InterpError);
  expect(error.code).toBe('ERR_LIMIT_MESSAGE');
  expect(await interp.eval(enough)).toBeDefined();
});

test('the limit holds in every direction', async () => {
  const interp = await echoing({ limits: { messageBytes: 2000 } });
  await interp.alias('large', () => 'x'.repeat(3000));
  expect(await codeOf(interp.call('echo', ['x'.repeat(3000)]))).toBe('ERR_LIMIT_MESSAGE');
  expect(await interp.eval('try { same("x".repeat(3000)) } catch (e) { e.code }')).toBe('ERR_LIMIT_MESSAGE');
  expect(await interp.eval('try { large() } catch (e) { e.code }')).toBe('ERR_LIMIT_MESSAGE');
  await interp.eval('console.log("é".repeat(10000), { through: "util" })');
  expect(interp.printed.stdout).toBe(`${'é'.repeat(10000)} { through: 'util' }\n`);
});

test('a guest that breaks its own prototypes can still be talked to', async () => {
  const interp = await echoing();
  await interp.eval(`
    for (const { prototype } of [Array, Map, WeakMap, Set, String, Promise, Function, RegExp]) {
      for (const key of Object.getOwnPropertyNames(prototype)) if (key !== 'constructor') try { prototype[key] = null } catch {}
    }
    Object.prototype.toJSON = () => 1;
    Object.keys = Array.isArray = JSON.stringify = Array.prototype[Symbol.iterator] = Map = Promise = null; 0`);
  const value = {
    list: [1, 'two'],
    map: new Map([[1, 2n]]),
    error: new Error('e'),
    bytes: Uint8Array.of(1),
    fn: () => 1,
  };
  expect(await interp.call('viaHost', [value])).toEqual(value);
  expect(await interp.eval('(async () => { console.log("still"); return 5 })()')).toBe(5);
});
