// The hooks of many modules travel together, and each still has its own outcome.
import { expect, test } from 'vitest';
import { BUNDLERS, withPlugin } from '../support/builds.js';
import { delay } from '../support/index.js';

const names = Array.from({ length: 150 }, (_none, index) => `m${index}.js`);
const modules = (padding = '') => ({
  'main.js': names.map((name) => `import './${name}';`).join('\n'),
  ...Object.fromEntries(names.map((name) => [name, `console.log('${name}');${padding}`])),
});

const RESOLVING = `() => ({ name: 'mine',
  async resolveId(id, importer) { return importer && this.resolve(id, importer) },
  async transform(code, id) { if (id.endsWith('7.js')) await this.load(await this.resolve('./m0.js', id)); return code + ';use(' + code.length + ')' } })`;

test.each([
  ['the usual options', {}, ''],
  ['no timers', { deny: ['timers'] }, ''],
  ['modules that fit in a message only singly', { limits: { messageBytes: 100_000 } }, `/*${'a'.repeat(60_000)}*/`],
])('a build with %s is the same', async (_title, options, padding) => {
  const built = withPlugin('rollup', RESOLVING, modules(padding));
  const expected = await built.plain();
  expect(expected.match(/use\(/g)).toHaveLength(151);
  expect(await built.sandboxed({}, {}, options)).toBe(expected);
});

test.each([
  ['throws', `throw new Error('only this one')`, /only this one/],
  ['answers with too much', `return '//' + 'a'.repeat(200_000)`, /messageBytes/],
])('the one hook that %s fails the build under its own id', async (_title, act, message) => {
  const factory = `() => ({ name: 'mine', transform(code, id) { if (id.endsWith('/m77.js')) { ${act} } } })`;
  const building = withPlugin('rollup', factory, modules()).sandboxed({}, {}, { limits: { messageBytes: 100_000 } });
  const error = await building.catch((error) => error);
  expect([error.message, error.id]).toEqual([expect.stringMatching(message), expect.stringMatching(/m77\.js$/)]);
});

test('a hook that waits for ever meets the deadline, though the others have answered', async () => {
  const factory = `() => ({ name: 'mine', transform: (code, id) => id.endsWith('/m77.js') ? new Promise(() => setInterval(() => {}, 50)) : null })`;
  const building = withPlugin('rollup', factory, modules()).sandboxed({}, {}, { limits: { timeMs: 1500 } });
  await expect(building).rejects.toThrow(/more than 1500 ms/);
});

/** Builds with the sandboxed plugin and then one of the host's. */
function beside(hooks, other, limits) {
  const { root, plugin } = withPlugin('rollup', `() => ({ name: 'mine', ${hooks} })`);
  return BUNDLERS.rollup(root, [plugin.sandboxed({}, { limits }), { name: 'other', ...other }]);
}
const neverResolving = { resolveId: (id) => (id.startsWith('wait') ? new Promise(() => {}) : null) };

test.each([
  ['many', 20_001, `'wait'`, /over 20000 requests/],
  ['large', 70, `'wait' + 'a'.repeat(2 ** 20)`, /hold over \d+ bytes/],
])('too %s requests at once are refused, and the hook can still answer', async (_title, count, id, message) => {
  const hooks = `transform(code, id) {
    const all = Array.from({ length: ${count} }, () => this.resolve(${id}));
    return Promise.race(all).catch(({ message }) => 'use(' + JSON.stringify(message) + ')') }`;
  expect(await beside(hooks, neverResolving, { timeMs: 15_000 })).toMatch(message);
});

test('a request fails at once if its error is too large to send', async () => {
  const hooks = `transform() { return this.resolve('bad').catch(({ code }) => 'use("' + code + '")') }`;
  const resolveId = (id) => (id === 'bad' ? Promise.reject(new Error('a'.repeat(90_000))) : null);
  expect(await beside(hooks, { resolveId }, { messageBytes: 80_000, timeMs: 3000 })).toContain('ERR_LIMIT_MESSAGE');
});

test('a thrown symbol is named', async () => {
  await expect(beside(`transform() { throw Symbol('odd') }`)).rejects.toThrow('Symbol(odd)');
});

test('a request that a hook does not await comes before what follows the hook', async () => {
  const heard = [];
  await beside(`buildStart() { this.resolve('early') }`, { resolveId: (id) => void heard.push(id) });
  expect(heard).toEqual(['early', expect.stringMatching(/main\.js$/)]);
});

test('a hook for a module is not overtaken by a later one for the build', async () => {
  const hooks = `resolveId(id) { if (id === 'first') globalThis.first = true }, buildEnd() { this.warn('first: ' + globalThis.first) }`;
  const heard = [];
  const other = {
    onLog: (_level, { message }) => void heard.push(message),
    async load() {
      void this.resolve('first').catch(() => {});
      for (let tick = 0; tick < 100; tick++) await 0;
      throw new Error('stop');
    },
  };
  await expect(beside(hooks, other)).rejects.toThrow('stop');
  expect(heard.join()).toContain('first: true');
});

test('requests work after an interruption', async () => {
  const hooks = `async resolveId(id) {
    if (id === 'spin') for (this.resolve('lost'); ; );
    if (id === 'later') return (await this.resolve('other')).id }`;
  const heard = [];
  const other = {
    resolveId: (id) => (id === 'other' ? 'found' : null),
    async buildEnd() {
      for (const id of ['spin', 'later']) heard.push(await this.resolve(id).catch(({ message }) => message));
    },
  };
  await beside(hooks, other, { onTimeout: 'interrupt', timeMs: 1500 });
  expect(heard).toMatchObject([expect.stringContaining('1500 ms'), { id: 'found' }]);
});

test.each([[[]], [['clock']]])(
  'waiting for the hooks of other modules does not count against one, denying %j',
  async (deny) => {
    const factory = `() => ({ name: 'mine', transform() { Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 15) } })`;
    const built = withPlugin('rollup', factory, modules());
    expect(await built.sandboxed({}, {}, { deny, limits: { timeMs: 700 } })).toContain('m149.js');
  },
);

test('a hook that has ids resolved for ever meets the deadline', async () => {
  const factory = `() => ({ name: 'mine', resolveId: (id) => id === 'again' ? id : null,
    async transform() { for (;;) await this.resolve('again', undefined, { skipSelf: false }) } })`;
  const building = withPlugin('rollup', factory).sandboxed({}, {}, { limits: { timeMs: 1000 } });
  await expect(building).rejects.toThrow(/more than 1000 ms/);
});

test('outcomes that a plugin leaves unread are bounded', async () => {
  const factory = `({ sleeps }) => ({ name: 'mine',
    async buildEnd() { const resolve = () => this.resolve('slow', undefined, { skipSelf: false }).then(() => {});
      if (!sleeps) for (let count = 0; count < 80; count++) await resolve();
      else { for (let count = 0; count < 200; count++) resolve(); this.getModuleIds(); Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 20000) } } })`;
  const { root, plugin } = withPlugin('rollup', factory);
  const meta = { text: 'a'.repeat(2e6) };
  const other = {
    name: 'other',
    resolveId: { order: 'pre', handler: (id) => (id === 'slow' ? delay(1000, { id, meta }) : null) },
  };
  const quick = { ...other, resolveId: (id) => (id === 'slow' ? { id, meta } : null) };
  expect(await BUNDLERS.rollup(root, [quick, plugin.sandboxed({ sleeps: false })])).toContain('main');
  await expect(BUNDLERS.rollup(root, [other, plugin.sandboxed({ sleeps: true })])).rejects.toThrow(/replies unread/);
});
