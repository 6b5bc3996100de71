import { join } from 'node:path';
import { expect, test } from 'vitest';
import { codeOf, delay, eventually, failure, folder, host, ROOT, supervise } from '../support/index.js';

const TASKS = `
  let calls = 0;
  export const count = () => ++calls;
  export const wait = (ms, value) => new Promise((resolve) => setTimeout(resolve, ms, value));
  export async function say(text) { console.log(text); await wait(5); console.log(text) }
  export function loop() { for (;;); }
  export function fail() { throw new Error('its own') }
  export function once(id) { started(id); return id }`;

function pooling(options, source = TASKS) {
  const supervisor = supervise();
  return Object.assign(
    supervisor.pool({ module: join(folder({ 'tasks.mjs': source }), 'tasks.mjs'), size: 1, ...options }),
    { supervisor },
  );
}
const created = ({ supervisor }) => supervisor.lines.filter(({ message }) => message === 'Created').length;

test('a package can be the module', async () => {
  expect(await supervise().pool({ module: 'semver', cwd: ROOT }).call('inc', ['1.2.3', 'minor'])).toBe('1.3.0');
});

test('a file can be the module, beside the packages that it imports', async () => {
  const pool = pooling({ packages: ['semver'], cwd: ROOT }, 'export { major } from "semver"');
  expect(await pool.call('major', ['3.0.0'])).toBe(3);
});

test.each([
  [undefined, [1, 2, 3, 4]],
  [2, [1, 2, 1, 2]],
  [1, [1, 1, 1, 1]],
])('with maxCalls %s a process counts %j', async (maxCalls, expected) => {
  const pool = pooling({ maxCalls });
  expect(await Promise.all(expected.map(() => pool.call('count')))).toEqual(expected);
});

test('a failure is that of one task, and time in the queue does not count', async () => {
  const pool = pooling();
  const tasks = [
    ['wait', [1200, 'slow']],
    ['count', [], { timeMs: 1000 }],
    ['fail'],
    ['absent'],
    ['count'],
    ['loop', [], { timeMs: 50 }],
    ['count'],
  ];
  const outcomes = await Promise.all(
    tasks.map((task) => pool.call(...task).catch((error) => error.code ?? error.message)),
  );
  expect(outcomes).toEqual(['slow', 1, 'its own', 'ERR_NOT_FOUND', 2, 'ERR_LIMIT_TIME', 1]);
});

test('the queue is bounded, and a task can be aborted in it or while it runs', async () => {
  const pool = pooling({ maxQueue: 2 });
  const [running, queued] = [new AbortController(), new AbortController()];
  await pool.call('count');
  await delay(0);
  const outcomes = [['loop', [], running], ['count', [], queued], ['count'], ['count']].map(([name, args, aborter]) =>
    pool.call(name, args, { signal: aborter?.signal }).catch((error) => error.code),
  );
  queued.abort();
  expect(await outcomes[1]).toBe('ERR_CANCELLED');
  running.abort();
  expect(await Promise.all(outcomes)).toEqual(['ERR_CANCELLED', 'ERR_CANCELLED', 1, 'ERR_QUEUE_FULL']);
});

test('output goes to its own task', async () => {
  const pool = pooling({ size: 2 });
  const printed = ['', '', '', ''];
  await Promise.all(
    printed.map((_text, index) => pool.call('say', [index], { onOutput: ({ text }) => (printed[index] += text) })),
  );
  expect(printed).toEqual(['0\n0\n', '1\n1\n', '2\n2\n', '3\n3\n']);
});

test.each([true, false])('with safe: %s, what a task left behind prints to no later task', async (safe) => {
  const source = `${TASKS}
    export function leave(text) { setInterval(() => console.log(text), 1) }
    export async function relay(callBack) { await callBack(() => console.log('called back')); await wait(30); await say('own') }`;
  const pool = pooling({ safe }, source);
  let printed = '';
  await pool.call('leave', ['unheard']);
  await pool.call('leave', ['heard'], { onOutput() {} });
  await pool.call('relay', [(print) => print()], { onOutput: ({ text }) => (printed += text) });
  expect(printed).toBe('called back\nown\nown\n');
});

test('a continuation that a task left behind prints to no later task, which resumes it', async () => {
  const pool = pooling(
    {},
    `let open; const gate = new Promise((resolve) => (open = resolve));
    export function leave() { gate.then(() => console.log('left behind')) }
    export async function resume() { open(); await gate; await null; console.log('own') }`,
  );
  let printed = '';
  await pool.call('leave');
  await pool.call('resume', [], { onOutput: ({ text }) => (printed += text) });
  expect(printed).toBe('own\n');
});

test('min warms the pool and is kept up, and idleMs gives the rest back', async () => {
  const pool = pooling({ min: 2, size: 3, idleMs: 100 });
  await pool.ready();
  expect([pool.stats.processes, created(pool)]).toEqual([2, 2]);
  await Promise.all([1, 2, 3].map(() => pool.call('wait', [300])));
  expect(created(pool)).toBe(3);
  await eventually(() => pool.supervisor.children().length).toBe(2);
  process.kill(pool.supervisor.get(pool.supervisor.children()[0]).pid, 'SIGKILL');
  await eventually(() => [created(pool), pool.stats.processes]).toEqual([4, 2]);
  expect(() => pooling({ min: 2, size: 1 })).toThrow('raise size');
});

