import assert from 'node:assert/strict';
import { describe, expect, test } from 'vitest';
import { cli, codeOf, failure, folder, start } from '../support/index.js';

const CLASSES = `
  class Base { static make() { return new this(1) } inherited() { return 'base' } }
  export default class Counter extends Base {
    #secret = 'kept';
    constructor(n) { super(); this.n = n }
    bump() { return ++this.n }
    get double() { return 2 * this.n }
    secret() { return this.#secret }
    toJSON() { return 'json' }
    valueOf() { return 0 }
  }
  export class Stack extends Array { top() { return this.at(-1) } }
  export class Private { cache = new WeakMap(); chain() { return this } }
  export class Tally extends Map { get(key) { return super.get(key) ?? 0 } count(key) { this.set(key, this.get(key) + 1) } }
  export const tally = () => new Tally([['a', 1]]);
  export const make = (n) => new Counter(n), shared = new Counter(0), nested = () => ({ inner: new Counter(1) });
  export const describe = (value) => [value instanceof Counter, value instanceof Private, value.n];
  export const give = (callback) => callback(new Counter(7));
  export const client = () => Object.assign(() => 1, { version: 2, parse: (text) => text + '!' });`;

async function plugin(options) {
  const dir = folder({ 'package.json': { type: 'module', main: 'main.js' }, 'main.js': CLASSES });
  return (await start({ packages: [dir], ...options })).import(dir);
}

describe.each([{ safe: true }, { safe: false }])("a guest's instance, with %j", (options) => {
  test('has its methods as a result, an argument or an export, and they run on the original', async () => {
    const { default: Counter, make, shared, give, nested, Stack } = await plugin(options);
    let given;
    await give((counter) => void (given = counter));
    const counters = [await new Counter(4), await make(4), shared, given, await Counter.make()];
    for (const counter of counters) await counter.bump();
    expect(await Promise.all(counters.map((counter) => counter.bump()))).toEqual([6, 6, 2, 9, 3]);
    expect([await given.secret(), await given.inherited(), await (await new Stack(1, 2)).top()]).toEqual([
      'kept',
      'base',
      2,
    ]);
    expect((await nested()).inner.bump).toBeUndefined();
  });

  test('is still a plain copy to the language, and goes back as one unless `new` made it', async () => {
    const { default: Counter, Private, make, describe } = await plugin(options);
    const made = await make(4);
    assert.deepStrictEqual(made, { n: 4 });
    expect([JSON.stringify(made), `${made}`]).toEqual(['{"n":4}', '[object Object]']);
    expect(await describe(Object.assign(made, { n: 5 }))).toEqual([false, false, 5]);
    expect(await describe(Object.assign(await new Counter(4), { n: 5 }))).toEqual([true, false, 4]);
    expect(await describe(await new Private())).toEqual([false, true, undefined]);
    expect((await failure(new make())).message).toMatch(/not a constructor/);
  });
});

test('what `new` made has getters, and is still that when a method returns it', async () => {
  const { default: Counter, Private, make, describe } = await plugin();
  const counter = await new Counter(4);
  await counter.bump();
  expect([await counter.double, (await make(4)).double, Object.keys(counter)]).toEqual([10, undefined, ['n']]);
  expect(() => (counter.double = 1)).toThrow(/cannot be assigned/);
  expect(await describe(await (await new Private()).chain())).toEqual([false, true, undefined]);
});

test("a Map's own methods work on the copy, unless `new` made it", async () => {
  const { Tally, tally } = await plugin();
  expect((await tally()).get('a')).toBe(1);
  const made = await new Tally();
  await made.count('a');
  expect([await made.get('a'), await made.get('b'), await made.has('a'), await made.size]).toEqual([1, 0, true, 1]);
});

test('call and callSync take a method, and getters are synchronous where the class is', async () => {
  const interp = await start();
  const Type = interp.evalSync('(class { #n = 0; add(n) { return (this.#n += n) } get n() { return this.#n } })');
  const made = new Type();
  expect([await interp.call(made.add, [1]), interp.callSync(made.add, [2]), made.n]).toEqual([1, 3, 3]);
});

test('a function that is a result keeps its properties', async () => {
  const client = await (await plugin()).client();
  expect([await client(), client.version, await client.parse('a')]).toEqual([1, 2, 'a!']);
});

test('more results than there are handles let only the unused originals go', async () => {
  const { default: Counter, make, shared } = await plugin({ limits: { handles: 64 } });
  const [built, used] = [await new Counter(0), await make(0)];
  await used.bump();
  const all = await Promise.all(Array.from({ length: 2000 }, (_item, index) => make(index)));
  expect([await built.bump(), await used.bump(), await shared.bump(), await all.at(-1).bump()]).toEqual([
    1, 2, 1, 2000,
  ]);
  expect([all[0].n, await codeOf(all[0].bump())]).toEqual([0, 'ERR_LIMIT_HANDLES']);
});

test("originals that the host still holds do not fill the guest's memory", async () => {
  const interp = await start({ limits: { memoryMb: 128 } });
  const make = await interp.eval(
    'class Big { #bytes = new Uint8Array(2e6).fill(1); size() { return this.#bytes.length } }; () => new Big()',
  );
  const all = [];
  while (all.length < 200) all.push(await make());
  expect(await all.at(-1).size()).toBe(2e6);
});

test('--json honours toJSON, run in the guest', async () => {
  const code = `class Money { #cents = 5; toJSON(key) { return { [key]: this.#cents } } }
    ({ price: new Money(), link: new URL('x:a'), when: new Date(0), headers: new Headers() })`;
  expect(JSON.parse((await cli(['eval', '--json', code])).stdout)).toEqual({
    price: { price: 5 },
    link: 'x:a',
    when: { $date: '1970-01-01T00:00:00.000Z' },
    headers: { $unsupported: expect.stringContaining('Headers') },
  });
});
