import { EventEmitter } from 'node:events';
import { lend } from 'safe-interp';
import { expect, test } from 'vitest';
import { failure, folder, start } from '../../support/index.js';
import { standInNode } from '../../support/fuzz.js';

class Store extends EventEmitter {
  static kind = 'store';
  #items = [];
  password = 'SECRET';

  get size() {
    return this.#items.length;
  }

  add(item) {
    this.#items.push(item);
    return this;
  }

  async later() {
    return { owner: this };
  }

  clear() {
    this.#items = [];
  }
}

test('a lent object is live, and one that is not lent is a copy', async () => {
  const interp = await start();
  const [lent, copied] = [lend(new Store()), new Store()];
  await interp.set('all', { lent, again: lent, copied });
  expect(
    await interp.eval('all.lent.add(1).add(2); [all.lent.size, all.lent === all.again, typeof all.copied.add]'),
  ).toEqual([2, true, 'undefined']);
  lent.password = 'changed';
  expect(await interp.eval('[all.lent.password, all.copied.password]')).toEqual(['changed', 'SECRET']);
  expect(await interp.eval('all.lent')).toBe(lent);
  expect((await failure(interp.eval('all.lent.password = 1'))).message).toMatch(/cannot be assigned/);
});

test('a narrow view stays narrow, however the object comes back and whoever else has it', async () => {
  const store = lend(new Store());
  const [narrow, wide] = [await start({ aliases: { raw: () => store } }), await start()];
  await narrow.set('store', lend(store, ['add', 'later', 'size']));
  await wide.set('store', store);
  const code =
    '[store.add(1), (await store.later()).owner].map((each) => [each === store, each.password, typeof each.clear])';
  expect(await narrow.eval(code)).toEqual(Array(2).fill([true, undefined, 'undefined']));
  expect(await wide.eval(code)).toEqual(Array(2).fill([true, 'SECRET', 'function']));
  expect(await narrow.eval('raw() === store')).toBe(true);
});

test('a lent class can be constructed and extended, and one that is not lent cannot', async () => {
  const interp = await start();
  await interp.set('classes', {
    Store: lend(
      class extends Store {
        static own = 1;
      },
    ),
    Plain: Store,
  });
  expect(
    await interp.eval(`const { Store } = classes, store = new Store().add(1);
      class Twice extends Store { clear() { return this.add(1).add(1).size } }
      [store.size, store instanceof Store, new Twice().clear(), Store.own, typeof Store.once]`),
  ).toEqual([1, true, 2, 1, 'undefined']);
  expect((await failure(interp.eval('new classes.Plain()'))).message).toMatch(/not a constructor/);
});

test('names serve for an object that makes its members up', async () => {
  const interp = await start();
  await interp.set(
    'tools',
    lend(new Proxy({}, { get: (_target, name) => (name === 'then' ? undefined : () => name) }), ['search']),
  );
  expect(await interp.eval('[tools.search(), typeof tools.other]')).toEqual(['search', 'undefined']);
});

test.each(['constructor', '__proto__', '__defineGetter__', 'toString'])('%s cannot be lent', (name) => {
  expect(() => lend(new Store(), [name])).toThrow(/cannot be lent/);
});

test('a lying child reaches no member that was not lent', async () => {
  const interp = await start({ limits: { timeMs: 5000 } }, { execPath: standInNode(folder()), confinement: 'off' });
  const reached = [];
  const spy = new Proxy(new Store(), { get: (target, name) => (reached.push(name), target[name]) });
  await interp.set('store', lend(spy, ['size']));
  reached.length = 0;
  // The view has handle 2: 1 is its identity.
  const ask = (index, operation, name) => [11, 2 * index + 2, 'invoke', null, 7, 4, 2, null, 7, 0, operation, name];
  const asked = [
    ['get', 'password'],
    ['method', 'clear'],
    ['get', 'constructor'],
    ['get', '__proto__'],
    ['method', '__lookupGetter__'],
    ['get', 'size'],
  ];
  await interp.eval(
    JSON.stringify({ writes: [...asked.map((each, index) => ask(index, ...each)), [12, '$id', '', 0]] }),
  );
  await expect.poll(() => reached).toEqual(['size']);
});

test('a narrow view stays narrow in an interpreter that the guest passes it to', async () => {
  const store = lend(new Store());
  const interp = await start();
  await interp.permit('interp');
  await interp.set('store', lend(store, ['size']));
  const code = `interp.create('kid'); interp.eval('kid', 'function peek(store) { return [store.size, store.password] }');
    interp.call('kid', 'peek', [store])`;
  expect(await interp.eval(code)).toEqual([0, undefined]);
});

test('throwing a view shows no more of it', async () => {
  const user = lend({ id: 1, name: 'SECRET', message: 'SECRET', code: 'SECRET' }, ['id']);
  const interp = await start({ aliases: { run: (callback) => callback() } });
  await interp.set('user', user);
  const seen = await interp.eval('run(() => { throw user }).catch((error) => [error.name, error.message, error.code])');
  expect(seen).toEqual(['Error', expect.stringContaining('lent'), undefined]);
});

test('a lying child cannot have the host take a lent object apart', async () => {
  const given = [];
  const options = { aliases: { take: (...args) => void given.push(args) } };
  const interp = await start(options, { execPath: standInNode(folder()), confinement: 'off' });
  const bytes = lend(Buffer.from('SECRET'), ['length']);
  await interp.set('lent', [lend(['SECRET'], ['length']), bytes]);
  const [LIST, BYTES] = [2, 4].map((handle) => [null, 19, handle]);
  const take = (id, ...args) => [11, id, 'alias', null, 7, 2, 'take', ...args];
  const writes = [take(2, ...LIST), take(4, null, 7, 1, ...BYTES), [12, '$id', '', 0]];
  await interp.eval(JSON.stringify({ writes }));
  await expect.poll(() => given).toEqual([[bytes]]);
  const blob = [12, '$id', '', null, 24, 3, 2, ...BYTES, ''];
  expect((await failure(interp.eval(JSON.stringify({ writes: [blob] })))).code).toBe('ERR_PROTOCOL');
});
