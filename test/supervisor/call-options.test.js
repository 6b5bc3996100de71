import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { codeOf, delay, folder, start, supervise } from '../support/index.js';

const HELPERS = `var sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
  var burn = (ms) => { for (const end = Date.now() + ms; Date.now() < end; ); return 'done' }`;
const aliases = { later: (ms) => delay(ms, 'late'), run: (fn) => fn() };

describe.each([true, false])('with safe: %s', (safe) => {
  test("cpuMs counts the guest's work in the call and its callbacks, and nothing else", async () => {
    const interp = await start({ safe, aliases, limits: { onTimeout: 'interrupt' } });
    await interp.eval(HELPERS);
    const options = { cpuMs: 60 };
    const beside = [interp.eval('burn(250)'), interp.eval('later(300)', options), interp.eval('burn(250)')];
    expect(await Promise.all(beside)).toEqual(['done', 'late', 'done']);
    for (const code of ['for (;;);', 'for (;;) burn(2), await sleep(1)', 'run(() => burn(20_000))'])
      expect([code, await codeOf(interp.eval(code, options))]).toEqual([code, 'ERR_LIMIT_CPU']);
    expect(await interp.eval('burn(100)')).toBe('done');
  });

  test("onOutput gets its own call's output, which listeners still get", async () => {
    const interp = await start({ safe, aliases });
    await interp.eval(
      `${HELPERS}; var say = async (name) => { console.log(name); await sleep(5); await run(() => console.log(name)); setTimeout(console.log, 20, 'left') }`,
    );
    const heard = { a: '', b: '', c: '' };
    const hear = (name) => ({ onOutput: ({ text }) => (heard[name] += text) });
    await Promise.all([
      interp.call('say', ['a'], hear('a')),
      interp.call('say', ['none']),
      interp.call('say', ['b'], hear('b')),
    ]);
    interp.evalSync('await say("c"); await sleep(10)', hear('c'));
    await interp.eval('sleep(40)', hear('a'));
    expect({ ...heard, c: heard.c.slice(0, 4) }).toEqual({ a: 'a\na\n', b: 'b\nb\n', c: 'c\nc\n' });
    expect(interp.printed.stdout.trim().split('\n')).toHaveLength(12);
  });

  test('output says its level, where it does not change what a listener saw', async () => {
    const interp = await start({ safe });
    const [events, own] = [[], []];
    interp.on('output', (output) => events.push(output));
    const levels = ['log', 'info', 'debug', 'warn', 'error', 'trace', 'table', 'count'];
    await interp.eval(
      `for (const level of ${JSON.stringify(levels)}) console[level]('x'); process.stdout.write('raw')`,
      {
        onOutput: (output) => own.push(output),
      },
    );
    expect(events.map(({ level }) => level)).toEqual([...levels, undefined]);
    expect(events[3]).toStrictEqual({ stream: 'stderr', text: 'x\n' });
    expect(own[3]).toStrictEqual({ stream: 'stderr', text: 'x\n', level: 'warn' });
    expect(JSON.parse(JSON.stringify([events[0], events[3]]))).toEqual([{ stream: 'stdout', text: 'x\n' }, own[3]]);
  });
});

test("cpuMs leaves out another call's promises and timers", async () => {
  const interp = await start({ aliases });
  await interp.eval(HELPERS);
  const other = interp.eval(
    'await later(5); burn(150); await new Promise((resolve) => setTimeout(() => resolve(burn(150))))',
  );
  expect(await Promise.all([interp.eval('later(400)', { cpuMs: 60 }), other])).toEqual(['late', 'done']);
});

test("a pool's task takes cpuMs", async () => {
  const module = join(
    folder({ 'tasks.mjs': 'export function loop() { for (;;); } export const one = () => 1' }),
    'tasks.mjs',
  );
  const pool = supervise().pool({ module, size: 1 });
  expect([await codeOf(pool.call('loop', [], { cpuMs: 30 })), await pool.call('one')]).toEqual(['ERR_LIMIT_CPU', 1]);
});
