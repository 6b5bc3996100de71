// The hooks of many modules travel together, and each still has its own outcome.
import { expect, test } from 'vitest';
import { withPlugin } from '../support/builds.js';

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
