import { AsyncLocalStorage } from 'node:async_hooks';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { delay, eventually, folder, start, supervise } from '../support/index.js';

const request = new AsyncLocalStorage();
const user = () => request.getStore() ?? 'nobody';
const aliases = { user, later: (ms) => delay(ms) };
const USERS = ['ann', 'bob', 'cy'];
const asEach = (work) => Promise.all(USERS.map((name, index) => request.run(name, () => work(index))));

describe.each([true, false])('with safe: %s a host function runs in the context of the call that led to it', (safe) => {
  const started = () => request.run('creator', () => start({ safe, aliases }));

  test.each([
    ['at once', 'user()'],
    ['after a timer', 'await new Promise((resolve) => setTimeout(resolve, 30 - 10 * index)), user()'],
    ['after the host', 'await later(30 - 10 * index), user()'],
    ['after a promise that the calls share', 'await (globalThis.shared ??= later(20)), user()'],
    ['in a queue', 'await (globalThis.last = Promise.resolve(globalThis.last).then(() => later(1)).then(user))'],
    ['in a tick', 'await later(1), await new Promise((resolve) => process.nextTick(() => resolve(user())))'],
  ])('%s', async (_name, code) => {
    const interp = await started();
    await interp.eval(`var task = async (index) => (${code})`);
    expect(await asEach((index) => interp.call('task', [index]))).toEqual(USERS);
  });

  test('after work that an earlier call began', async () => {
    const interp = await started();
    await request.run('loader', () => interp.eval('var ready = new Promise((resolve) => setTimeout(resolve, 200)); 0'));
    expect(await request.run('ann', () => interp.eval('ready.then(user)'))).toBe('ann');
  });

  test('when that call is over, and for output and background errors too', async () => {
    const interp = await started();
    const seen = [];
    interp.on('output', ({ text }) => seen.push(`${user()} printed ${text.trim()}`));
    interp.on('backgroundError', ({ message }) => seen.push(`${user()} threw ${message}`));
    await asEach((index) =>
      interp.eval(`setTimeout(() => { console.log(user()); throw new Error(user()) }, ${20 * index + 20}); 0`),
    );
    await eventually(() => seen).toEqual(USERS.flatMap((name) => [`${name} printed ${name}`, `${name} threw ${name}`]));
  });
});

test.each([
  [true, 'bob'],
  [false, 'ann'],
])("with safe: %s, a finished call's continuation that a later call resumes runs as %s", async (safe, expected) => {
  const interp = await start({ safe, aliases });
  await request.run('ann', () => interp.eval('var resume, left = new Promise((r) => (resume = r)).then(user); 0'));
  expect(await request.run('bob', () => interp.eval('resume(); left'))).toBe(expected);
});

test('lent functions and shared getters see it, and a call made with no context sees none', async () => {
  const interp = await request.run('creator', () => start());
  await interp.share(Object.defineProperty({}, 'who', { get: user }), ['who']);
  await interp.eval('var both = (fn) => [fn(), who]');
  expect(await request.run('ann', () => interp.call('both', [user]))).toEqual(['ann', 'ann']);
  expect(await interp.call('both', [user])).toEqual(['nobody', 'nobody']);
});

test("a pool's task has its caller's context, also after a wait in the queue", async () => {
  const module = join(folder({ 'tasks.mjs': 'export const run = () => user()' }), 'tasks.mjs');
  const pool = supervise().pool({ module, size: 1, aliases });
  expect(await asEach(() => pool.call('run'))).toEqual(USERS);
});

test("a delete hook after a limit has its creator's context", async () => {
  let seen;
  const interp = await request.run('creator', () => start({ deleteHook: () => (seen = user()) }));
  await request.run('ann', () => interp.eval('for (;;);', { timeMs: 20 }).catch(() => {}));
  await interp.closed;
  expect(seen).toBe('creator');
});
