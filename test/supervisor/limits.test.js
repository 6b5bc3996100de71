import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { InterpError } from 'safe-interp';
import { describe, expect, test } from 'vitest';
import { codeOf, delay, eventually, failure, host, isRunning, pathWith, start, supervise } from '../support/index.js';

const RUNAWAYS = [
  'for (;;);',
  'for (;;) await 0',
  'for (;;) try { for (;;); } catch {} finally { continue }',
  'new Promise(() => {})',
  '/(a+)+$/.test("a".repeat(60) + "b")',
  'Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0)',
  '({ get value() { for (;;); } })',
  'for (;;) console.log("x".repeat(1e5))',
  'for (;;) echo("x".repeat(1e5))',
  'hang()',
];
const aliases = { echo: (value) => value };

describe("onTimeout: 'kill'", () => {
  test.each(RUNAWAYS)('%s ends the interpreter', async (code) => {
    const interp = await start({ aliases, limits: { outputBytes: Infinity } });
    await interp.alias('hang', () => new Promise(() => {}), { blocking: true });
    const error = await failure(interp.eval(code, { timeMs: 100 }));
    expect(error).toBeInstanceOf(InterpError);
    expect(error.code).toBe('ERR_LIMIT_TIME');
    expect(await interp.closed).toEqual({ reason: 'limit' });
    expect([interp.alive, isRunning(interp.pid)]).toEqual([false, false]);
  });

  test('an aborted signal ends it, unless the call had not begun', async () => {
    const interp = await start();
    expect(await codeOf(interp.eval('1', { signal: AbortSignal.abort() }))).toBe('ERR_CANCELLED');
    expect(await interp.eval('1')).toBe(1);
    expect(await failure(interp.eval('for (;;);', { signal: AbortSignal.timeout(30) }))).toMatchObject({
      code: 'ERR_CANCELLED',
      cause: { name: 'TimeoutError' },
    });
    expect(interp.alive).toBe(false);
  });

  test("a call's own timeMs may exceed the interpreter's", async () => {
    const interp = await start({ limits: { timeMs: 50 } });
    expect(
      await interp.eval('for (const end = Date.now() + 200; Date.now() < end; ); "done"', { timeMs: Infinity }),
    ).toBe('done');
  });

  test.each([
    ['a timer', 'setTimeout(() => { for (;;); }, 20); 0', true],
    ['a timer that calls the host', 'setTimeout(() => { for (;;) echo(1) }, 20); 0', true],
    [
      'a finalizer',
      'var registry = new FinalizationRegistry(() => { for (;;); }); registry.register({}); setInterval(() => new ArrayBuffer(1e8), 20); 0',
      true,
    ],
    ['a timer of a trusted guest', 'setTimeout(() => { for (;;); }, 20); 0', false],
  ])('a loop in %s is stopped with no call pending', async (_name, code, safe) => {
    const interp = await start({ safe, aliases, limits: { timeMs: 500 } });
    await interp.eval(code);
    expect(await interp.closed).toEqual({ reason: 'limit' });
  });

  test('short stretches of background work may go on', async () => {
    const interp = await start({ limits: { timeMs: 500 } });
    await interp.eval('var ticks = 0; setInterval(() => ticks++, 1); 0');
    await delay(1200);
    expect(await interp.get('ticks')).toBeGreaterThan(20);
  });
});

