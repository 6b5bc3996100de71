import { AsyncLocalStorage } from 'node:async_hooks';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { expect, test } from 'vitest';
import { codeOf, eventually, folder, host, supervise } from '../support/index.js';

const TASKS = `
  import { PassThrough, Readable } from 'node:stream';
  export async function* letters() { for (const letter of 'abc') yield await new Promise((resolve) => setTimeout(resolve, 10, letter)) }
  export const stream = () => Readable.from(letters());
  export const nested = () => ({ response: new Response(Readable.toWeb(Readable.from(letters(), { objectMode: false }))) });
  export const duplex = () => new PassThrough();
  export async function* endless() { for (;;) yield 'a'.repeat(1e6) }
  export async function* slow() { for (;;) yield await new Promise((resolve) => setTimeout(resolve, 20)) }
  export async function* stuck() { await new Promise(() => {}) }
  export async function* users() { yield await user(); yield await user() }
  export const piped = () => stream().pipe(new PassThrough());
  export const one = () => 1;
  export function loop() { for (;;); }`;
const module = () => join(folder({ 'tasks.mjs': TASKS }), 'tasks.mjs');
const pooling = (options) => supervise().pool({ module: module(), size: 1, ...options });

test.each([
  ['letters', text],
  ['stream', text],
  ['nested', ({ response }) => response.text()],
  ['duplex', (duplex) => text(duplex.end('abc'))],
])('the result of %s outlasts maxCalls, the timeout of the next task, and close', async (name, read) => {
  const pool = pooling({ maxCalls: 1 });
  const result = await pool.call(name);
  const [next, closed] = [codeOf(pool.call('loop', [], { timeMs: 1 })), pool.close()];
  expect(pool.stats).toMatchObject({ running: 1, waiting: 1 });
  expect([await read(result), await next, await closed]).toEqual(['abc', 'ERR_LIMIT_TIME', undefined]);
});

test('a stream that is read, or stopped early, gives the same process back', async () => {
  const supervisor = supervise();
  const pool = supervisor.pool({ module: module(), size: 1 });
  await text(await pool.call('stream'));
  const names = supervisor.children();
  (await pool.call('stream')).destroy();
  await (await pool.call('endless')).return();
  (await pool.call('piped')).resume();
  expect([await pool.call('one'), supervisor.children()]).toEqual([1, names]);
});

test("streams that outnumber the processes are read ahead, each in its own caller's async context", async () => {
  const user = new AsyncLocalStorage();
  const pool = pooling({ aliases: { user: () => user.getStore() } });
  const names = ['users', 'letters', 'piped', 'stream'];
  const results = await Promise.all(names.map((name, index) => user.run(`${index}`, () => pool.call(name))));
  await pool.close();
  expect(await Promise.all(results.map(text))).toEqual(['00', 'abc', 'abc', 'abc']);
});

test('one that nobody reads is read ahead only so far and so long, and then loses its process', async () => {
  const pool = pooling({ size: 3, limits: { timeMs: Infinity } });
  const [endless, slow, stuck] = await Promise.all(
    ['endless', 'slow', 'stuck'].map((name) => pool.call(name, [], { timeMs: 2000 })),
  );
  await pool.close();
  let count = 0;
  const read = async () => {
    while (await endless.next()) count++;
  };
  expect([await codeOf(read()), count < 20]).toEqual(['ERR_LIMIT_TIME', true]);
  expect([await slow.return(1), await codeOf(stuck.next())]).toEqual([{ done: true, value: 1 }, 'ERR_LIMIT_TIME']);
});

test('a process that dies under its stream is replaced', async () => {
  const supervisor = supervise();
  const pool = supervisor.pool({ module: module(), size: 1 });
  const endless = await pool.call('endless');
  process.kill(supervisor.get(supervisor.children()[0]).pid, 'SIGKILL');
  await eventually(() => pool.stats.running).toBe(0);
  expect([await codeOf(endless.next()), await pool.call('one')]).toEqual(['ERR_CRASHED', 1]);
});

test('one that is collected gives its process back at once', async () => {
  const code = `const pool = new Supervisor().pool({ module: ${JSON.stringify(module())}, limits: { timeMs: Infinity } });
    await pool.call('endless').then(() => {});
    const held = pool.stats.running;
    while (pool.stats.running > 0) await new Promise((resolve) => setTimeout(resolve, 10, gc()));
    console.log(held)`;
  expect((await host(code, { nodeArgs: ['--expose-gc'] })).stdout).toBe('1');
});