test('ready fails with the error of a module that cannot load, and of a closed pool', async () => {
  const pool = pooling({ min: 1 }, 'throw new Error("cannot load")');
  expect((await failure(pool.ready())).message).toBe('cannot load');
  await pool.close();
  expect([await codeOf(pool.ready()), created(pool)]).toEqual(['ERR_DELETED', 1]);
});

test('a warm pool does not keep its host alive', async () => {
  const code = `await new Supervisor().pool({ module: 'semver', min: 1, idleMs: 60_000 }).call('valid', ['1.0.0'])`;
  expect((await host(code)).exitCode).toBe(0);
});

test('the host reads the counts of tasks, and what each has used, even one that is killed', async () => {
  const used = [];
  const source = `${TASKS}
    export function burn(ms) { const { user } = process.cpuUsage(); while (process.cpuUsage().user - user < ms * 1000); }
    export function fill() { globalThis.kept = Buffer.alloc(100e6, 1) }`;
  const pool = pooling({ onUsage: (usage) => used.push(usage) }, source);
  await pool.ready();
  let own;
  const tasks = [
    ['burn', [200]],
    ['wait', [200], { onUsage: (usage) => (own = usage) }],
    ['fill'],
    ['loop', [], { cpuMs: 150 }],
  ];
  const done = Promise.allSettled(tasks.map((task) => pool.call(...task)));
  expect(pool.stats).toEqual({ processes: 1, running: 1, waiting: 3, finished: 0, failed: 0 });
  await done;
  expect(pool.stats).toMatchObject({ waiting: 0, finished: 3, failed: 1 });
  const [burn, wait, fill, loop] = used;
  expect([own, used.map(({ name, failed }) => name + failed).join()]).toEqual([
    wait,
    'burnfalse,waitfalse,fillfalse,looptrue',
  ]);
  expect([
    burn.cpuMs >= 180,
    wait.cpuMs < 100,
    wait.timeMs >= 195,
    wait.waitMs >= 195,
    loop.cpuMs >= 150,
  ]).not.toContain(false);
  expect(fill.memoryBytes - wait.memoryBytes).toBeGreaterThan(90e6);
});

test('a module that cannot load fails every task, after one try', async () => {
  const pool = pooling({ size: 4 }, 'throw new Error("cannot load")');
  const errors = await Promise.all([1, 2, 3].map(() => failure(pool.call('count'))));
  errors.push(await failure(pool.call('count')));
  expect([errors.map(({ message }) => message), created(pool)]).toEqual([Array(4).fill('cannot load'), 1]);
});

test('when the first start is too slow, or a later one, one task fails and the pool goes on', async () => {
  async function check(slow) {
    let starts = 0;
    const options = { maxCalls: 1, limits: { timeMs: 1000 }, aliases: { isSlow: () => starts++ === slow } };
    const pool = pooling(
      options,
      'if (isSlow()) await new Promise(() => setInterval(() => {}, 1000)); export const one = () => 1',
    );
    const outcomes = await Promise.all([0, 1, 2].map(() => pool.call('one').catch(({ code }) => code)));
    expect(outcomes).toEqual([1, 1, 1].with(slow, 'ERR_LIMIT_TIME'));
  }
  await Promise.all([0, 1].map(check));
});

test('a module that could not load is tried again for a later task', async () => {
  let isDown = true;
  const source = 'if (isDown()) throw new Error("down"); export const one = () => 1';
  const pool = pooling({ aliases: { isDown: () => isDown } }, source);
  expect((await failure(pool.call('one'))).message).toBe('down');
  isDown = false;
  await eventually(() => pool.call('one').catch(({ message }) => message)).toBe(1);
});

test('close drains, and closing the supervisor does not', async () => {
  const pool = pooling({ size: 2 });
  const tasks = [1, 2, 3, 4, 5].map((value) => pool.call('wait', [20, value]));
  await pool.close();
  expect([await Promise.all(tasks), pool.supervisor.children(), await codeOf(pool.call('count'))]).toEqual([
    [1, 2, 3, 4, 5],
    [],
    'ERR_DELETED',
  ]);

  const cut = pooling();
  const codes = Promise.all([cut.call('loop'), cut.call('count')].map(codeOf));
  await cut.supervisor.close();
  expect(await codes).toEqual(['ERR_DELETED', 'ERR_DELETED']);
});

test('of 2,000 tasks with children killed at random, each settles once and none runs twice', async () => {
  const runs = Array(2000).fill(0);
  let seed = 7;
  let kills = 0;
  const random = (range) => (seed = (seed * 48271) % 2147483647) % range;
  function started(id) {
    runs[id]++;
    const names = pool.supervisor.children();
    if (random(80) > 0) return;
    kills++;
    try {
      process.kill(pool.supervisor.get(names[random(names.length)]).pid, 'SIGKILL');
    } catch (error) {
      // One that was killed a moment ago may still be listed.
      if (error.code !== 'ESRCH') throw error;
    }
  }
  const pool = pooling({ size: 3, aliases: { started } });
  const outcomes = await Promise.all(runs.map((_count, id) => pool.call('once', [id]).catch((error) => error.code)));
  const failed = outcomes.filter((outcome, id) => outcome !== id);
  expect(new Set(failed)).toEqual(new Set(['ERR_CRASHED']));
  expect(failed.length).toBeLessThanOrEqual(kills);
  expect(runs.filter((count, id) => count > 1 || (count === 0 && outcomes[id] === id))).toEqual([]);
});