describe("onTimeout: 'interrupt'", () => {
  const limits = { onTimeout: 'interrupt', outputBytes: Infinity };

  test.each(RUNAWAYS)('%s is stopped and the state kept', async (code) => {
    const interp = await start({ aliases, limits });
    await interp.alias('hang', () => new Promise(() => {}), { blocking: true });
    await interp.eval('var kept = 42');
    for (let round = 0; round < 3; round++) {
      expect(await codeOf(interp.eval(code, { timeMs: 40 }))).toBe('ERR_LIMIT_TIME');
      expect(await interp.eval('await new Promise((resolve) => setTimeout(resolve)); echo(kept)')).toBe(42);
    }
  });

  test.each(['await new Promise((resolve) => setTimeout(resolve, 1))', 'await later()'])(
    'a loop around %s stops too',
    async (wait) => {
      const interp = await start({ limits, aliases: { later: () => delay(1) } });
      // It starts after the deadline, as a timer that is running at that moment is stopped too.
      await interp.eval('var turns = 0, other = 0; setTimeout(() => setInterval(() => other++, 1), 700); 0');
      expect(await codeOf(interp.eval(`for (;;) { turns++; ${wait} }`, { timeMs: 300 }))).toBe('ERR_LIMIT_TIME');
      const [turns, other] = await interp.eval('[turns, other]');
      await eventually(() => interp.get('other')).toBeGreaterThan(other + 10);
      expect(await interp.get('turns')).toBe(turns);
    },
  );

  test.each([true, false])('cancel and abort do the same, with safe: %s', async (safe) => {
    const interp = await start({ limits, safe });
    await interp.cancel();
    const looping = codeOf(interp.eval('var kept = 1; console.log("in"); for (;;);'));
    await once(interp, 'output');
    await interp.cancel();
    expect(await looping).toBe('ERR_CANCELLED');
    expect(await codeOf(interp.eval('for (;;);', { signal: AbortSignal.timeout(30) }))).toBe('ERR_CANCELLED');
    expect(await interp.get('kept')).toBe(1);
  });

  test('calls that wait their turn or a timer survive', async () => {
    const interp = await start({ limits });
    const sleeping = interp.eval('new Promise((resolve) => setTimeout(resolve, 300, "slept"))');
    const looping = codeOf(interp.eval('for (;;);', { timeMs: 100 }));
    const queued = interp.eval('"queued"');
    expect(await Promise.all([sleeping, looping, queued])).toEqual(['slept', 'ERR_LIMIT_TIME', 'queued']);
  });

  test('interruptions at every moment leave the pipe in order', async () => {
    const interp = await start({ aliases, limits });
    await interp.eval('function churn(size) { for (;;) { echo(new Uint8Array(size)); console.log(size) } }');
    for (let round = 0; round < 300; round++) {
      await interp
        .call(round % 5 === 0 ? 'Number' : 'churn', [[1, 3e4, 3e5][round % 3]], { timeMs: 1 + (round % 4) })
        .catch(() => {});
      if (round % 2 === 0) expect(await interp.call('echo', [round])).toBe(round);
    }
  });

  test('a looping timer is stopped and reported', async () => {
    const interp = await start({ limits: { ...limits, timeMs: 300 } });
    await interp.eval('var runs = 0; setInterval(() => { runs++; for (;;); }, 10); 0');
    expect((await once(interp, 'backgroundError'))[0].code).toBe('ERR_LIMIT_TIME');
    await delay(50);
    expect(await interp.get('runs')).toBe(1);
  });

  test('a guest that does not yield is killed', async () => {
    const interp = await start({ limits });
    process.kill(interp.pid, 'SIGSTOP');
    expect(await codeOf(interp.eval('1', { timeMs: 30 }))).toBe('ERR_LIMIT_TIME');
    expect(await interp.closed).toEqual({ reason: 'limit' });
  });
});

describe('memory', () => {
  const MB = 2 ** 20;
  const statusOf = (pid, field) =>
    1024 * Number(new RegExp(`${field}:\\s*(\\d+)`).exec(readFileSync(`/proc/${pid}/status`, 'latin1'))?.[1] ?? 0);

  test.each([
    ['objects', 'for (const all = []; ; ) all.push({ a: [all.length] })'],
    ['one array', 'for (const all = []; ; ) all.push(1.5)'],
    ['a Map', 'for (const all = new Map(); ; ) all.set(all.size, "v" + all.size)'],
    ['strings', 'for (const all = []; ; ) all.push(("x".repeat(1e6) + all.length).toUpperCase())'],
    ['one string', '"xy".repeat(2.5e8).toUpperCase().length'],
    ['buffers', 'for (const all = []; ; ) all.push(new Uint8Array(4e6).fill(1))'],
    ['small buffers', 'for (const all = []; ; ) all.push(new Uint8Array(500).fill(1))'],
    ['shared buffers', 'for (const all = []; ; ) all.push(new Uint8Array(new SharedArrayBuffer(4e6)).fill(1))'],
    [
      'a resizable buffer',
      'for (const b = new ArrayBuffer(0, { maxByteLength: 2e9 }); ; new Uint8Array(b).fill(1)) b.resize(b.byteLength + 1e7)',
    ],
    [
      'Wasm memory',
      'for (const m = new WebAssembly.Memory({ initial: 1 }); ; new Uint8Array(m.buffer).fill(1)) m.grow(200)',
    ],
    [
      'buffers, then the heap',
      'const all = []; try { for (;;) all.push(new Uint8Array(1e6).fill(1)) } catch {} for (;;) all.push({ all })',
    ],
    ['Intl objects', 'for (const all = []; ; ) all.push(new Intl.Segmenter().segment("x".repeat(1e6)))'],
    ['JSON', 'JSON.parse("[" + "{},".repeat(1e7) + "0]").length'],
  ])('%s cannot take a guest far past its limit', async (_name, code) => {
    const interp = await start({ limits: { memoryMb: 128 } });
    expect(interp.confinement.hardMemoryCap).toBe(true);
    const idle = statusOf(interp.pid, 'VmRSS');
    let peak = 0;
    const measure = () => isRunning(interp.pid) && (peak = Math.max(peak, statusOf(interp.pid, 'VmHWM')));
    const timer = setInterval(
      () =>
        Promise.resolve()
          .then(measure)
          .catch(() => {}),
      2,
    );
    const error = await failure(interp.eval(code)).finally(() => clearInterval(timer));
    if (error instanceof InterpError) expect(error.code).toBe('ERR_LIMIT_MEMORY');
    else expect(error.name).toBe('RangeError');
    expect(peak).toBeLessThan(1.25 * (idle + 128 * MB));
  });

  test.each([
    'new Uint8Array(64 * 2 ** 20).fill(1).length',
    'const all = Array.from({ length: 64 }, () => new Array(2 ** 17).fill(1.5)); for (let i = 0; i < 500; i++) all[i % 64] = new Array(2 ** 17).fill(2.5); 2 ** 26',
    'const kept = new Uint8Array(2 ** 26).fill(1); for (let i = 0; i < 200; i++) new Uint8Array(5e6).fill(1); kept.length',
  ])('a guest that needs 64 MB runs in 128: %#', async (code) => {
    const interp = await start({ limits: { memoryMb: 128 } });
    expect(await interp.eval(code)).toBe(2 ** 26);
  });

  test('with no kernel limit the watchdog stops it', async () => {
    const { stdout } = await host(
      `const supervisor = new Supervisor({ confinement: 'off' });
      const fill = 'globalThis.all = []; for (let i = 0; i < 40; i++) all.push(new Uint8Array(1e7).fill(1)); new Promise((resolve) => setTimeout(resolve, 600, "kept"))';
      for (const memoryMb of [64, 1024]) {
        const interp = await supervisor.create({ limits: { memoryMb } });
        console.log(interp.confinement.hardMemoryCap, await interp.eval(fill).catch((error) => error.code));
      }`,
      { env: { PATH: await pathWith('getconf') } },
    );
    expect(stdout).toBe('false ERR_LIMIT_MEMORY\nfalse kept');
  });

  test('a message that the guest has no room for is reported as lack of memory', async () => {
    const interp = await start({ limits: { memoryMb: 16 } });
    expect(await codeOf(interp.set('large', new Uint8Array(6e7)))).toBe('ERR_LIMIT_MEMORY');
  });

  test('no core is dumped', async () => {
    const interp = await start();
    expect(readFileSync(`/proc/${interp.pid}/limits`, 'latin1')).toMatch(/Max core file size\s+0\s+0/);
  });
});

