import { once } from 'node:events';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { PassThrough } from 'node:stream';
import { GuestError, InterpError } from 'safe-interp';
import { describe, expect, test } from 'vitest';
import { delay, eventually, folder, isRunning, listening, start } from '../support/index.js';

function thrownBy(work) {
  try {
    work();
  } catch (error) {
    return error;
  }
  expect.unreachable('it did not throw');
}
const codeFrom = (work) => thrownBy(work).code;
const SLEEP = 'var sleep = (ms, value) => new Promise((resolve) => setTimeout(resolve, ms, value));';
/** After this many calls the host waits in another way. */
const warm = (interp) => Array.from({ length: 300 }, () => interp.callSync('Number', [1]));

describe.each([true, false])('with safe: %s', (safe) => {
  test('values, errors, output, timers, promises and modules work', async () => {
    const dir = folder({
      'lib.mjs': 'export const make = (a) => ({ deep: [(b) => () => a + b] }); export const later = async () => 7',
    });
    const interp = await start({ safe, accessPath: [dir] });
    interp.evalSync(SLEEP);
    for (let round = 0; round < 2; round++) {
      expect(interp.callSync('Math.max', [1, 5])).toBe(5);
      expect(interp.evalSync('await sleep(30, "a") + await sleep(0, "b")')).toBe('ab');
      expect(thrownBy(() => interp.evalSync('throw new RangeError("no")'))).toBeInstanceOf(GuestError);
      warm(interp);
    }
    interp.evalSync('console.log("now")');
    expect(interp.printed.stdout).toBe('now\n');
    const { make, later } = interp.importSync(join(dir, 'lib.mjs'));
    expect([make(1).deep[0](2)(), later(), interp.callSync(later)]).toEqual([3, 7, 7]);
    expect(await (await interp.import(join(dir, 'lib.mjs'))).later().then(String)).toBe('7');
    expect(codeFrom(() => interp.evalSync('1', { time: 1 }))).toBe('ERR_INVALID_OPTION');
    expect(codeFrom(() => interp.evalSync('1', { signal: AbortSignal.abort() }))).toBe('ERR_CANCELLED');
  });

  test('calls nest both ways, and across interpreters', async () => {
    const a = await start({ safe });
    const b = await a.supervisor.create({ safe });
    await a.alias('down', (n) => a.callSync('descend', [n - 1]));
    await a.alias('waited', (fn) => fn(20) + 1, { blocking: true });
    await a.alias('other', { interp: b, command: 'bounce' }, { blocking: true });
    await a.alias('promised', { interp: b, command: 'bounce' });
    await b.alias('other', (n) => a.callSync('bounce', [n]));
    a.evalSync('var descend = (n) => n === 0 ? 0 : 1 + down(n)');
    for (const each of [a, b]) each.evalSync('var bounce = (n) => n === 0 ? "end" : other(n - 1) + n');
    expect([a.callSync('descend', [20]), await a.call('descend', [5])]).toEqual([20, 5]);
    expect(a.evalSync('waited((n) => 2 * n)')).toBe(41);
    expect(a.callSync('bounce', [4])).toBe('end1234');
    expect(a.evalSync('promised(2).then((text) => text + "!")')).toBe('end12!');
    expect(
      a.evalSync('(report) => report({ fix: (fixer) => fixer("x") })')(({ fix }) => fix((text) => `${text}y`)),
    ).toBe('xy');
    expect(codeFrom(() => a.callSync('descend', [1000]))).toBe('ERR_LIMIT_CALLS');
    expect(a.evalSync('1')).toBe(1);
  });

  test('it keeps its order with async calls, whose large values are on their way', async () => {
    const interp = await start({ safe, aliases: { later: (value) => delay(20, value), twice: (n) => 2 * n } });
    interp.evalSync('var seen = []; var echo = (name, value) => (seen.push(name), value)');
    const bytes = Buffer.alloc(2e6, 'abcdefg');
    const waiting = interp.eval('twice(await later(2))');
    for (const pause of [undefined, 0, 2]) {
      const before = [interp.call('echo', [1, bytes]), interp.call('echo', [2, bytes])];
      if (pause !== undefined) await delay(pause);
      expect(interp.callSync('echo', [3, bytes]).equals(bytes)).toBe(true);
      expect(interp.callSync('echo', [4, 'small'])).toBe('small');
      before.push(interp.call('echo', [5, bytes]));
      for (const copy of await Promise.all(before)) expect(copy.equals(bytes)).toBe(true);
      expect(await interp.eval('seen.splice(0)')).toEqual([1, 2, 3, 4, 5]);
    }
    expect(await waiting).toBe(4);
  });

  test('a listener may make one in the middle of a flood of output', async () => {
    const interp = await start({ safe });
    const answers = [];
    interp.once('output', () => answers.push(interp.evalSync('done')));
    await interp.eval('var done = false; for (let i = 0; i < 3000; i++) console.log(i); done = true');
    expect(answers).toEqual([true]);
    expect(interp.printed.stdout).toBe(Array.from({ length: 3000 }, (_, i) => `${i}\n`).join(''));
  });

  test("waiting for the host's event loop fails at once, and the interpreter lives", async () => {
    const interp = await start({ safe, aliases: { later: () => delay(1, 'late') }, limits: { timeMs: 20_000 } });
    await interp.alias('waited', () => delay(1, 'late'), { blocking: true });
    await interp.alias('run', (fn) => fn());
    interp.evalSync(SLEEP);
    for (const code of [
      'later()',
      'await sleep(1); await later()',
      'waited()',
      'new Promise(() => {})',
      'run(() => later())',
    ]) {
      expect([code, codeFrom(() => interp.evalSync(code))]).toEqual([code, 'ERR_DEADLOCK']);
      expect(interp.evalSync('1')).toBe(1);
    }
    expect(thrownBy(() => interp.evalSync('later()'))).toBeInstanceOf(InterpError);
    expect(interp.evalSync('later(); sleep(5, "not awaited")')).toBe('not awaited');
    expect(await interp.eval('waited() + await later()')).toBe('latelate');
  });

  test('behind a call that is blocked on the host it fails, and is never run', async () => {
    let release;
    const interp = await start({ safe });
    await interp.alias('hold', () => new Promise((resolve) => (release = resolve)), { blocking: true });
    const held = interp.eval('hold()');
    // The first time, the host has yet to hear of the blocking request.
    for (let round = 0; round < 2; round++)
      expect(codeFrom(() => interp.evalSync('globalThis.ran = true'))).toBe('ERR_DEADLOCK');
    release('released');
    expect([await held, interp.evalSync('typeof ran')]).toEqual(['released', 'undefined']);
  });

  test.each([
    ['a loop', 'for (;;);', { timeMs: 300 }, 'ERR_LIMIT_TIME'],
    ['CPU time', 'for (;;);', { cpuMs: 500 }, 'ERR_LIMIT_CPU'],
    ['a full heap', 'for (const all = []; ; ) all.push([])', { memoryMb: 16 }, 'ERR_LIMIT_MEMORY'],
    ['output', 'for (;;) console.log("x".repeat(1000))', { outputBytes: 1e5 }, 'ERR_LIMIT_OUTPUT'],
    ['exit', 'process.exit(3)', {}, 'ERR_EXITED'],
  ])('%s ends it, with the host blocked', async (_name, code, limits, expected) => {
    const interp = await start({ safe, deleteHook() {}, limits: { ...limits, timeMs: 30_000 } });
    warm(interp);
    expect(codeFrom(() => interp.evalSync(code, { timeMs: limits.timeMs }))).toBe(expected);
    await interp.closed;
    expect(isRunning(interp.pid)).toBe(false);
  });

  test('a child that is killed is a crash', async () => {
    const interp = await start({ safe, aliases: { kill: () => process.kill(interp.pid, 'SIGKILL') } });
    expect(thrownBy(() => interp.evalSync('kill(); for (;;);')).message).toMatch(/unexpectedly \((SIGKILL|signal 9)\)/);
    expect((await interp.closed).reason).toBe('crash');
  });

  test('an interruption keeps the state', async () => {
    const interp = await start({ safe, limits: { onTimeout: 'interrupt' } });
    interp.evalSync(`${SLEEP} var kept = 1`);
    for (const code of ['for (;;);', 'sleep(60_000)']) {
      expect(codeFrom(() => interp.evalSync(code, { timeMs: 50 }))).toBe('ERR_LIMIT_TIME');
      expect(interp.evalSync('kept')).toBe(1);
    }
    expect(codeFrom(() => interp.evalSync('for (;;);', { cpuMs: 20 }))).toBe('ERR_LIMIT_CPU');
    expect(await interp.eval('kept')).toBe(1);
  });

  test('a callback is served when the guest has called the host after a timer', async () => {
    const interp = await start({ safe, aliases: { run: (fn) => fn() } });
    expect(await interp.eval(`${SLEEP} await sleep(1); await run(() => 5)`, { timeMs: 5000 })).toBe(5);
  });
});