test('cpuMs counts work over the whole life, and not waiting', async () => {
  const interp = await start({ limits: { cpuMs: 600 } });
  await interp.eval('new Promise((resolve) => setTimeout(resolve, 800))');
  await interp.eval('setInterval(() => { for (const end = Date.now() + 20; Date.now() < end; ); }, 1); 0');
  expect(await codeOf(interp.eval('new Promise(() => {})'))).toBe('ERR_LIMIT_CPU');
});

test('usage is that of Node, not of its wrapper', async () => {
  const interp = await start();
  expect(readFileSync(`/proc/${interp.pid}/cmdline`, 'latin1').split('\0')[0]).toBe(process.execPath);
  const before = await interp.usage();
  await interp.eval(
    'globalThis.kept = new Uint8Array(1e8).fill(1); let sum = 0; for (let i = 0; i < 2e8; i++) sum += kept[i % 1e8]',
  );
  const after = await interp.usage();
  expect(after.memoryBytes - before.memoryBytes).toBeGreaterThan(9e7);
  expect(after.cpuMs).toBeGreaterThan(before.cpuMs);
});

describe('floods', () => {
  test('output has a limit for each call', async () => {
    const interp = await start({ limits: { outputBytes: 1000 } });
    for (let call = 0; call < 3; call++) await interp.eval('console.log("x".repeat(900))');
    expect(await codeOf(interp.eval('for (;;) console.log("x")'))).toBe('ERR_LIMIT_OUTPUT');
  });

  test('unanswered alias calls have a limit', async () => {
    const interp = await start({ aliases: { never: () => new Promise(() => {}) } });
    expect(
      await interp.eval('let made = 0; try { for (;; made++) never() } catch (error) { [made, error.code] }'),
    ).toEqual([20_000, 'ERR_LIMIT_CALLS']);
  });

  test('large arguments wait until earlier ones are answered', async () => {
    let held = 0;
    let mostHeld = 0;
    const hold = async (bytes) => {
      mostHeld = Math.max(mostHeld, (held += bytes.length));
      await delay(1000);
      held -= bytes.length;
    };
    const interp = await start({ aliases: { hold } });
    await interp.eval('const bytes = new Uint8Array(1e7); Promise.all(Array.from({ length: 30 }, () => hold(bytes)))');
    // The budget of 128 MiB, the call that passes it, and the largest, which is left out of it.
    expect(mostHeld).toBeLessThanOrEqual(1.5e8);
  });

  test('replies that are never read have a limit', async () => {
    let release;
    const released = new Promise((resolve) => (release = resolve));
    const bytes = Buffer.alloc(1e7);
    const interp = await start({ aliases: { large: () => released.then(() => bytes) } });
    interp.on('output', release);
    expect(await codeOf(interp.eval('for (let i = 0; i < 100; i++) large(); console.log(); for (;;);'))).toBe(
      'ERR_LIMIT_MESSAGE',
    );
  });

  test('other interpreters are served meanwhile', async () => {
    const supervisor = supervise();
    const quiet = await supervisor.create();
    for (const code of ['for (;;) console.log("x")', 'for (;;) echo(1)', 'for (;;) try { source("/no") } catch {}']) {
      (await supervisor.create({ aliases })).eval(code).catch(() => {});
    }
    for (let call = 0; call < 100; call++) expect(await quiet.call('Number', [call])).toBe(call);
    expect(supervisor.children()).toHaveLength(4);
  });
});