test('the watchdog holds another interpreter to its memory while the host is blocked', async () => {
  const waiter = await start();
  const greedy = await waiter.supervisor.create({ safe: false, limits: { memoryMb: 32 } });
  await waiter.alias('isGone', () => !isRunning(greedy.pid) || !greedy.alive);
  const filling = greedy
    .eval('console.log(); const held = Buffer.alloc(3e8, 1); for (;;) held[0]++')
    .catch((error) => error.code);
  await once(greedy, 'output');
  waiter.evalSync(`${SLEEP} while (!isGone()) await sleep(10)`);
  expect(await filling).toBe('ERR_LIMIT_MEMORY');
});

test('large files and folders are served, also for an async call that is halfway', async () => {
  const many = Object.fromEntries(Array.from({ length: 2500 }, (_, index) => [`many/${index}`, '']));
  const dir = folder({
    ...many,
    'big.cjs': `/*${'x'.repeat(2e7)}*/ module.exports = 'big'`,
    'lib/package.json': { name: 'lib', version: '1.2.0' },
    'lib/index.js': 'module.exports = "lib"',
  });
  const interp = await start({
    accessPath: [dir],
    packages: [join(dir, 'lib')],
    policy: { fs: [{ dir, access: 'readwrite' }] },
  });
  await interp.set('dir', interp.findInAccessPath(dir));
  const loading = interp.eval('console.log(); require(dir + "/big.cjs")');
  await once(interp, 'output');
  await delay(2);
  const code = `const fs = require('fs'), file = dir + '/sparse';
    fs.writeFileSync(file, ''); fs.truncateSync(file, 2e7);
    [fs.statSync(file).size, (await fs.promises.readdir(dir + '/many')).length, requirePackage('lib', '^1')]`;
  expect(interp.evalSync(code)).toEqual([2e7, 2500, 'lib']);
  expect(await loading).toBe('big');
});

test('the network, programs, channels and child interpreters are refused', async () => {
  const port = await listening(createServer((_request, response) => response.end('page')));
  const policy = {
    connect: [{ host: '127.0.0.1', ports: [port] }],
    exec: [{ name: 'echo', command: '/bin/echo', args: () => true }],
  };
  const interp = await start({ policy, permit: ['interp'] });
  await interp.attachChannel('out', new PassThrough());
  await interp.eval('setInterval(() => {}, 5); 0');
  for (const code of [
    `(await fetch('http://127.0.0.1:${port}/')).text()`,
    'require("child_process").execFileSync("echo").length',
    'channel("out").write("x")',
    'interp.create("kid")',
  ]) {
    expect([code, codeFrom(() => interp.evalSync(code))]).toEqual([code, 'ERR_DEADLOCK']);
    await interp.eval(code);
  }
});

test("a nested call's timers run, and it cannot outlast the call around it", async () => {
  const outer = await start({ aliases: { run: (fn) => fn(), slow: () => inner.evalSync('sleep(60_000)') } });
  const inner = await outer.supervisor.create();
  for (const each of [outer, inner]) each.evalSync(SLEEP);
  expect(outer.evalSync('(run) => run(() => sleep(5, "woken"))')((fn) => fn())).toBe('woken');
  expect(codeFrom(() => outer.evalSync('slow()', { timeMs: 100 }))).toBe('ERR_LIMIT_TIME');
  expect([outer.alive, inner.evalSync('1')]).toEqual([false, 1]);
});

test('what only the event loop could free is bounded', async () => {
  const interp = await start({ aliases: { take() {} }, limits: { messageBytes: 2e6 } });
  const code = 'for (;;) { take(Promise.resolve(new Uint8Array(1e6))); await 0 }';
  expect(codeFrom(() => interp.evalSync(code))).toBe('ERR_LIMIT_HANDLES');
});

test("a trusted guest's writes to its own descriptors do not fill up", async () => {
  const interp = await start({ safe: false });
  interp.evalSync('require("child_process").execSync("head -c 2000000 /dev/zero", { stdio: "inherit" }); 0');
  await eventually(() => interp.printed.stdout.length).toBe(2e6);
});
